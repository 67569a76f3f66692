"""How far the model says each strain has grown under a record's light, and its derivatives."""

import functools
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from sim_plant import model
from sim_plant.arrays import Array, Symbolic
from sim_plant.kernel import Kernel, dense_function
from sim_plant.parameters import PLACE, VECTOR_NAMES, Coefficients
from sim_plant.surrogate import fed_step
from trainer.fit.record import Record

# The sixth kinetic parameter, the amino acid's half-saturation, only ever divides synthesis_max.
KINETICS = ("half_light", "mu_max", "hill", "amino_decay", "synthesis_max")
PLACES = np.array([range(len(VECTOR_NAMES))[getattr(PLACE, name)] for name in KINETICS]).T
"""Where each strain's `KINETICS` lie in a parameter vector."""

# Light that changes faster than this, as when it is dithered, acts by its mean synthesis rate.
_SHORTEST_STEP_H = 1 / 12


class Growth(NamedTuple):
    """Changes in log biomass as (..., strain), and slopes by log parameter as (..., kinetic)."""

    hourly: Array
    hourly_slope: Array
    to_reading: Array
    """From the start of each reading's hour."""
    to_reading_slope: Array


def _varied(vector: Symbolic, log_change: Symbolic) -> Coefficients:
    """The strains do not interact, so one derivative for each kinetic serves both."""
    c = Coefficients.of(vector)
    return c._replace(
        **{name: getattr(c, name) * ca.exp(log_change[at]) for at, name in enumerate(KINETICS)}
    )


@functools.cache
def _functions() -> tuple[ca.Function, ca.Function]:
    """Synthesis and a step. Each pair travels as a row: its value, then its slopes."""
    vector, change = ca.SX.sym("parameters", len(VECTOR_NAMES)), ca.SX.sym("log", len(KINETICS))
    amino, synthesis = (ca.SX.sym(name, 1 + len(KINETICS), 2) for name in ("amino", "synthesis"))
    light, span_h = ca.SX.sym("light", 2), ca.SX.sym("span_h")
    c = _varied(vector, change)

    def with_slopes(pair: Symbolic) -> Symbolic:
        both = ca.horzcat(pair, ca.jacobian(pair, change))
        return ca.vec(ca.substitute(both, change, ca.DM.zeros(len(KINETICS))).T)

    terms = ca.vertcat(1, change)
    stepped = fed_step(amino.T @ terms, synthesis.T @ terms, span_h, c)
    return (
        dense_function("rate", [light, vector], [with_slopes(model.synthesis_rate(light, c))]),
        dense_function(
            "step",
            [ca.vec(amino), ca.vec(synthesis), span_h, vector],
            [with_slopes(pair) for pair in stepped],
        ),
    )


class GrowthModel:
    def __init__(self, record: Record) -> None:
        changes_h = record.light.time_h
        _, first_in_step = np.unique(changes_h // _SHORTEST_STEP_H, return_index=True)
        hours = np.arange(record.hours + 1)
        edges_h = np.unique(
            np.r_[hours, record.time_h, changes_h[first_in_step]].clip(0, hours[-1])
        )
        self._spans_h = np.diff(edges_h)
        self._at_hour = np.searchsorted(edges_h, hours)
        self._at_reading = np.searchsorted(edges_h, record.time_h)
        self._reading_hour = record.hour

        pieces_h = np.union1d(edges_h, changes_h.clip(0, hours[-1]))
        light = record.light.values[np.searchsorted(changes_h, pieces_h[:-1], "right") - 1]
        step = np.searchsorted(edges_h, pieces_h[:-1], "right") - 1
        self.lit = np.ones(record.hours, dtype=bool)
        """Whether the light is known throughout each hour."""
        self.lit[pieces_h[:-1][np.isnan(light).any(axis=1)].astype(int)] = False
        self._levels, level = np.unique(np.nan_to_num(light), axis=0, return_inverse=True)
        shares = np.diff(pieces_h) / self._spans_h[step]
        self._mean_in_step = sparse.csr_array((shares, (step, level.ravel())))

        rate, stepper = _functions()
        self._rates = Kernel(rate, len(self._levels))
        self._steps = Kernel(stepper.mapaccum(len(self._spans_h)))

    def __call__(self, vector: Array) -> Growth:
        synthesis = self._mean_in_step @ self._rates(self._levels, vector)[0]
        vectors = np.tile(vector, len(self._spans_h))
        _, changes = self._steps(0, synthesis.ravel(), self._spans_h, vectors)
        steps = changes.reshape(len(self._spans_h), 2, -1)
        grown = np.concatenate([np.zeros_like(steps[:1]), steps.cumsum(axis=0)])
        hourly = np.diff(grown[self._at_hour], axis=0)
        partial = grown[self._at_reading] - grown[self._at_hour[self._reading_hour]]
        return Growth(hourly[..., 0], hourly[..., 1:], partial[..., 0], partial[..., 1:])
