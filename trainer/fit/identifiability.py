"""Which kinetics a record determines.

In a steady light, a strain's growth follows one sigmoid: its midpoint, height and steepness are the
half-saturating light, `mu_max` and the Hill coefficient. The amino acid's parameters shift that
curve as the first two do, and show on their own only in the minutes after the light changes.
"""

import numpy as np

from sim_plant.arrays import Array
from trainer.fit.growth import KINETICS
from trainer.fit.shooting import Mask

HALF_LIGHT, MU_MAX, HILL, AMINO_DECAY, SYNTHESIS_MAX = range(len(KINETICS))
RESPONSE = [HALF_LIGHT, MU_MAX, HILL]

# As standard deviations of a logarithm.
_KNOWN, _LAG_KNOWN, _NO_IDEA = 0.4, 0.1, 3.0
_CONTRADICTS_SD = 4.0


def identifiable(information: Array, shift: Array) -> Mask:
    """For each strain and kinetic, from a fit with all of them free."""
    free = np.zeros(shift.shape, dtype=bool)
    for strain in range(2):
        free[strain] = _of_strain(information, shift[strain], strain)
    return free


def log_sd(information: Array, free: Mask) -> Array:
    """What the data leave open of each free kinetic's logarithm, with the others held."""
    chosen = free.ravel()
    precision = information[np.ix_(chosen, chosen)] + np.eye(chosen.sum()) / _NO_IDEA**2
    sd = np.zeros(free.shape)
    sd[free] = np.sqrt(np.abs(np.diag(np.linalg.inv(precision))))
    return sd


def _of_strain(information: Array, shift: Array, strain: int) -> Mask:
    def sd(kinetics: list[int]) -> Array:
        free = np.zeros((2, len(KINETICS)), dtype=bool)
        free[strain, kinetics] = free[1 - strain, RESPONSE] = True
        return np.asarray(log_sd(information, free)[strain])

    # A single light fixes one point of the curve, which any of the three would explain alone.
    pair = min([HALF_LIGHT, HILL], [HALF_LIGHT, MU_MAX], key=lambda pair: sd(pair).max())
    alone = [kinetic for kinetic in RESPONSE if sd(RESPONSE)[kinetic] < _KNOWN]
    chosen = next((each for each in (RESPONSE, pair) if sd(each).max() < _KNOWN), alone)
    if chosen == RESPONSE:
        for lag in (AMINO_DECAY, SYNTHESIS_MAX):
            spread = sd([*chosen, lag])
            if spread.max() < _LAG_KNOWN or abs(shift[lag]) > _CONTRADICTS_SD * spread[lag]:
                chosen = [*chosen, lag]
    return np.isin(range(len(KINETICS)), chosen)
