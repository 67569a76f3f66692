"""Every reading's way in: calibration, checks, and the journal."""

import math
from collections.abc import Callable
from typing import Any

from controller.calibration.sensors import SensorSettings
from controller.estimation.estimate import Observation
from controller.journal.records import UNUSED_FLAGS, StoredReading
from controller.supervision.alarms import Alarms
from controller.supervision.sensors import SensorWatch
from drivers.interface import QUANTITIES

MOST_READINGS_PER_MINUTE = 120
"""Of one quantity. More would add nothing to the estimate, and would fill the disk."""


class Intake:
    def __init__(
        self,
        sensors: SensorSettings,
        stale_after_h: float,
        alarms: Alarms,
        on_reading: Callable[[StoredReading], None],
        on_notice: Callable[[str, str], None],
    ) -> None:
        self._sensors, self._on_reading, self._on_notice = sensors, on_reading, on_notice
        self._stale_after_h = stale_after_h
        self._watch = SensorWatch(sensors, stale_after_h, alarms)
        self.last_reading_h: float | None = None
        """When the newest usable reading was sampled."""
        self._newest: dict[str, tuple[float, float]] = {}
        self._quantities: set[str] = set()
        self._counts: dict[str, tuple[int, int]] = {}
        self._noticed: set[str] = set()

    def take(self, quantity: str, raw: float, sampled_h: float, now_h: float) -> None:
        if quantity not in QUANTITIES:
            # The simulated plant's hidden states, which only a paper policy is given.
            self._newest[quantity] = (sampled_h, raw)
            return
        sampled_h = min(sampled_h, now_h)
        calibrated = self._sensors.calibrate(quantity, raw, sampled_h)
        if calibrated is None:
            self._notice_once(
                f"{quantity} is ignored, as [sensors.{quantity}] does not calibrate it"
            )
        elif self._is_too_frequent(quantity, sampled_h):
            self._notice_once(
                f"{quantity} is thinned to {MOST_READINGS_PER_MINUTE} readings a minute"
            )
        else:
            flag = self._watch.vet(quantity, raw, now_h - sampled_h, now_h, calibrated.flag)
            self._accept(
                StoredReading(*calibrated.observation, quantity, raw, flag), sampled_h, now_h
            )

    def take_offline(self, observation: Observation, now_h: float) -> None:
        reading = StoredReading(*observation, "offline", observation.value, "")
        self._accept(reading, observation.time_h, now_h)

    def age_h(self, now_h: float) -> float:
        return math.inf if self.last_reading_h is None else now_h - self.last_reading_h

    def close_period(self, now_h: float) -> dict[str, float]:
        """The newest value of each quantity since the last call."""
        self._watch.check(now_h)
        self._watch.check_separation(now_h, self._quantities)
        measured = {quantity: value for quantity, (_, value) in self._newest.items()}
        self._newest.clear()
        return measured

    def save(self) -> dict[str, Any]:
        return {
            "last_reading_h": self.last_reading_h,
            "newest": dict(self._newest),
            "quantities": sorted(self._quantities),
            "sensors": self._watch.save(),
        }

    def restore(self, saved: dict[str, Any], now_h: float) -> None:
        self.last_reading_h, self._quantities = saved["last_reading_h"], set(saved["quantities"])
        self._newest = {quantity: tuple(pair) for quantity, pair in saved["newest"].items()}
        self._watch.restore(saved["sensors"], now_h)

    def _accept(self, reading: StoredReading, sampled_h: float, now_h: float) -> None:
        self._on_reading(reading)
        if reading.flag in UNUSED_FLAGS:
            return
        if self.last_reading_h is None or sampled_h > self.last_reading_h:
            self.last_reading_h = sampled_h
        self._quantities.add(reading.quantity)
        newest_h, _ = self._newest.get(reading.quantity, (now_h - self._stale_after_h, 0))
        if sampled_h >= newest_h:
            self._newest[reading.quantity] = (sampled_h, reading.value)

    def _is_too_frequent(self, quantity: str, sampled_h: float) -> bool:
        minute = math.floor(sampled_h * 60)
        counted_minute, count = self._counts.get(quantity, (minute, 0))
        self._counts[quantity] = (minute, count + 1 if counted_minute == minute else 1)
        return self._counts[quantity][1] > MOST_READINGS_PER_MINUTE

    def _notice_once(self, message: str) -> None:
        if message not in self._noticed:
            self._noticed.add(message)
            self._on_notice("sensor", message)
