"""The bench policy: a network chooses growth rates, and the inverted model finds their light."""

import functools
import math

import casadi as ca
import numpy as np

from controller.errors import InputError
from controller.estimation.estimate import Estimate
from controller.laws.interface import Law, Situation
from controller.laws.inverse import Inverse
from controller.policy_file import PolicyFile
from sim_plant.arrays import Array
from sim_plant.kernel import Kernel, dense_function
from sim_plant.parameters import VECTOR_NAMES, Coefficients

CONTEXT_SIZE = 3


@functools.cache
def observe_function(preview_periods: int) -> ca.Function:
    """The network's input, one row for each strain.

    A row holds the log error against each coming reference, then the uncertainty of log biomass,
    the relative uncertainty of the light response, and `mu_max`. Stored policies rely on this.
    """
    ahead, vector = ca.SX.sym("ahead", 2, preview_periods), ca.SX.sym("p", len(VECTOR_NAMES))
    log_biomass, biomass_sd, gain_sd = (ca.SX.sym(name, 2) for name in ("b", "b_sd", "gain_sd"))
    c = Coefficients.of(vector)
    errors = ca.log(ahead) - ca.repmat(log_biomass, 1, preview_periods)
    rows = ca.horzcat(errors, biomass_sd, gain_sd * c.hill, c.mu_max)
    return dense_function("observe", [ahead, log_biomass, biomass_sd, gain_sd, vector], [rows.T])


def observe(kernel: Kernel, estimate: Estimate, ahead_g_l: Array) -> Array:
    """Runs an `observe_function`. A row of `ahead_g_l` is (b1, b2) for each period in turn."""
    log_biomass, biomass_sd, _, gain_sd, parameters, _ = estimate
    return kernel.peek(ahead_g_l, log_biomass, biomass_sd, gain_sd, parameters)[0]


class PolicyLaw(Law):
    def __init__(self, policy: PolicyFile) -> None:
        self.preview_periods = policy.info.preview_periods
        self._observe = Kernel(observe_function(self.preview_periods))
        self._inverse = Inverse(policy.info.parameters)
        self._rows = np.zeros((1, 2 * (self.preview_periods + CONTEXT_SIZE)), np.float32)
        self._growth_per_h = np.zeros(2, np.float32)
        try:
            self._run = policy.bind(self._rows.reshape(2, -1), self._growth_per_h.reshape(2, 1))
            for _ in range(2):  # onnxruntime plans its memory in the first runs
                self._run()
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise InputError(f"{policy.path}: its network does not fit its description") from error

    def decide(self, situation: Situation) -> Array:
        ahead_g_l = situation.reference_g_l[1:].ravel()
        self._rows[...] = observe(self._observe, situation.estimate, ahead_g_l)
        self._run()
        # The inverse would turn NaN into darkness, and so hide the fault.
        if not math.isfinite(sum(self._growth_per_h.tolist())):
            raise ArithmeticError("the network's output is not a number")
        return self._inverse.light(self._growth_per_h, situation.estimate)
