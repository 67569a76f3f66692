"""Time for the loop and its drivers. Control never runs on the wall clock, which can jump."""

import time
from typing import Protocol

# Unlike the plain monotonic clock, this one counts the time that Linux spends suspended.
_BOOT_TIME = getattr(time, "CLOCK_BOOTTIME", None)
LONGEST_SLEEP_S = 0.25


def now_s() -> float:
    """Real seconds since the host booted."""
    return time.monotonic() if _BOOT_TIME is None else time.clock_gettime(_BOOT_TIME)


class Clock(Protocol):
    speed: float
    """Plant seconds in one second of this clock."""

    def now_s(self) -> float: ...

    def sleep_towards(self, deadline_s: float) -> None:
        """Sleep until the deadline, but return within `LONGEST_SLEEP_S` of real time."""


class RealClock:
    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed

    def now_s(self) -> float:
        return now_s()

    def sleep_towards(self, deadline_s: float) -> None:
        time.sleep(min(max(deadline_s - now_s(), 0.0), LONGEST_SLEEP_S))


class VirtualClock:
    """Plant time that passes only in sleep, so a run is the same on any computer."""

    speed = 1.0

    def __init__(self, pace: float | None = None, start_s: float = 0.0) -> None:
        """`pace` is plant seconds per real second. Without it, sleep takes no time."""
        self._pace = pace
        self._now_s = start_s

    def now_s(self) -> float:
        return self._now_s

    def sleep_towards(self, deadline_s: float) -> None:
        if self._pace is not None:
            deadline_s = min(deadline_s, self._now_s + LONGEST_SLEEP_S * self._pace)
            time.sleep(max(deadline_s - self._now_s, 0.0) / self._pace)
        self._now_s = max(self._now_s, deadline_s)
