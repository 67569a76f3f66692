"""The run's own time, and how much of it passed while the loop was down."""

import ctypes
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, Self

from drivers.clock import Clock, now_s

LONGEST_BELIEVED_OUTAGE_H = 96.0
_LONGEST_NETWORKED_OUTAGE_H = 720.0
_TIME_ERROR = 5


def timestamp() -> str:
    """The wall clock, for people. Nothing is decided by it."""
    return datetime.now(UTC).isoformat(timespec="seconds")


class Timeline:
    """Plant hours since the run began. Counted from one origin, so that ticks never drift."""

    def __init__(self, clock: Clock, now_h: float = 0.0) -> None:
        self.clock = clock
        self.seconds_per_h = 3600 / clock.speed
        self.set(now_h)

    def set(self, now_h: float) -> None:
        self._origin_s = self.clock.now_s() - now_h * self.seconds_per_h

    def now_h(self) -> float:
        return self.to_h(self.clock.now_s())

    def to_h(self, clock_s: float) -> float:
        # Rounded to 36 µs, so that times which differ only by arithmetic compare equal.
        return round((clock_s - self._origin_s) / self.seconds_per_h, 8)

    def sleep_towards(self, time_h: float) -> None:
        # Up to the next time that `now_h` can show, or the deadline might never seem to come.
        shown_h = round(time_h, 8)
        shown_h += 1e-8 if shown_h < time_h else 0
        self.clock.sleep_towards(self._origin_s + shown_h * self.seconds_per_h)


class HostTime(NamedTuple):
    """Every clock that the host has, at one moment."""

    boot_id: str
    uptime_s: float
    wall_s: float
    synchronised: bool

    @classmethod
    def now(cls) -> Self:
        try:
            boot_id = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        except OSError:
            boot_id = ""
        return cls(boot_id, now_s(), time.time(), _wall_is_synchronised())

    def seconds_since(self, before: "HostTime") -> tuple[float, bool]:
        """The real time that has passed, and whether that is more than a lower bound."""
        if self.boot_id and self.boot_id == before.boot_id and self.uptime_s >= before.uptime_s:
            return self.uptime_s - before.uptime_s, True
        # After a reboot only the wall clock knows, and a Pi's may have been set either way.
        by_wall_s = self.wall_s - before.wall_s
        least_s = self.uptime_s if self.boot_id and self.boot_id != before.boot_id else 0.0
        networked = self.synchronised and before.synchronised
        most_s = (_LONGEST_NETWORKED_OUTAGE_H if networked else LONGEST_BELIEVED_OUTAGE_H) * 3600
        was_corrected = self.synchronised and not before.synchronised
        if least_s <= by_wall_s <= most_s and not was_corrected:
            return by_wall_s, True
        return min(least_s, LONGEST_BELIEVED_OUTAGE_H * 3600), False


def _wall_is_synchronised() -> bool:
    if sys.platform != "linux":
        return False
    # A zeroed `struct timex` changes nothing and only asks for the kernel's clock state.
    return 0 <= int(ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))) < _TIME_ERROR
