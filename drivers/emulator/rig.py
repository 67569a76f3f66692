"""The simulated reactor as a device, whatever link it is served on."""

import threading
from dataclasses import dataclass

from drivers.clock import RealClock, now_s
from drivers.interface import Levels
from drivers.sim import SimDriver
from sim_plant.arrays import Array
from sim_plant.culture import Culture
from sim_plant.model import BIOMASS


@dataclass(frozen=True)
class RawResponse:
    """Linear instruments: OD sees both strains, and only strain 1 fluoresces."""

    od_per_g_l: float = 0.25
    od_offset: float = 0.05
    fluorescence_per_g_l: float = 0.1
    fluorescence_offset: float = 0.2

    def convert(self, sample: dict[str, float]) -> dict[str, float]:
        """Replace the biomasses of one sample by raw signals. A fraction stays as it is."""
        raw = dict(sample)
        b1, b2, total = (raw.pop(quantity, None) for quantity in ("b1", "b2", "total"))
        if total is None and b1 is not None and b2 is not None:
            total = b1 + b2
        if total is not None:
            raw["od"] = self.od_offset + self.od_per_g_l * total
        if b1 is not None:
            raw["fluorescence"] = self.fluorescence_offset + self.fluorescence_per_g_l * b1
        return raw


class Rig:
    """Leases and ages are in real seconds, as on the wire. Any thread may call any method."""

    def __init__(
        self,
        culture: Culture,
        full_scale: Array,
        speed: float = 1.0,
        *,
        led_bits: int = 16,
        raw: RawResponse | None = None,
        wait_for_command: bool = False,
    ) -> None:
        """`full_scale` is each LED's irradiance at level 1, and `speed` plant seconds a second.

        With `wait_for_command`, plant time and readings start at the first `set_light`. Otherwise a
        fast culture washes out in the dark while its controller is being started.
        """
        self._lock = threading.RLock()
        self._plant = SimDriver(culture, RealClock(speed), full_scale)
        self._plant.open()
        self._top_step = 2**led_bits - 1
        self._raw = raw
        self._waiting = wait_for_command

    @property
    def levels(self) -> Levels:
        """What the LEDs are doing now."""
        with self._lock:
            return self._plant.levels

    def set_light(self, levels: Levels, ttl_s: float) -> Levels:
        """Lease the nearest levels that the LEDs can make, and return those."""
        with self._lock:
            if self._waiting:
                self._waiting = False
                self._plant.open()
            return self._plant.set_light(self._nearest(levels), ttl_s)

    def take_messages(self) -> list[dict[str, float]]:
        """The wire fields, `age_s` among them, of each sample that came since the last call."""
        with self._lock:
            readings = [] if self._waiting else self._plant.read()
        samples: dict[float, dict[str, float]] = {}
        for quantity, value, sampled_at_s in readings:
            samples.setdefault(sampled_at_s, {})[quantity] = value
        return [
            {**fields, "age_s": max(now_s() - sampled_at_s, 0.0)}
            for sampled_at_s, sample in samples.items()
            if (fields := self._raw.convert(sample) if self._raw else sample)
        ]

    def true_biomass_g_l(self) -> tuple[float, float]:
        with self._lock:
            if self._waiting:
                b1, b2 = self._plant.culture.state[BIOMASS].tolist()
                return b1, b2
            return self._plant.true_biomass_g_l()

    def _nearest(self, levels: Levels) -> Levels:
        steps = (round(min(max(level, 0.0), 1.0) * self._top_step) for level in levels)
        return Levels(*(step / self._top_step for step in steps))
