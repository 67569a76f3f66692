"""do-mpc on the reactor, with every advantage that we could give it.

It is handed our estimator's state and learnt parameters, and is not charged for their time. It
gets the model and cost of `MpcLaw`, shortened and smoothed to be quick and reliable.
"""

import time
import warnings

import casadi as ca
import numpy as np

from controller.estimation.estimate import Observation
from controller.estimation.estimator import Estimator
from sim_plant import model
from sim_plant.parameters import VECTOR_NAMES, Coefficients, Parameters
from sim_plant.surrogate import fed_step

with warnings.catch_warnings(action="ignore"):  # about optional parts of do-mpc
    import do_mpc

HORIZON_PERIODS = 5
LAB = Parameters()
_ROUNDING = 0.1
_AMINO_SCALE = 1e3
_IPOPT = {"tol": 1e-4, "max_iter": 100, "mu_init": 1e-4, "warm_start_init_point": "yes"}


class DoMpc:
    def __init__(self):
        self.failures = 0
        plant = do_mpc.model.Model("discrete")
        log_biomass = plant.set_variable("_x", "log_biomass", 2)
        amino = plant.set_variable("_x", "amino", 2)
        share = plant.set_variable("_u", "share", 2)
        log_reference = plant.set_variable("_tvp", "log_reference", 2)
        vector = plant.set_variable("_p", "vector", len(VECTOR_NAMES))
        c = Coefficients.of(vector)
        half = model.steady_synthesis(c.mu_max / 2, c)
        most = 1 / (1 + half / model.synthesis_rate(ca.DM(LAB.light_max), c))
        synthesis = half * most * share / (1 - most * share)
        self._light = ca.Function(
            "light", [share, vector], [model.light_for_synthesis(synthesis, c)]
        )
        after, log_change = fed_step(amino / _AMINO_SCALE, synthesis, LAB.period_h, c)
        plant.set_rhs("log_biomass", log_biomass + log_change)
        plant.set_rhs("amino", after * _AMINO_SCALE)
        errors = ca.expm1(log_biomass - log_reference)
        plant.set_expression("cost", ca.sum1(ca.sqrt(errors**2 + _ROUNDING**2)))
        plant.setup()

        self._mpc = mpc = do_mpc.controller.MPC(plant)
        mpc.settings.n_horizon, mpc.settings.t_step = HORIZON_PERIODS, LAB.period_h
        mpc.settings.store_lagr_multiplier, mpc.settings.store_solver_stats = False, []
        mpc.settings.nlpsol_opts = {f"ipopt.{key}": value for key, value in _IPOPT.items()}
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(mterm=plant.aux["cost"], lterm=plant.aux["cost"])
        mpc.set_rterm(share=0)
        mpc.bounds["lower", "_u", "share"], mpc.bounds["upper", "_u", "share"] = 0, 1
        # Without these, IPOPT's trial steps leave the range where the model is finite.
        mpc.bounds["lower", "_x", "amino"], mpc.bounds["upper", "_x", "log_biomass"] = 0, 4
        mpc.terminal_bounds["lower", "amino"], mpc.terminal_bounds["upper", "log_biomass"] = 0, 4
        self._references, self._vector = mpc.get_tvp_template(), mpc.get_p_template(1)
        mpc.set_tvp_fun(lambda time_h: self._references)
        mpc.set_p_fun(lambda time_h: self._vector)
        mpc.setup()

    def begin(self, observation, noise):
        self._estimator = Estimator(LAB, observation[1].astype(float))
        self._noise, self._time_h = noise, 0.0
        self._mpc.reset_history()

    def decide(self, observation):
        began_s = time.thread_time()
        for quantity, value in zip(("b1", "b2"), observation[0].tolist(), strict=True):
            self._estimator.observe(Observation(self._time_h, quantity, value, self._noise))
        estimate = self._estimator.estimate(self._time_h)
        state = np.append(estimate.log_biomass, estimate.amino_mmol_g * _AMINO_SCALE)
        self._references.master = ca.DM(np.log(observation[1 : HORIZON_PERIODS + 2]).ravel())
        self._vector.master = ca.DM(estimate.parameters)
        if self._time_h == 0:
            self._mpc.x0, self._mpc.u0 = state, np.full(2, LAB.dilution_per_h)
            self._mpc.set_initial_guess()

        share = self._mpc.make_step(state)
        self.failures += not self._mpc.solver_stats["success"]
        light = self._light(share.clip(0, 1), estimate.parameters).full().ravel()
        light = np.minimum(light, LAB.light_max)
        self._estimator.illuminate(self._time_h, light)
        self._time_h += LAB.period_h
        return light / LAB.light_max, time.thread_time() - began_s
