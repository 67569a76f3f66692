"""The model run backwards: from the growth wanted over a period to the light that gives it."""

import functools

import casadi as ca
from numpy.typing import ArrayLike

from controller.estimation.estimate import Estimate
from sim_plant import model
from sim_plant.arrays import Array
from sim_plant.kernel import Kernel, dense_function
from sim_plant.parameters import VECTOR_NAMES, Coefficients, Parameters
from sim_plant.surrogate import fed_step

_NEWTON_STEPS = 2


@functools.cache
def inverse_function(*, slope: bool = False) -> ca.Function:
    """(growth_per_h, amino, parameters, light_max, period_h) -> light [, d light / d growth].

    Amino acids left from the last period count: after full light they add a tenth to biomass.
    """
    growth, amino, light_max = (ca.SX.sym(name, 2) for name in ("growth", "amino", "light_max"))
    vector, period_h = ca.SX.sym("parameters", len(VECTOR_NAMES)), ca.SX.sym("period_h")
    c = Coefficients.of(vector)

    # Growth is close to linear in this saturating measure of synthesis, so Newton is quick.
    drive = ca.SX.sym("drive", 2)
    half = model.steady_synthesis(c.mu_max / 2, c)
    most = 1 / (1 + half / model.synthesis_rate(light_max, c))
    _, log_change = fed_step(amino, half * drive / (1 - drive), period_h, c)
    excess = log_change / period_h + c.dilution - growth
    newton = drive - excess / ca.jtimes(excess, drive, ca.DM.ones(2))

    found = ca.fmin(ca.fmax(growth / c.mu_max, 0), most)
    for _ in range(_NEWTON_STEPS):
        found = ca.fmin(ca.fmax(ca.substitute(newton, drive, found), 0), most)
    light = ca.fmin(model.light_for_synthesis(half * found / (1 - found), c), light_max)
    light = ca.if_else(found <= 0, 0, ca.if_else(found >= most, light_max, light))
    slopes = [ca.jtimes(light, growth, ca.DM.ones(2))] if slope else []
    return dense_function("inverse", [growth, amino, vector, light_max, period_h], [light, *slopes])


class Inverse:
    def __init__(self, parameters: Parameters) -> None:
        self._kernel = Kernel(inverse_function())
        self._kernel(0, 0, parameters.vector(), parameters.light_max, parameters.period_h)

    def light(self, growth_per_h: ArrayLike, estimate: Estimate) -> Array:
        """The light, within the model's range, that comes closest to this mean growth rate."""
        light: Array = self._kernel.peek(growth_per_h, estimate.amino_mmol_g, estimate.parameters)[
            0
        ][0]
        return light.copy()
