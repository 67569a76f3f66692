"""A Pioreactor's OD messages, dated without trusting its clock."""

import contextlib
import time
from datetime import datetime

from drivers.clock import now_s
from drivers.interface import Reading
from drivers.mqtt import wire
from drivers.mqtt.freshness import SeenSamples
from drivers.readings import MAX_AGE_S, finite_number

SHORTEST_PERIOD_S = 0.5
PACE_TOLERANCE = 0.25


class OdStream:
    """A unit with no internet has the wrong date, and after an outage it sends all that it saved.

    So the two clocks are matched whenever messages arrive at the pace at which they were stamped,
    which a backlog does not.
    """

    def __init__(self) -> None:
        self._seen = SeenSamples()
        self._offset_s = now_s() - time.time()
        """From the unit's clock to ours."""
        self._last: tuple[float, float] | None = None

    def decode(self, payload: bytes, retained: bool, arrived_s: float) -> list[Reading]:
        fields = wire.decode_object(payload) or {}
        od, stamp_s = finite_number(fields.get("od")), _unix_time_s(fields.get("timestamp"))
        # The unit publishes its last reading again each time that it reconnects.
        if od is None or stamp_s is None or not self._seen.is_new(stamp_s) or retained:
            return []
        offset_s = arrived_s - stamp_s
        if offset_s < self._offset_s or self._keeps_pace(arrived_s, offset_s):
            self._offset_s = offset_s
        self._last = arrived_s, offset_s
        age_s = offset_s - self._offset_s
        return [Reading("od", od, arrived_s - age_s)] if age_s <= MAX_AGE_S else []

    def _keeps_pace(self, arrived_s: float, offset_s: float) -> bool:
        if self._last is None:
            return False
        gap_s, slip_s = arrived_s - self._last[0], abs(offset_s - self._last[1])
        return gap_s >= SHORTEST_PERIOD_S and slip_s <= PACE_TOLERANCE * gap_s


def _unix_time_s(timestamp: object) -> float | None:
    if isinstance(timestamp, str):
        with contextlib.suppress(ValueError, OverflowError, OSError):
            return datetime.fromisoformat(timestamp).timestamp()
    return None
