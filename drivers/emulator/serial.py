"""A rig served over the serial protocol, on a pseudo-terminal."""

import contextlib
import os
import select
import threading
import tty
from pathlib import Path
from typing import Self

from drivers.emulator.rig import Rig
from drivers.exclusive import DeviceLock
from drivers.interface import DARK, DeviceBusyError, LinkError
from drivers.serial.codec import GREETING, LineDecoder, encode
from drivers.serial.messages import Ack, Hello, Read, Set, from_wire, parse, to_wire

POLL_S = 0.005
_PTY_PREFIXES = ("/dev/pts/", "/dev/ttys")


class SerialEmulator:
    """Serves from a thread while its `with` block lasts. It may be entered again afterwards."""

    def __init__(self, rig: Rig, port: Path) -> None:
        """`port` becomes a symlink to the pty, whose own name differs from one time to the next."""
        self.rig = rig
        self.port = port.absolute()
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self._held = contextlib.ExitStack()

    def __enter__(self) -> Self:
        """Raises `LinkError` if the port cannot be made."""
        with contextlib.ExitStack() as undo:
            lock = DeviceLock(f"the emulator at {self.port.parent.resolve() / self.port.name}")
            try:
                lock.acquire()
            except DeviceBusyError:
                raise DeviceBusyError(f"another emulator is serving {self.port}") from None
            undo.callback(lock.release)
            # The host's end is kept open too, or the pty would hang up between hosts.
            self._device_fd, host_fd = os.openpty()
            undo.callback(os.close, self._device_fd)
            undo.callback(os.close, host_fd)
            tty.setraw(host_fd)
            os.set_blocking(self._device_fd, False)
            self._link_to(os.ttyname(host_fd))
            undo.callback(self.port.unlink, missing_ok=True)
            self._stopping.clear()
            self._thread = threading.Thread(target=self._serve, name="serial emulator", daemon=True)
            self._thread.start()
            undo.callback(self._thread.join)
            undo.callback(self._stopping.set)
            self._held = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    @property
    def serving(self) -> bool:
        """False outside the block, and if the simulation has failed."""
        return self._thread is not None and self._thread.is_alive()

    def receive(self, data: bytes) -> None:
        for body in self._decoder.feed(data):
            match parse(body):
                case Hello(""):
                    self.send(encode(GREETING))
                case Set() as command:
                    asked = from_wire(command) if command.ttl_s else DARK
                    applied = self.rig.set_light(asked, command.ttl_s)
                    self.send(encode(str(Ack(command.seq, *to_wire(applied)))))

    def send(self, data: bytes) -> None:
        """As on a real line, what nobody reads is lost."""
        with contextlib.suppress(BlockingIOError):
            os.write(self._device_fd, data)

    def _link_to(self, pty: str) -> None:
        try:
            # Only a link that a killed emulator left behind may be replaced.
            if self.port.is_symlink() and str(self.port.readlink()).startswith(_PTY_PREFIXES):
                self.port.unlink()
            self.port.symlink_to(pty)
        except OSError as error:
            raise LinkError(f"cannot make the port {self.port}: {error.strerror}") from None

    def _serve(self) -> None:
        self._decoder = LineDecoder()
        self.send(encode(GREETING))
        while not self._stopping.is_set():
            if select.select([self._device_fd], [], [], POLL_S)[0]:
                with contextlib.suppress(BlockingIOError):
                    self.receive(os.read(self._device_fd, 4096))
            for fields in self.rig.take_messages():
                short = {name: f"{value:.7g}" for name, value in fields.items()}
                self.send(encode(str(Read(short))))
