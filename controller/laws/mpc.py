"""The model-based baseline: nonlinear MPC that minimises the NAAE of the periods ahead.

It predicts with what the estimator has learnt, and like the estimator takes glucose as plentiful.
It keeps no memory: each solve starts from the plan that would chase the reference greedily.
"""

import functools
import threading

import casadi as ca
import numpy as np

from controller.laws.interface import Law, Situation
from sim_plant import model
from sim_plant.arrays import Array, Symbolic
from sim_plant.kernel import Kernel, dense_function
from sim_plant.parameters import VECTOR_NAMES, Coefficients, Parameters
from sim_plant.surrogate import fed_step

HORIZON_PERIODS = 8
# Relative errors below this cost their square, which keeps the problem smooth.
_ROUNDING = 0.01
# Most solves take two or three. Far from a reference that steps, some take hundreds.
_MOST_ITERATIONS = 1000
# The solver is shared, and it reports on its latest solve only.
_ONE_AT_A_TIME = threading.Lock()


class MpcLaw(Law):
    """A failed solve raises, so that the supervisor holds the culture and raises an alarm."""

    preview_periods = HORIZON_PERIODS

    def __init__(self, parameters: Parameters) -> None:
        self._settings = np.append(parameters.light_max, parameters.period_h)
        self._solver, guess, light = _problem()
        self._guess, self._light = Kernel(guess), Kernel(light)

    def decide(self, situation: Situation) -> Array:
        estimate = situation.estimate
        log_errors = estimate.log_biomass - np.log(situation.reference_g_l[1:])
        known = np.concatenate(
            [log_errors.ravel(), estimate.amino_mmol_g, estimate.parameters, self._settings]
        )
        with _ONE_AT_A_TIME:
            plan = self._solver(x0=self._guess(known)[0][0], p=known, lbx=0, ubx=1)["x"]
            report = self._solver.stats()
        if not report["success"]:
            raise ArithmeticError(f"the MPC's solver gave up ({report['return_status']})")
        light: Array = self._light(plan.full().ravel(), known)[0][0]
        return light


@functools.cache
def _problem() -> tuple[ca.Function, ca.Function, ca.Function]:
    """The solver, (known) -> its first guess, and (plan, known) -> the first period's light.

    A plan holds each strain's steady growth rate in each period, as a share of that in full light.
    The problem is nearly linear in these, where it would be flat in light at both ends.
    """
    plan = ca.SX.sym("plan", 2, HORIZON_PERIODS)
    log_errors = ca.SX.sym("log_errors", 2, HORIZON_PERIODS)
    amino, light_max = ca.SX.sym("amino", 2), ca.SX.sym("light_max", 2)
    vector, period_h = ca.SX.sym("parameters", len(VECTOR_NAMES)), ca.SX.sym("period_h")
    known = ca.vertcat(ca.vec(log_errors), amino, vector, light_max, period_h)
    c = Coefficients.of(vector)

    half = model.steady_synthesis(c.mu_max / 2, c)
    most = 1 / (1 + half / model.synthesis_rate(light_max, c))
    synthesis = [half * most * share / (1 - most * share) for share in ca.horzsplit(plan)]

    predicted, guess, log_change, guessed_change = [], [], 0, 0
    for rate, log_error in zip(synthesis, ca.horzsplit(log_errors), strict=True):
        amino, step = fed_step(amino, rate, period_h, c)
        log_change = log_change + step
        predicted.append(log_error + log_change)
        wanted_per_h = c.dilution - (log_error + guessed_change) / period_h
        guess.append(ca.fmin(ca.fmax(wanted_per_h / (most * c.mu_max), 0), 1))
        guessed_change = guessed_change + (guess[-1] * most * c.mu_max - c.dilution) * period_h

    light = ca.fmin(model.light_for_synthesis(synthesis[0], c), light_max)
    light = ca.if_else(plan[:, 0] <= 0, 0, light)
    return (
        _solver(ca.vec(plan), known, ca.vertcat(*predicted)),
        dense_function("guess", [known], [ca.vertcat(*guess)]),
        dense_function("light", [ca.vec(plan), known], [light]),
    )


def _solver(plan: Symbolic, known: Symbolic, log_errors: Symbolic) -> ca.Function:
    """Sequential quadratic programming with a Gauss-Newton Hessian, which is always convex."""
    errors = ca.expm1(log_errors)
    costs = ca.sqrt(errors**2 + _ROUNDING**2)
    slopes = ca.jacobian(log_errors, plan)
    weights = ca.exp(2 * log_errors) / costs
    hessian = slopes.T @ ca.diag(weights) @ slopes + 1e-9 * ca.SX.eye(plan.numel())
    scale, unused = ca.SX.sym("scale"), ca.SX.sym("multipliers", 0)
    quiet = {"print_header": False, "error_on_fail": False}
    options = quiet | {
        "hess_lag": dense_function("hessian", [plan, known, scale, unused], [scale * hessian]),
        "max_iter": _MOST_ITERATIONS,
        "tol_du": 1e-3,
        # Otherwise a plan that is already optimal, and needs no step, can count as a failure.
        "min_step_size": 0,
        "qpsol": "qrqp",
        "qpsol_options": quiet | {"print_iter": False, "print_info": False},
        "calc_lam_p": False,
        "print_iteration": False,
        "print_status": False,
        "print_time": False,
        "show_eval_warnings": False,
    }
    return ca.nlpsol("mpc", "sqpmethod", {"x": plan, "p": known, "f": ca.sum1(costs)}, options)
