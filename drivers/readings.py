"""From the fields of a message on any link to readings, and their wait for the loop."""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime

from drivers.clock import now_s
from drivers.interface import QUANTITIES, Reading

MAX_AGE_S = 7 * 24 * 3600
MAX_CLOCK_LEAD_S = 60
"""How far a sensor's clock may be ahead of the host's."""
MAX_READINGS_PER_S = 5_000
MAX_WAITING_READINGS = 10_000

_log = logging.getLogger(__name__)


def to_readings(fields: Mapping[str, object], arrived_s: float) -> list[Reading]:
    """The finite quantities of a message that has just arrived. Other fields are ignored.

    Raises `ValueError` if the message dates its sample in a way that cannot be true.
    """
    sampled_at_s = arrived_s - _age_s(fields)
    return [
        Reading(quantity, value, sampled_at_s)
        for quantity in QUANTITIES
        if (value := finite_number(fields.get(quantity))) is not None
    ]


def finite_number(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    try:
        return float(value) if math.isfinite(value) else None
    except OverflowError:
        return None


def _age_s(fields: Mapping[str, object]) -> float:
    # An age wins over a timestamp, since it needs no two clocks to agree.
    if fields.get("age_s") is not None:
        age_s = finite_number(fields["age_s"])
        if age_s is None or age_s < 0:
            raise ValueError("age_s is not a number of seconds from zero up")
    elif fields.get("timestamp") is not None:
        age_s = _seconds_since(fields["timestamp"])
        if age_s < -MAX_CLOCK_LEAD_S:
            raise ValueError("timestamp is in the future: check the sensor's clock and the host's")
    else:
        return 0.0
    if age_s > MAX_AGE_S:
        raise ValueError("the sample is more than a week old")
    return max(age_s, 0.0)


def _seconds_since(timestamp: object) -> float:
    """As ISO 8601 has it, a time with no offset is local."""
    problem = "timestamp is not an ISO 8601 time"
    if not isinstance(timestamp, str):
        raise ValueError(problem)
    try:
        return (datetime.now(UTC) - datetime.fromisoformat(timestamp).astimezone()).total_seconds()
    except (ValueError, OverflowError, OSError):
        raise ValueError(problem) from None


class ReadingBuffer:
    """Readings between a link's thread and the loop.

    The limits hold for each quantity apart, so a flooding sensor cannot crowd out a rare one. Past
    the rate new readings are dropped, and past the size old ones.
    """

    def __init__(self, now_s: Callable[[], float] = now_s) -> None:
        self._now_s = now_s
        self._lock = threading.Lock()
        self._waiting = {name: deque[Reading](maxlen=MAX_WAITING_READINGS) for name in QUANTITIES}
        self._second = 0
        self._count_this_second = dict.fromkeys(QUANTITIES, 0)
        self.dropped = 0

    def add(self, readings: Iterable[Reading]) -> None:
        with self._lock:
            if (second := int(self._now_s())) != self._second:
                self._second, self._count_this_second = second, dict.fromkeys(QUANTITIES, 0)
            for reading in readings:
                waiting = self._waiting[reading.quantity]
                self._count_this_second[reading.quantity] += 1
                too_fast = self._count_this_second[reading.quantity] > MAX_READINGS_PER_S
                if too_fast or len(waiting) == MAX_WAITING_READINGS:
                    if not self.dropped:
                        _log.warning("Too many %s readings: dropping some", reading.quantity)
                    self.dropped += 1
                if not too_fast:
                    waiting.append(reading)

    def take(self) -> list[Reading]:
        """Empty the buffer, oldest sample first."""
        with self._lock:
            readings = [reading for waiting in self._waiting.values() for reading in waiting]
            for waiting in self._waiting.values():
                waiting.clear()
        return sorted(readings, key=lambda reading: reading.sampled_at_s)
