"""Watches the sensors: silent, stuck, out of range, or too few."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from controller.calibration.sensors import SensorSettings
from controller.estimation.fusion import separates_strains
from controller.supervision.alarms import Alarms

# A noisy sensor that repeats itself exactly, this often and for this long, has frozen.
_STUCK_REPEATS = 5
_STUCK_AFTER_H = 2.0
_IN_RANGE_FOR_H = 1.0
_MISSED_INTERVALS = 2.5


@dataclass
class _Track:
    arrived_h: float = 0.0
    interval_h: float = 0.0
    """The longest recent gap, so that a sensor read twice a day is not called stale in between."""
    raw: float | None = None
    repeats: int = 0
    changed_h: float = 0.0
    out_of_range_h: float | None = None


class SensorWatch:
    def __init__(self, sensors: SensorSettings, stale_after_h: float, alarms: Alarms) -> None:
        self._sensors, self._stale_after_h, self._alarms = sensors, stale_after_h, alarms
        self._tracks = {quantity: _Track() for quantity in sensors.configured()}
        self._watching_since_h = 0.0

    def is_stuck(self, quantity: str, raw: float, now_h: float, *, in_range: bool) -> bool:
        """Note a reading as it arrives."""
        track = self._tracks.setdefault(quantity, _Track())
        if track.raw is not None:
            # An outage must not pass for the sensor's rhythm, so the interval at most doubles.
            gap_h = min(now_h - track.arrived_h, 2 * track.interval_h or math.inf)
            track.interval_h = max(gap_h, 0.8 * track.interval_h)
        track.arrived_h = now_h
        track.repeats = track.repeats + 1 if raw == track.raw else 0
        if not track.repeats:
            track.raw, track.changed_h = raw, now_h
        if not in_range:
            track.out_of_range_h = now_h
        # An absent strain truly reads zero again and again, and then its reading is wanted most.
        at_a_bound = raw == 0 or (quantity == "fraction" and raw == 1)
        stuck = track.repeats >= _STUCK_REPEATS and now_h - track.changed_h >= _STUCK_AFTER_H
        stuck = stuck and self._sensors.channel(quantity).noise > 0
        message = f"{quantity} has read exactly {raw:g} for {now_h - track.changed_h:.1f} h"
        self._alarms.set(f"stuck_sensor.{quantity}", message if stuck else None)
        return stuck and not at_a_bound

    def check(self, now_h: float) -> None:
        watched_h = now_h - self._watching_since_h
        for quantity, track in self._tracks.items():
            age_h = now_h - track.arrived_h
            interval_h = max(track.interval_h, self._sensors.channel(quantity).interval_h)
            allowed_h = max(self._stale_after_h, _MISSED_INTERVALS * interval_h)
            self._alarms.latch(
                f"stale_sensor.{quantity}",
                f"no {quantity} reading for {age_h:.1f} h",
                raised=min(age_h, watched_h) > allowed_h,
                cleared=age_h <= allowed_h,
            )
            left_h = track.out_of_range_h
            outside = left_h is not None and now_h - left_h <= _IN_RANGE_FOR_H
            message = f"{quantity} has left its valid range"
            self._alarms.set(f"out_of_range.{quantity}", message if outside else None)

        overdue = watched_h > self._stale_after_h
        silent = "no usable reading has come from any sensor"
        self._alarms.latch(
            "stale_sensor", silent, raised=overdue and not self._tracks, cleared=bool(self._tracks)
        )

    def check_separation(self, now_h: float, quantities: set[str]) -> None:
        """`quantities` are all that the estimator has had, offline measurements too."""
        enough = separates_strains(quantities)
        self._alarms.latch(
            "inseparable",
            f"{' and '.join(sorted(quantities))} alone cannot tell the strains apart, so one "
            "may be lost unseen; add a sensor, or enter offline measurements",
            raised=bool(quantities) and not enough and now_h > self._stale_after_h,
            cleared=enough,
        )

    def save(self) -> dict[str, Any]:
        return {quantity: asdict(track) for quantity, track in self._tracks.items()}

    def restore(self, saved: dict[str, Any], now_h: float) -> None:
        for quantity, fields in saved.items():
            if self._sensors.measures(quantity):
                self._tracks[quantity] = _Track(**fields)
        # The sensors are not to blame for the time that nobody listened.
        self._watching_since_h = now_h
