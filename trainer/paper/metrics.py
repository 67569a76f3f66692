"""The paper's measures for ranking runs. The NAAE of its table is `sim_plant.scenarios.naae`."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sim_plant.arrays import Array
from sim_plant.scenarios import naae

NegativeScaling = Literal["min-max", "ratio"]


def naae_of_mean(biomass: Array, reference: Array) -> float:
    """The NAAE of the mean trajectory, from (episode, time, strain). Opposite errors cancel."""
    return float(naae(biomass.mean(axis=0), reference))


def normalise(mean_returns: ArrayLike, negative: NegativeScaling = "min-max") -> Array:
    """Each epoch's return as a share of the best one.

    That has no meaning below zero. There the worst epoch is 0 and the best 1 (`min-max`), or,
    if all are negative, the best is divided by each (`ratio`).
    """
    returns: Array = np.asarray(mean_returns, dtype=np.float64)
    worst, best = float(returns.min()), float(returns.max())
    if worst == best:
        return np.ones_like(returns)
    if worst >= 0:
        return returns / best
    if negative == "ratio" and best < 0:
        return best / returns
    return (returns - worst) / (best - worst)


def nauc(mean_returns: ArrayLike, negative: NegativeScaling = "min-max") -> float:
    """The area under the normalised return, for each interval between the epochs that were run."""
    curve = normalise(mean_returns, negative)
    return float(np.trapezoid(curve) / (len(curve) - 1)) if len(curve) > 1 else 1.0


def rank_sum(naaes: ArrayLike, naucs: ArrayLike) -> Array:
    """Rank by rising NAAE plus rank by falling NAUC: 2 at best. Ties share their mean rank."""
    return _ranks(np.asarray(naaes)) + _ranks(-np.asarray(naucs))


def _ranks(values: Array) -> Array:
    below, equal = values[:, None] > values, values[:, None] == values
    return np.asarray(below.sum(axis=1) + (equal.sum(axis=1) + 1) / 2)
