"""One simulated culture through time: a drawn plant, its ageing LEDs and its sensors."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sim_plant.arrays import Array
from sim_plant.parameters import Parameters
from sim_plant.reactor import integrate
from sim_plant.scenarios import Scenario
from sim_plant.sensors import Sample

_SAME_TIME_H = 1e-9
_LONGEST_SPAN_H = 1.0
# Samples inside a span are read off this many even points of one integration.
_TRACK_POINTS = 60


class Culture:
    def __init__(self, scenario: Scenario, parameters: Parameters, seed: int) -> None:
        self._scenario = scenario
        self._rng = np.random.default_rng(seed)
        states, vectors = scenario.variation.draw(scenario.start, parameters.vector(), 1, self._rng)
        self.state: Array = states[0]
        self.parameters: Array = vectors[0]
        self.time_h = 0.0
        self._taken = [0] * len(scenario.sensors)
        self._under_way: list[Sample] = []
        for time_h, index in self._due(0.0):
            self._sample(index, self.state, time_h)

    def advance(self, until_h: float, light: ArrayLike) -> None:
        """Grow under constant light, which is what the LEDs would give when new."""
        while (left_h := until_h - self.time_h) > _SAME_TIME_H:
            span_h = min(left_h, _LONGEST_SPAN_H)
            end_h = self.time_h + span_h
            due = self._due(end_h)
            points = _TRACK_POINTS if due and due[0][0] < end_h - _SAME_TIME_H else 1
            ageing = (1 - self._scenario.led_loss_per_h) ** (self.time_h + span_h / 2)
            track = integrate(
                self.state, np.multiply(light, ageing), self.parameters, span_h, points
            )
            track = np.vstack([self.state, track])
            for time_h, index in due:
                share, point = math.modf((time_h - self.time_h) / span_h * points)
                before, after = track[min(int(point), points)], track[min(int(point) + 1, points)]
                self._sample(index, before + share * (after - before), time_h)
            self.state, self.time_h = track[-1], end_h

    def collect(self) -> list[Sample]:
        """The samples whose results have arrived since the last call."""
        now_h = self.time_h + _SAME_TIME_H
        arrived = [sample for sample in self._under_way if sample.arrives_h <= now_h]
        self._under_way = [sample for sample in self._under_way if sample.arrives_h > now_h]
        return arrived

    def save(self) -> dict[str, Any]:
        return {
            "time_h": self.time_h,
            "state": self.state.tolist(),
            "rng": self._rng.bit_generator.state,
            "taken": list(self._taken),
            "under_way": list(self._under_way),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.time_h, self.state = saved["time_h"], np.array(saved["state"])
        self._rng.bit_generator.state = saved["rng"]
        self._taken = list(saved["taken"])
        self._under_way = [Sample(*sample) for sample in saved["under_way"]]

    def _due(self, until_h: float) -> list[tuple[float, int]]:
        """The time and sensor of each sample up to `until_h` that is still to be taken."""
        due = []
        for index, sensor in enumerate(self._scenario.sensors):
            while (time_h := self._taken[index] * sensor.interval_h) <= until_h + _SAME_TIME_H:
                due.append((time_h, index))
                self._taken[index] += 1
        return sorted(due)

    def _sample(self, index: int, state: Array, time_h: float) -> None:
        if sample := self._scenario.sensors[index].sample(state, time_h, self._rng):
            self._under_way.append(sample)
