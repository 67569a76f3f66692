"""A run's folder: who holds it, and how other processes leave orders in it."""

import contextlib
import errno
import json
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from controller.errors import FaultError, InputError
from controller.files.text import read_bytes, write_atomically
from controller.journal.records import JOURNAL_NAME
from drivers.clock import now_s

MAX_ORDER_BYTES = 20_000_000
_DISK_TROUBLE = (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EROFS)


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._inbox = path / "inbox"
        self._lock_path = path / "run.lock"
        self._stop_mark = path / "STOPPED"

    @contextlib.contextmanager
    def claim(self) -> Iterator[None]:
        """Hold the folder for one loop. The system lets it go however the process ends."""
        try:
            is_new = not self.path.exists()
            self._inbox.mkdir(parents=True, exist_ok=True)
            # Waits out the instant for which `is_claimed` holds the lock.
            held = self._lock().acquire(timeout=0.5)
        except filelock.Timeout as error:
            raise InputError(f"{self.path}: another controller is running this run") from error
        except OSError as error:
            kind = FaultError if error.errno in _DISK_TROUBLE else InputError
            raise kind(f"{self.path}: cannot be a run folder: {error.strerror}") from error
        try:
            with held:
                yield
        finally:
            # A run that never began leaves nothing behind.
            if is_new and not (self.path / JOURNAL_NAME).exists():
                with contextlib.suppress(OSError):
                    self._lock_path.unlink(missing_ok=True)
                    self._inbox.rmdir()
                    self.path.rmdir()

    def is_claimed(self) -> bool | None:
        """None for a user who may not try the lock."""
        try:
            with self._lock().acquire(timeout=0.1, poll_interval=0.02):
                return False
        except filelock.Timeout:
            return True
        except OSError:
            return None

    def policy_path(self, sha256: str) -> Path:
        return self.path / "policies" / f"{sha256[:16]}.onnx"

    def keep_policy(self, sha256: str, content: bytes) -> None:
        """A run keeps its own copy of every policy that it uses."""
        if not (path := self.policy_path(sha256)).exists():
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, content)

    def mark_stopped(self) -> None:
        # An empty file, which even a full disk usually takes.
        self._stop_mark.touch()

    @property
    def is_marked_stopped(self) -> bool:
        return self._stop_mark.exists()

    def post(self, order: dict[str, Any]) -> Path:
        """Leave an order for the loop, which removes the file once it has dealt with it."""
        path = self._inbox / f"{now_s():020.6f}-{secrets.token_hex(4)}.json"
        write_atomically(path, json.dumps(order).encode())
        return path

    def orders(self) -> Iterator[tuple[str, object]]:
        """Each waiting order's name and content, oldest first. It is removed at the next step."""
        for path in sorted(self._inbox.glob("[0-9]*.json")):
            try:
                order = json.loads(read_bytes(path, MAX_ORDER_BYTES))
            except (ValueError, RecursionError):
                order = None
            yield path.stem, order
            with contextlib.suppress(OSError):
                path.unlink()

    def _lock(self) -> filelock.BaseFileLock:
        return filelock.FileLock(self._lock_path)
