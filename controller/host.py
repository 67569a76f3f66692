"""The loop's dealings with the operating system: signals, and systemd's watchdog."""

import contextlib
import os
import signal
import socket
from collections.abc import Iterator


@contextlib.contextmanager
def catching_signals(*, outlive_terminal: bool = False) -> Iterator[list[str]]:
    """Collects the names of signals that ask to end, so that none can cut a step in half."""
    caught: list[str] = []

    def catch(number: int, frame: object) -> None:
        caught.append(signal.Signals(number).name)

    names = ("SIGINT", "SIGTERM", "SIGQUIT", "SIGHUP")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {number: signal.signal(number, catch) for number in numbers}
    hangup = getattr(signal, "SIGHUP", None)
    if hangup and (outlive_terminal or before[hangup] is signal.SIG_IGN):
        signal.signal(hangup, signal.SIG_IGN)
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
