"""The classical baseline: PI on log biomass, with model feed-forward and anti-windup."""

from typing import Any

import numpy as np

from controller.config import PiSettings
from controller.estimation.fusion import DETECTION_LIMIT_G_L
from controller.laws.interface import Law, Situation
from controller.laws.inverse import Inverse
from sim_plant.arrays import Array
from sim_plant.parameters import Parameters

_SPIKE = 1.0  # in log biomass


class PiLaw(Law):
    """Acts on each strain's reading, or on the estimate if there was none, or a spike.

    The proportional term and the feed-forward are growth rates, which the nominal model turns into
    light. The integral scales that light, since most errors are errors of gain.
    """

    def __init__(self, parameters: Parameters, gains: PiSettings) -> None:
        self._parameters, self._nominal, self._gains = parameters, parameters.vector(), gains
        self._hill = np.array([parameters.strain1.hill, parameters.strain2.hill])
        self._inverse = Inverse(parameters)
        self._log_scale = np.zeros(2)

    def decide(self, situation: Situation) -> Array:
        estimate, parameters = situation.estimate, self._parameters
        strains = zip(("b1", "b2"), estimate.biomass_g_l, strict=True)
        read_g_l = [situation.measured.get(name, estimated) for name, estimated in strains]
        log_read = np.log(np.maximum(read_g_l, DETECTION_LIMIT_G_L))
        spiked = np.abs(log_read - estimate.log_biomass) > _SPIKE
        now, ahead = np.log(situation.reference_g_l[:2])
        error = now - np.where(spiked, estimate.log_biomass, log_read)

        log_change = ahead - now + self._gains.proportional * error
        growth_per_h = parameters.dilution_per_h + log_change / parameters.period_h
        nominal = self._inverse.light(growth_per_h, estimate._replace(parameters=self._nominal))

        # An error larger than a period's wash-out means that the LED is, or just was, at a limit.
        washout = parameters.dilution_per_h * parameters.period_h
        free = (nominal > 0) & (nominal * np.exp(self._log_scale) < parameters.light_max)
        increment = self._gains.integral * error.clip(-washout, washout) / (washout * self._hill)
        self._log_scale = (self._log_scale + free * increment).clip(-2.5, 2.5)
        light: Array = nominal * np.exp(self._log_scale)
        return light

    def save(self) -> dict[str, Any]:
        return {"log_scale": self._log_scale.tolist()}

    def restore(self, saved: dict[str, Any]) -> None:
        self._log_scale = np.array(saved["log_scale"])
