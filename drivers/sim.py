"""A simulated culture behind the plant interface, with leases like a real device's."""

from typing import Any

from drivers.clock import Clock
from drivers.interface import DARK, Driver, Levels, Reading
from sim_plant.arrays import Array
from sim_plant.culture import Culture
from sim_plant.model import BIOMASS


class SimDriver(Driver):
    def __init__(self, culture: Culture, clock: Clock, full_scale: Array) -> None:
        """`full_scale` is each LED's nominal irradiance at level 1."""
        self.culture = culture
        self._clock = clock
        self._full_scale = full_scale
        self._levels = DARK
        self._lease_ends_h = 0.0
        self._origin_s = clock.now_s()

    def open(self) -> None:
        """Plant time carries on from here."""
        self._origin_s = self._clock.now_s() - self.culture.time_h * 3600 / self._clock.speed

    def close(self) -> None:
        """There is no link to let go."""

    @property
    def connected(self) -> bool:
        return True

    @property
    def levels(self) -> Levels:
        """What the LEDs are doing now."""
        return self._levels if self._now_h() < self._lease_ends_h else DARK

    def read(self) -> list[Reading]:
        self._catch_up()
        seconds_per_h = 3600 / self._clock.speed
        return [
            Reading(sample.quantity, sample.value, self._origin_s + sample.taken_h * seconds_per_h)
            for sample in self.culture.collect()
        ]

    def set_light(self, levels: Levels, ttl_s: float) -> Levels:
        self._catch_up()
        self._levels = Levels(*(min(max(level, 0.0), 1.0) for level in levels))
        self._lease_ends_h = self._now_h() + ttl_s * self._clock.speed / 3600
        return self._levels

    def true_biomass_g_l(self) -> tuple[float, float]:
        self._catch_up()
        b1, b2 = self.culture.state[BIOMASS].tolist()
        return b1, b2

    def save(self) -> dict[str, Any]:
        self._catch_up()
        return {
            "culture": self.culture.save(),
            "levels": self._levels,
            "lease_ends_h": self._lease_ends_h,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.culture.restore(saved["culture"])
        self._levels, self._lease_ends_h = Levels(*saved["levels"]), saved["lease_ends_h"]

    def _now_h(self) -> float:
        return (self._clock.now_s() - self._origin_s) * self._clock.speed / 3600

    def _catch_up(self) -> None:
        now_h = self._now_h()
        self.culture.advance(min(now_h, self._lease_ends_h), self._full_scale * self._levels)
        self.culture.advance(now_h, DARK)
