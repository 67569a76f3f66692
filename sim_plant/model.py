"""The equations of Espinel-Ríos et al., written once. Everything else derives from these.

A state is (glucose mmol/L, b1 g/L, b2 g/L, a1 mmol/g, a2 mmol/g), where `a` is the amino acid
inside a strain's cells. Light is (blue W/m², red µW/cm²). Time is in hours.
"""

import casadi as ca
import numpy as np

from sim_plant.arrays import Array, Symbolic
from sim_plant.parameters import Coefficients, Parameters

STATE_NAMES = ("glucose", "b1", "b2", "a1", "a2")
GLUCOSE, BIOMASS, AMINO = 0, slice(1, 3), slice(3, 5)

INOCULUM = (1.0, 0.005, 0.005, 1.545e-2, 1.655e-3)
ESTABLISHED = (50.0, 3.0, 4.0, 1.075e-4, 2.998e-5)

# Keeps powers and their derivatives finite in the dark.
_TINY = 1e-12


def glucose_factor(glucose: Symbolic, c: Coefficients) -> Symbolic:
    # The absolute value removes the pole that a solver's overshoot below zero would meet.
    return glucose / (ca.fabs(glucose) + c.glucose_half_saturation)


def fed_growth_rate(amino: Symbolic, c: Coefficients) -> Symbolic:
    """Each strain's growth rate when glucose is plentiful."""
    amino_mmol_l = c.cell_density * amino
    return c.mu_max * amino_mmol_l / (amino_mmol_l + c.amino_half_saturation)


def growth_rate(state: Symbolic, c: Coefficients) -> Symbolic:
    return glucose_factor(state[GLUCOSE], c) * fed_growth_rate(state[AMINO], c)


def synthesis_rate(light: Symbolic, c: Coefficients) -> Symbolic:
    activation = (light / c.half_light + _TINY) ** c.hill
    return c.synthesis_max * activation / (1 + activation)


def derivative(state: Symbolic, light: Symbolic, c: Coefficients) -> Symbolic:
    growth = growth_rate(state, c)
    uptake = ca.dot(c.glucose_per_biomass * growth, state[BIOMASS])
    return ca.vertcat(
        (c.feed_glucose - state[GLUCOSE]) * c.dilution - uptake,
        (growth - c.dilution) * state[BIOMASS],
        synthesis_rate(light, c) - (c.amino_decay + growth) * state[AMINO],
    )


def steady_amino(growth: Symbolic, c: Coefficients) -> Symbolic:
    """The inverse of `fed_growth_rate`."""
    return c.amino_half_saturation / c.cell_density * growth / ca.fmax(c.mu_max - growth, _TINY)


def steady_synthesis(growth: Symbolic, c: Coefficients) -> Symbolic:
    """The synthesis rate that sustains a growth rate."""
    return (c.amino_decay + growth) * steady_amino(growth, c)


def light_for_synthesis(synthesis: Symbolic, c: Coefficients) -> Symbolic:
    """The inverse of `synthesis_rate`. It is huge for a rate that no light gives."""
    activation = synthesis / ca.fmax(c.synthesis_max - synthesis, _TINY)
    return c.half_light * (activation + _TINY) ** (1 / c.hill)


def steady_light(growth: Symbolic, c: Coefficients) -> Symbolic:
    return light_for_synthesis(steady_synthesis(growth, c), c)


def holding_light(parameters: Parameters) -> Array:
    """The light at which both strains grow as fast as they are washed out."""
    c = Coefficients.of(ca.DM(parameters.vector()))
    return np.asarray(steady_light(c.dilution, c), dtype=float).ravel()
