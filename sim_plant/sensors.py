"""Simulated instruments: what each measures, how often, how well and how late."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sim_plant.arrays import Array
from sim_plant.model import BIOMASS, STATE_NAMES

SPIKE_FACTOR = 10.0


class Sample(NamedTuple):
    arrives_h: float
    taken_h: float
    quantity: str
    value: float


@dataclass(frozen=True)
class Sensor:
    quantity: str
    """`total`, `fraction`, or the name of a state."""
    noise: float = 0.0
    """Standard deviation: of the value itself for a fraction, of its logarithm otherwise."""
    interval_h: float = 1.0
    delay_h: float = 0.0
    lost_share: float = 0.0
    spiked_share: float = 0.0

    def sample(self, state: Array, time_h: float, rng: np.random.Generator) -> Sample | None:
        # Always drawn, so that loss and spikes leave a seed's noise as it is.
        error, lost, spiked = self.noise * rng.normal(), rng.random(), rng.random()
        if lost < self.lost_share:
            return None
        b1, b2 = state[BIOMASS].tolist()
        if self.quantity == "fraction":
            value = min(max(b1 / (b1 + b2) + error, 0.0), 1.0)
        else:
            exact = b1 + b2 if self.quantity == "total" else state[STATE_NAMES.index(self.quantity)]
            value = exact * math.exp(error) * (SPIKE_FACTOR if spiked < self.spiked_share else 1)
        return Sample(time_h + self.delay_h, time_h, self.quantity, float(value))
