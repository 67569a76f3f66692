"""The bench policy: a network chooses growth rates, and the inverted model finds their light."""

import numpy as np

from controller.estimation.estimate import Estimate
from controller.laws.interface import Law, Situation
from controller.laws.inverse import Inverse
from controller.policy_file import PolicyFile
from sim_plant.arrays import Array
from sim_plant.parameters import PLACE

CONTEXT_SIZE = 3


def observe(estimate: Estimate, ahead_g_l: Array) -> Array:
    """The network's input, one row for each strain, from references shaped (..., period, strain).

    A row holds the log error against each coming reference, then the uncertainty of log biomass,
    the relative uncertainty of the light response, and `mu_max`. Stored policies rely on this.
    """
    rows = np.empty((*estimate.log_biomass.shape, ahead_g_l.shape[-2] + CONTEXT_SIZE))
    rows[..., :-3] = np.log(ahead_g_l).swapaxes(-1, -2) - estimate.log_biomass[..., None]
    rows[..., -3] = estimate.log_biomass_sd
    rows[..., -2] = estimate.log_gain_sd * estimate.parameters[..., PLACE.hill]
    rows[..., -1] = estimate.parameters[..., PLACE.mu_max]
    return rows


class PolicyLaw(Law):
    def __init__(self, policy: PolicyFile) -> None:
        self.preview_periods = policy.info.preview_periods
        self._policy = policy
        self._inverse = Inverse(policy.info.parameters)

    def decide(self, situation: Situation) -> Array:
        growth_per_h = self._policy.run(observe(situation.estimate, situation.reference_g_l[1:]))
        # The inverse would turn NaN into darkness, and so hide the fault.
        if not np.isfinite(growth_per_h).all():
            raise ArithmeticError("the network's output is not a number")
        return self._inverse.light(growth_per_h[:, 0], situation.estimate)
