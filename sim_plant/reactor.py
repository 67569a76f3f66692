"""The model integrated with CVODES: the judge of every policy, and never its teacher."""

import functools
import threading

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from sim_plant import model
from sim_plant.arrays import Array
from sim_plant.model import AMINO, BIOMASS, GLUCOSE
from sim_plant.parameters import VECTOR_NAMES, Coefficients

# Far less than one cell. It keeps months of darkness from underflowing to zero.
_LEAST_BIOMASS_G_L = 1e-100
# Brings amino acids to the size of the other states, for one absolute tolerance.
_AMINO_SCALE = 1e3
# CasADi aborts the process if two threads build or call one integrator at once.
_ONE_AT_A_TIME = threading.Lock()


@functools.cache
def _integrator(points: int) -> ca.Function:
    # Log biomass stays positive and keeps its relative accuracy through wash-out.
    scaled = ca.SX.sym("scaled", 5)
    light, span_h = ca.SX.sym("light", 2), ca.SX.sym("span_h")
    vector = ca.SX.sym("parameters", len(VECTOR_NAMES))
    biomass = ca.exp(ca.fmax(scaled[BIOMASS], -500))
    state = ca.vertcat(scaled[GLUCOSE], biomass, scaled[AMINO] / _AMINO_SCALE)
    rate = model.derivative(state, light, Coefficients.of(vector))
    scaled_rate = ca.vertcat(
        rate[GLUCOSE], rate[BIOMASS] / state[BIOMASS], rate[AMINO] * _AMINO_SCALE
    )
    problem = {"x": scaled, "p": ca.vertcat(light, span_h, vector), "ode": span_h * scaled_rate}
    grid = [(index + 1) / points for index in range(points)]
    # A trial step into glucose exhaustion can overflow. CVODES then retries, or raises.
    options = {"abstol": 1e-9, "reltol": 1e-8, "max_num_steps": 10**5, "show_eval_warnings": False}
    return ca.integrator("reactor", "cvodes", problem, 0.0, grid, options)


def integrate(
    state: ArrayLike, light: ArrayLike, parameters: Array, span_h: float, points: int = 1
) -> Array:
    """The states at `points` even times through a span of constant light, one to a row."""
    scaled = np.array(state, dtype=float)
    scaled[BIOMASS] = np.log(np.maximum(scaled[BIOMASS], _LEAST_BIOMASS_G_L))
    scaled[AMINO] *= _AMINO_SCALE
    inputs = np.concatenate([np.asarray(light, dtype=float), [span_h], parameters])
    with _ONE_AT_A_TIME:
        track: Array = _integrator(points)(x0=scaled, p=inputs)["xf"].full().T
    track[:, BIOMASS] = np.exp(track[:, BIOMASS])
    track[:, AMINO] /= _AMINO_SCALE
    return np.maximum(track, 0.0)
