"""How one simulated plant differs from the model that the regulator knows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sim_plant.arrays import Array
from sim_plant.parameters import PLACE


@dataclass(frozen=True)
class Variation:
    """Relative standard deviations, each cut at three sigma, and a range of LED gains."""

    start: tuple[float, ...] = (0.0,) * 5
    synthesis_max: float = 0.0
    mu_max: float = 0.0
    led_gain_range: float = 1.0
    """Each LED's gain is log-uniform between this and its reciprocal."""

    def draw(
        self, start: ArrayLike, parameters: Array, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The first states and the parameter vectors of `count` plants, one to a row."""
        states = np.asarray(start) * (1 + np.array(self.start) * _cut_normal(rng, (count, 5)))
        vectors = np.tile(parameters, (count, 1))
        vectors[:, PLACE.synthesis_max] *= 1 + self.synthesis_max * _cut_normal(rng, (count, 2))
        vectors[:, PLACE.mu_max] *= 1 + self.mu_max * _cut_normal(rng, (count, 2))
        # To the cells, a brighter LED is the same as a lower half-saturating light.
        vectors[:, PLACE.half_light] /= self.led_gain_range ** rng.uniform(-1, 1, (count, 2))
        return states, vectors


def _cut_normal(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    values = rng.normal(size=shape)
    while (outside := np.abs(values) > 3).any():
        values[outside] = rng.normal(size=outside.sum())
    return values


EXACT = Variation()
PAPER = Variation(start=(0.07,) * 5, synthesis_max=0.07)
BENCH = Variation(start=(0, 0.07, 0.07, 0, 0), synthesis_max=0.07, mu_max=0.07, led_gain_range=1.4)
