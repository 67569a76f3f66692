"""What the filter believes, and how it expects a plant to change.

No single process noise suits a reactor: a calm one rewards days of averaging, while fouling glass
or a knocked LED needs a short memory. So there is one Gaussian for each of three regimes, and the
readings decide their weights (an interacting multiple model filter).
"""

from typing import NamedTuple, Self

import casadi as ca
import numpy as np

from sim_plant.arrays import Symbolic

# The filter's state: a pair each, one value for each strain.
LOG_BIOMASS = slice(0, 2)
LOG_AMINO = slice(2, 4)
LOG_GAIN = slice(4, 6)  # the light that the cells answer to, over the calibrated light
GAIN_DRIFT = slice(6, 8)  # per hour
LOG_VIGOUR = slice(8, 10)  # mu_max over the model's
STATE_SIZE = 10


class Regime(NamedTuple):
    """Random walks, as standard deviations after one hour, and how often the regime comes."""

    log_biomass: float
    log_gain: float
    gain_drift: float
    log_vigour: float
    first_weight: float
    first_drift: float
    onset_per_h: float


REGIMES = (
    Regime(3e-4, 1e-4, 4e-6, 1e-4, first_weight=0.987, first_drift=1e-4, onset_per_h=2e-3),
    Regime(2e-3, 4e-3, 2e-3, 2e-3, first_weight=0.01, first_drift=5e-3, onset_per_h=1e-4),
    Regime(0.03, 0.1, 1e-3, 0.05, first_weight=0.003, first_drift=5e-3, onset_per_h=1e-4),
)
"""Calm, drifting and upset."""

_TRIANGLE = list(zip(*np.triu_indices(STATE_SIZE), strict=True))
_PACKED_REGIME = 1 + STATE_SIZE + len(_TRIANGLE)
BELIEF_SIZE = len(REGIMES) * _PACKED_REGIME


class Gaussian(NamedTuple):
    weight: Symbolic
    mean: Symbolic
    covariance: Symbolic

    @classmethod
    def blend(cls, parts: list[Self]) -> Self:
        """The one Gaussian with the moments of a mixture."""
        weight = sum(part.weight for part in parts)
        mean = sum(part.weight / weight * part.mean for part in parts)
        covariance = sum(
            part.weight / weight * (part.covariance + (part.mean - mean) @ (part.mean - mean).T)
            for part in parts
        )
        return cls(weight, mean, covariance)


def pack(belief: list[Gaussian]) -> Symbolic:
    """One flat vector. Only a triangle of each covariance is kept, so it stays symmetric."""
    total = sum(part.weight for part in belief)
    return ca.vertcat(
        *(
            ca.vertcat(part.weight / total, part.mean, *(part.covariance[at] for at in _TRIANGLE))
            for part in belief
        )
    )


def unpack(packed: Symbolic) -> list[Gaussian]:
    belief = []
    for part in ca.vertsplit(packed, _PACKED_REGIME):
        covariance = ca.SX(STATE_SIZE, STATE_SIZE)
        for index, (row, column) in enumerate(_TRIANGLE, start=1 + STATE_SIZE):
            covariance[row, column] = covariance[column, row] = part[index]
        belief.append(Gaussian(part[0], part[1 : 1 + STATE_SIZE], covariance))
    return belief
