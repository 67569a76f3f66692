"""The emulated reactor as a person meets it: it keeps for a run, and remembers how that went."""

import math

import numpy as np
from numpy.typing import ArrayLike

from controller.bench.trial import TRIAL_LEASE_S
from controller.reference import Reference
from drivers.clock import now_s
from drivers.emulator.rig import RawResponse, Rig
from drivers.interface import DARK, OFF_LEASE_S, Levels
from sim_plant.arrays import Array
from sim_plant.culture import Culture
from sim_plant.model import BIOMASS
from sim_plant.parameters import Parameters
from sim_plant.scenarios import Scenario, naae

_SPOT_SAMPLE_EVERY_S = 0.5
# A real sensor knows nothing of the loop, so its reading is on average half a period old. In step
# with a run's first command, an hourly one would only just miss every decision.
SENSOR_PHASE_H = 0.5


class _RecordedCulture(Culture):
    def __init__(self, scenario: Scenario, parameters: Parameters, seed: int) -> None:
        super().__init__(scenario, parameters, seed)
        self.hourly_g_l: list[Array] = []
        start = self.state
        super().advance(SENSOR_PHASE_H, DARK)
        self.state, self._under_way = start, []

    def advance(self, until_h: float, light: ArrayLike) -> None:
        while (hour_ends_h := SENSOR_PHASE_H + len(self.hourly_g_l) + 1) <= until_h:
            super().advance(hour_ends_h, light)
            self.hourly_g_l.append(self.state[BIOMASS].copy())
        super().advance(until_h, light)


class BenchRig(Rig):
    """The culture stands still until a run's first command, however long its trials take.

    While it does, and during any later trial, every sensor reports twice a second.
    """

    def __init__(
        self,
        scenario: Scenario,
        parameters: Parameters,
        seed: int,
        speed: float,
        *,
        led_bits: int = 16,
        raw: RawResponse | None = None,
    ) -> None:
        self.full_scale = parameters.light_max
        self._culture = culture = _RecordedCulture(scenario, parameters, seed)
        super().__init__(
            culture, self.full_scale, speed, led_bits=led_bits, raw=raw, wait_for_command=True
        )
        self._sensors, self._rng = scenario.sensors, np.random.default_rng([seed, 1])
        self._trial_levels, self._trial_ends_s = DARK, -math.inf
        self._spot_sampled_s = -math.inf
        self._run_ends_s = -math.inf
        self._controlled_hours = 0

    @property
    def is_controlled(self) -> bool:
        """Whether a run holds a lease."""
        return now_s() < self._run_ends_s

    @property
    def levels(self) -> Levels:
        with self._lock:
            if not self._waiting:
                return super().levels
            return self._trial_levels if now_s() < self._trial_ends_s else DARK

    def set_light(self, levels: Levels, ttl_s: float) -> Levels:
        is_off = levels == DARK and ttl_s <= OFF_LEASE_S
        is_run = not is_off and ttl_s != TRIAL_LEASE_S
        with self._lock:
            if self._waiting and not is_run:
                applied = self._trial_levels = self._nearest(levels)
            else:
                applied = super().set_light(levels, ttl_s)
            if is_run or self.is_controlled:
                self._controlled_hours = len(self._culture.hourly_g_l)
            self._run_ends_s = now_s() + ttl_s if is_run else -math.inf
            self._trial_ends_s = now_s() + ttl_s if ttl_s == TRIAL_LEASE_S else -math.inf
            return applied

    def take_messages(self) -> list[dict[str, float]]:
        with self._lock:
            messages = super().take_messages()
            is_due = now_s() - self._spot_sampled_s >= _SPOT_SAMPLE_EVERY_S
            if is_due and (self._waiting or now_s() < self._trial_ends_s):
                self._spot_sampled_s = now_s()
                samples = (s.sample(self._culture.state, 0.0, self._rng) for s in self._sensors)
                fields = {sample.quantity: sample.value for sample in samples if sample}
                messages.append(self._raw.convert(fields) if self._raw else fields)
            return messages

    def tracking_error(self, reference: Reference) -> tuple[float, int] | None:
        """The NAAE of the true biomass, and the whole hours from a run's first to last command."""
        with self._lock:
            hourly_g_l = np.array(self._culture.hourly_g_l[: self._controlled_hours])
        if not (hours := len(hourly_g_l)):
            return None
        return float(naae(hourly_g_l, reference.at(np.arange(1, hours + 1)))), hours
