"""A law that holds no reference, but tries light after light so that a model can be fitted.

It keeps no memory. For safety it assumes the worst of the model, which is what is in doubt.
"""

import casadi as ca
import numpy as np

from controller.estimation.estimate import Estimate
from controller.laws.interface import Law, Situation
from sim_plant import model
from sim_plant.arrays import Array
from sim_plant.parameters import Coefficients, Parameters

# Bounds on biomass, as shares of the reference.
_LOW, _HIGH = 0.45, 1.4
_MOST_GLUCOSE_SHARE = 0.7
# The strains may need this many times less light than the model says, and grow this much faster.
_LIGHT_DOUBT, _GROWTH_DOUBT = 4.0, 1.15
_SATURATING_SHARE, _DARK_SHARE = 0.15, 0.05
_AIMED_GROWTH_SHARE = 0.7
# Irrational strides spread the trials evenly at any length of run, and unlike for the two lights.
_STRIDES = np.array([(5**0.5 - 1) / 2, 2**0.5 - 1])


class IdentifyLaw(Law):
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        c = Coefficients.of(ca.DM(parameters.vector()))
        self._keenest = c._replace(
            half_light=c.half_light / _LIGHT_DOUBT, mu_max=c.mu_max * _GROWTH_DOUBT
        )
        self._dimmest = np.minimum(
            model.holding_light(parameters) / _LIGHT_DOUBT, parameters.light_max / 20
        )

    def decide(self, situation: Situation) -> Array:
        parameters = self._parameters
        level = situation.estimate.biomass_g_l / self._centre_g_l(situation.reference_g_l[0])
        safe_light = self._safe_light(level)
        trial = self._trial(round(situation.time_h / parameters.period_h), situation.estimate)
        # Darkness, rather than a dim compromise, makes room for the bright trials soonest.
        light = np.where(trial <= safe_light, trial, 0)
        # A strain that keeps falling has shown that it needs more than the worst case allows.
        rescue = safe_light * np.clip(_LOW / level, 1, 10) ** 12
        return np.minimum(np.where(level < _LOW, rescue, light), parameters.light_max)

    def _centre_g_l(self, reference_g_l: Array) -> Array:
        """The reference, lowered if its upper bound would leave too little glucose."""
        share = float(self._parameters.glucose_share(_HIGH * reference_g_l))
        return reference_g_l * min(1, _MOST_GLUCOSE_SHARE / share)

    def _safe_light(self, level: Array) -> Array:
        """The most light under which even the keenest strains end the period within bounds."""
        parameters = self._parameters
        growth_per_h = np.log(_HIGH / level) / parameters.period_h + parameters.dilution_per_h
        light = model.steady_light(ca.DM(np.maximum(growth_per_h, 0)), self._keenest)
        return np.asarray(ca.fmin(light, ca.DM(parameters.light_max)), dtype=float).ravel()

    def _trial(self, period: int, estimate: Estimate) -> Array:
        """Dark, full, or between them evenly on a logarithmic scale."""
        draw = (period * _STRIDES) % 1
        if period % 3 == 0:
            # A steep response could slip between those levels, so aim at the one learnt so far.
            learnt = Coefficients.of(ca.DM(estimate.parameters))
            aimed = model.steady_light(ca.DM(_AIMED_GROWTH_SHARE * draw) * learnt.mu_max, learnt)
            return np.asarray(aimed, dtype=float).ravel()
        height = np.minimum((draw - _DARK_SHARE) / (1 - _DARK_SHARE - _SATURATING_SHARE), 1)
        light = self._dimmest ** (1 - height) * self._parameters.light_max**height
        return np.where(height < 0, 0, light)
