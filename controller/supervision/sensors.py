"""Watches the sensors: silent, late, stuck, out of range, or too few."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from controller.calibration.sensors import SensorSettings
from controller.estimation.estimator import MEMORY_H
from controller.estimation.fusion import separates_strains
from controller.supervision.alarms import Alarms

# A noisy sensor that repeats itself exactly, this often and for this long, has frozen.
_STUCK_REPEATS = 5
_STUCK_AFTER_H = 2.0
_IN_RANGE_FOR_H = 1.0
_MISSED_INTERVALS = 2.5
_MOST_LEAP_TO_ZERO = 0.1
_ALARMS = ("stale_sensor.", "late_sensor.", "stuck_sensor.", "out_of_range.")


@dataclass
class _Track:
    arrived_h: float = 0.0
    interval_h: float = 0.0
    """The longest recent gap, so that a sensor read twice a day is not called stale in between."""
    late_h: float = 0.0
    raw: float | None = None
    leap: float = 0.0
    """How far `raw` lies from the value before it."""
    repeats: int = 0
    changed_h: float = 0.0
    out_of_range_h: float | None = None


class SensorWatch:
    def __init__(self, sensors: SensorSettings, stale_after_h: float, alarms: Alarms) -> None:
        self._sensors, self._stale_after_h, self._alarms = sensors, stale_after_h, alarms
        self._tracks = {quantity: _Track() for quantity in sensors.configured()}
        self._watching_since_h = 0.0

    def vet(self, quantity: str, raw: float, age_h: float, now_h: float, flag: str) -> str:
        """Note a reading as it arrives with calibration's `flag`, and return its final flag."""
        track = self._tracks.setdefault(quantity, _Track())
        if track.raw is not None:
            # An outage must not pass for the sensor's rhythm, so the interval at most doubles.
            gap_h = min(now_h - track.arrived_h, 2 * track.interval_h or math.inf)
            track.interval_h = max(gap_h, 0.8 * track.interval_h)
        track.arrived_h, track.late_h = now_h, age_h
        track.repeats = track.repeats + 1 if raw == track.raw else 0
        if not track.repeats:
            track.leap = 0.0 if track.raw is None else abs(raw - track.raw)
            track.raw, track.changed_h = raw, now_h
        if flag:
            track.out_of_range_h = now_h
        stuck = track.repeats >= _STUCK_REPEATS and now_h - track.changed_h >= _STUCK_AFTER_H
        stuck = stuck and self._sensors.channel(quantity).noise > 0
        message = f"{quantity} has read exactly {raw:g} for {now_h - track.changed_h:.1f} h"
        self._alarms.set(f"stuck_sensor.{quantity}", message if stuck else None)

        if age_h + self._sensors.channel(quantity).lag_h >= MEMORY_H:
            return "too_old"
        if raw == 0 or (quantity == "fraction" and raw == 1):
            # A strain that has faded away truly reads zero, again and again, and then it needs its
            # light most. A detector that has been unplugged gets there in one leap.
            is_raw = self._sensors.measures(quantity) != quantity
            return "impossible" if track.leap > (0 if is_raw else _MOST_LEAP_TO_ZERO) else flag
        return "stuck" if stuck else flag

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
            late = (
                f"{quantity} readings arrive {track.late_h:.1f} h old; is the sensor's clock right?"
            )
            self._alarms.set(f"late_sensor.{quantity}", late if track.late_h > allowed_h else None)
            left_h = track.out_of_range_h
            outside = left_h is not None and now_h - left_h <= _IN_RANGE_FOR_H
            message = f"{quantity} has left its valid range"
            self._alarms.set(f"out_of_range.{quantity}", message if outside else None)

        self._alarms.latch(
            "stale_sensor",
            "no usable reading has come from any sensor",
            raised=watched_h > self._stale_after_h and not self._tracks,
            cleared=bool(self._tracks),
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
        self._tracks |= {quantity: _Track(**fields) for quantity, fields in saved.items()}
        for name in list(self._alarms.active):
            if name.partition(".")[2] not in self._tracks and name.startswith(_ALARMS):
                self._alarms.set(name, None)
        # The sensors are not to blame for the time that nobody listened.
        self._watching_since_h = now_h
