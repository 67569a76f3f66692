"""One controller to a device, across the processes and users of this computer."""

import hashlib
import os
import stat
import tempfile
from pathlib import Path

from filelock import FileLock, Timeout

from drivers.interface import DeviceBusyError, LinkError


def _lock_folder() -> Path:
    """The same for everyone, so it depends on neither the user nor the environment.

    /run/lock comes first since a systemd service may have a /tmp of its own.
    """
    for folder in (Path("/run/lock"), Path("/tmp")):
        if os.name == "posix" and folder.is_dir() and folder.stat().st_mode & stat.S_IWOTH:
            return folder
    return Path(tempfile.gettempdir())


class DeviceLock:
    """Held until `release`, or until the process ends in any way. Any thread may release it."""

    def __init__(self, device: str) -> None:
        """`device` is one spelling of the device's name. Errors show it, so it holds no secret."""
        self.device = device
        digest = hashlib.sha256(device.encode(errors="backslashreplace")).hexdigest()[:32]
        self.path = _lock_folder() / f"optoloop-{digest}.lock"
        # Open to all, or the file that one user leaves would shut out the next.
        self._lock = FileLock(self.path, mode=0o666, thread_local=False, blocking=False)

    def acquire(self) -> None:
        """Take the device at once, or raise `DeviceBusyError`."""
        try:
            self._lock.acquire()
        except Timeout:
            raise DeviceBusyError(f"{self.device} is in use by another controller") from None
        except OSError as error:
            raise LinkError(
                f"cannot reserve {self.device}: {self.path}: {error.strerror}. "
                f"A service needs ReadWritePaths={self.path.parent}"
            ) from None

    def release(self) -> None:
        """Does nothing if the lock is not held."""
        self._lock.release(force=True)
