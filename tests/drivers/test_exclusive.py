import os
import stat
import subprocess
import sys
import threading

import pytest

from drivers.exclusive import DeviceLock
from drivers.interface import DeviceBusyError

HOLDER = """
import os, sys
from drivers.exclusive import DeviceLock
os.umask(0o077)
lock = DeviceLock(sys.argv[1])
lock.acquire()
print("held", flush=True)
input()
"""


@pytest.fixture
def lock(tmp_path):
    lock = DeviceLock(f"the device at {tmp_path}")
    yield lock
    lock.release()
    lock.path.unlink(missing_ok=True)


def test_a_process_with_another_environment_holds_it_until_it_is_killed(lock, tmp_path):
    private = dict.fromkeys(("HOME", "TMPDIR", "XDG_RUNTIME_DIR"), str(tmp_path))
    with subprocess.Popen(
        [sys.executable, "-c", HOLDER, lock.device],
        env=os.environ | private,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as holder:
        assert holder.stdout.readline() == b"held\n"
        with pytest.raises(DeviceBusyError, match="in use by another controller"):
            lock.acquire()
        assert stat.S_IMODE(lock.path.stat().st_mode) == 0o666, "other users must get their turn"
        holder.kill()
    lock.acquire()


def test_another_thread_may_release_it(lock):
    lock.acquire()
    thread = threading.Thread(target=lock.release)
    thread.start()
    thread.join()
    successor = DeviceLock(lock.device)
    successor.acquire()
    successor.release()
