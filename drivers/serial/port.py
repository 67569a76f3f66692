"""An open pyserial port that is this process's alone, and whose every failure is a `LinkError`."""

import contextlib
import errno
import os
import select
import socket
import threading
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

import serial
from serial import rfc2217
from serial.urlhandler import protocol_socket

from drivers.exclusive import DeviceLock
from drivers.interface import DeviceBusyError, LinkError
from drivers.serial.codec import BAUD

POLL_S = 0.1
WRITE_TIMEOUT_S = 0.25
_CHUNK_BYTES = 4096
_ADVICE = {
    errno.ENOENT: "Is it plugged in? Its name is under /dev/serial/by-id/",
    errno.EACCES: "Join the group that owns it, usually dialout, and log in again",
}


def is_url(name: str) -> bool:
    return "://" in name


def full_name(name: str) -> str:
    """As the user spelled it, links and all, but independent of the working folder."""
    return name if is_url(name) or os.name != "posix" else str(Path(name).absolute())


def _device_behind(name: str) -> str:
    """One name for all the ways to reach a device. It can change when the device is replugged."""
    if not is_url(name):
        return os.path.realpath(name) if os.name == "posix" else name
    url = urlsplit(name)
    if url.scheme not in ("socket", "rfc2217"):
        return name
    if not url.hostname or url.port is None:
        raise ValueError(f"expected {url.scheme}://host:port")
    found = socket.getaddrinfo(url.hostname, url.port, type=socket.SOCK_STREAM)
    _, address = min((family, address[0]) for family, *_, address in found)
    return f"{address} port {url.port}"


class Port:
    """One thread reads and closes. Any may write."""

    def __init__(self, name: str) -> None:
        """The caller holds the `DeviceLock` on `name`, which is a `full_name`."""
        self._name = name
        self._write_lock = threading.Lock()
        with contextlib.ExitStack() as undo, self._as_link_error("cannot open"):
            self._serial = serial.serial_for_url(name, BAUD, exclusive=True, do_not_open=True)
            # Opening resets an Arduino, so pyserial's own lock, taken after it, comes too late.
            if (device := _device_behind(self._serial.port or name)) != name:
                lock = DeviceLock(device)
                lock.acquire()
                undo.callback(lock.release)
            # A socket cannot say how many bytes wait, so it is read without blocking.
            self._is_socket = isinstance(self._serial, protocol_socket.Serial)
            self._serial.timeout = 0 if self._is_socket else POLL_S
            if not isinstance(self._serial, rfc2217.Serial):  # which has a fixed one
                self._serial.write_timeout = WRITE_TIMEOUT_S
            self._serial.open()
            self._held = undo.pop_all()

    def read(self) -> bytes:
        """What has arrived, after waiting up to `POLL_S` for the first byte."""
        with self._as_link_error("lost"):
            if self._is_socket:
                select.select([self._serial], [], [], POLL_S)
                return self._serial.read(_CHUNK_BYTES)
            return self._serial.read(min(max(self._serial.in_waiting, 1), _CHUNK_BYTES))

    def write(self, data: bytes) -> None:
        with self._write_lock, self._as_link_error("cannot write to"):
            self._serial.write(data)

    def close(self) -> None:
        """Never raises."""
        with self._write_lock, self._held:
            if not is_url(self._name):
                # Or the kernel waits half a minute for a hung device to take the rest.
                with contextlib.suppress(Exception):
                    self._serial.reset_output_buffer()
            with contextlib.suppress(Exception):
                self._serial.close()

    @contextlib.contextmanager
    def _as_link_error(self, what: str) -> Iterator[None]:
        try:
            yield
        except LinkError:
            raise
        # pyserial lets termios.error, ValueError and more through, besides its own.
        except Exception as error:
            code = error.errno if isinstance(error, serial.SerialException) else None
            if code in (errno.EAGAIN, errno.EBUSY):
                raise DeviceBusyError(f"{self._name} is in use by another program") from None
            cause = os.strerror(code) if code else str(error)
            advice = f". {_ADVICE[code]}" if code in _ADVICE else ""
            raise LinkError(f"{what} {self._name}: {cause}{advice}") from None
