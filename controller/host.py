"""The loop's dealings with the operating system: signals, and systemd's watchdog."""

import contextlib
import os
import signal
import socket
from collections.abc import Iterator


@contextlib.contextmanager
def catching_signals() -> Iterator[list[str]]:
    """Collects the names of signals that ask to end, so that none can cut a step in half."""
    caught: list[str] = []
    wanted = [getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT")]
    # Under nohup a closed terminal is ignored, and must stay so.
    if signal.getsignal(wanted[2] or signal.SIGINT) is signal.SIG_IGN:
        del wanted[2]
    before = {
        number: signal.signal(number, lambda got, _: caught.append(signal.Signals(got).name))
        for number in wanted
        if number
    }
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def notify_systemd(message: str) -> None:
    """See sd_notify(3). Does nothing outside a service."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)
