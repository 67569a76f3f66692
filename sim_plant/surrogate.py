"""A fixed-step form of the model: fast, differentiable, and never negative.

The model is stiff, in its amino acids and far more so when glucose runs out. Each substep
therefore solves the fast parts in closed form instead of stepping through them.
"""

import functools

import casadi as ca
import numpy as np

from sim_plant import model
from sim_plant.arrays import Symbolic
from sim_plant.kernel import dense_function
from sim_plant.model import AMINO, BIOMASS, GLUCOSE
from sim_plant.parameters import VECTOR_NAMES, Coefficients

# Shares of a step. They are short at first, while amino acids answer the new light.
_SUBSTEPS = np.diff((0, 0.006, 0.025, 0.07, 0.14, 0.24, 0.4, 0.65, 1)).tolist()
# Without glucose to follow, these are within 0.12 % after the largest change of light.
_FED_SUBSTEPS = np.diff((0, 0.03, 0.15, 0.4, 1)).tolist()


def _relax(
    amino: Symbolic, synthesis: Symbolic, fed: Symbolic, span_h: Symbolic, c: Coefficients
) -> tuple[Symbolic, Symbolic]:
    """Amino acids after a substep, and the log growth that plentiful glucose would allow."""
    first_rate = model.fed_growth_rate(amino, c)
    guess = (amino + synthesis * span_h / 2) / (1 + (c.amino_decay + first_rate) * span_h / 2)
    turnover = c.amino_decay + fed * model.fed_growth_rate(guess, c)
    steady = synthesis / turnover
    half_decay = ca.exp(-turnover * span_h / 2)
    middle = steady + (amino - steady) * half_decay
    last = steady + (middle - steady) * half_decay
    simpson = first_rate + 4 * model.fed_growth_rate(middle, c) + model.fed_growth_rate(last, c)
    return last, simpson * span_h / 6


def fed_step(
    amino: Symbolic, synthesis: Symbolic, span_h: Symbolic, c: Coefficients
) -> tuple[Symbolic, Symbolic]:
    """Amino acids and the change in log biomass after a step with plentiful glucose."""
    log_change = -c.dilution * span_h
    for share in _FED_SUBSTEPS:
        amino, log_growth = _relax(amino, synthesis, 1, share * span_h, c)
        log_change = log_change + log_growth
    return amino, log_change


def step(state: Symbolic, light: Symbolic, span_h: Symbolic, c: Coefficients) -> Symbolic:
    """The state after `span_h` of constant light. Meant for spans of up to about an hour."""
    glucose, biomass, amino = state[GLUCOSE], state[BIOMASS], state[AMINO]
    synthesis = model.synthesis_rate(light, c)
    for share in _SUBSTEPS:
        fed = model.glucose_factor(glucose, c)
        amino, log_growth = _relax(amino, synthesis, fed, share * span_h, c)
        kept = ca.exp(-c.dilution * share * span_h)
        wanted = kept * biomass * ca.expm1(log_growth)
        supply = kept * glucose + (1 - kept) * c.feed_glucose
        glucose = _leftover(supply, ca.dot(c.glucose_per_biomass, wanted), c)
        biomass = kept * biomass + model.glucose_factor(glucose, c) * wanted
    return ca.vertcat(glucose, biomass, amino)


def _leftover(supply: Symbolic, demand: Symbolic, c: Coefficients) -> Symbolic:
    """The positive root of `g = supply - demand * glucose_factor(g)`: an implicit Monod step."""
    surplus = supply - demand - c.glucose_half_saturation
    product = supply * c.glucose_half_saturation
    larger = (ca.fabs(surplus) + ca.sqrt(surplus**2 + 4 * product)) / 2
    # Of the two forms of the root, take the one that does not cancel.
    return ca.if_else(surplus > 0, larger, product / larger)


@functools.cache
def step_function(*, jacobians: bool = False) -> ca.Function:
    """(state, light, parameters, span_h) -> next state [, d/d state, d/d light].

    Batch it with `Kernel(step_function(), batch)`.
    """
    state, light, span_h = ca.SX.sym("state", 5), ca.SX.sym("light", 2), ca.SX.sym("span_h")
    vector = ca.SX.sym("parameters", len(VECTOR_NAMES))
    after = step(state, light, span_h, Coefficients.of(vector))
    # Transposed, so that NumPy's reshape to (5, inputs) gives the usual layout.
    slopes = [ca.jacobian(after, cause).T for cause in (state, light)] if jacobians else []
    return dense_function("surrogate", [state, light, vector, span_h], [after, *slopes])
