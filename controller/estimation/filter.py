"""The filter's arithmetic, as CasADi functions that serve one culture or a training batch."""

import functools

import casadi as ca

from controller.estimation.belief import (
    BELIEF_SIZE,
    GAIN_DRIFT,
    LOG_AMINO,
    LOG_BIOMASS,
    LOG_GAIN,
    LOG_VIGOUR,
    REGIMES,
    STATE_SIZE,
    Gaussian,
    pack,
    unpack,
)
from sim_plant import model
from sim_plant.arrays import Symbolic
from sim_plant.kernel import dense_function
from sim_plant.parameters import VECTOR_NAMES, Coefficients
from sim_plant.surrogate import fed_step

_FIRST_LOG_TOTAL_SD = 5.0
_FIRST_LOG_AMINO_SD = 1.0
_FIRST_LOG_GAIN_SD = 0.2
_FIRST_LOG_VIGOUR_SD = 0.1
_RELEARN_LOG_GAIN_SD = 0.3
_RELEARN_LOG_VIGOUR_SD = 0.2
_DRIFT_MEMORY_H = 2000.0
_LEAST_AMINO_MMOL_G = 1e-10
# The share of a change in log biomass that the model is expected to get wrong.
_MODEL_ERROR = 0.01
_CURVATURE = 0.5
_MOST_BENDING_VARIANCE = 0.5
# Without bounds, a dead LED would wind the estimate up beyond recovery.
_BOUNDS = (
    (LOG_BIOMASS, -25.0, 12.0),
    (LOG_AMINO, -25.0, 3.0),
    (LOG_GAIN, -2.5, 2.5),
    (GAIN_DRIFT, -0.05, 0.05),
    (LOG_VIGOUR, -1.0, 0.7),
)


def _symbols() -> tuple[ca.SX, ca.SX]:
    return ca.SX.sym("belief", BELIEF_SIZE), ca.SX.sym("parameters", len(VECTOR_NAMES))


def _pairs(*values: Symbolic) -> Symbolic:
    return ca.vertcat(*(value * ca.DM.ones(2) for value in values))


def _bounded(mean: Symbolic) -> Symbolic:
    return ca.vertcat(*(ca.fmin(ca.fmax(mean[at], low), high) for at, low, high in _BOUNDS))


def _adapted(mean: Symbolic, ahead_h: Symbolic, c: Coefficients) -> Coefficients:
    """The model with what the filter has learnt, as it will be `ahead_h` from now."""
    gain = ca.exp(mean[LOG_GAIN] + mean[GAIN_DRIFT] * ahead_h)
    return c._replace(half_light=c.half_light / gain, mu_max=c.mu_max * ca.exp(mean[LOG_VIGOUR]))


@functools.cache
def start_function() -> ca.Function:
    """(a guess of log biomass, its sd given the total, parameters) -> the first belief."""
    guess, strain_sd, (_, vector) = ca.SX.sym("log_biomass", 2), ca.SX.sym("sd"), _symbols()
    c = Coefficients.of(vector)
    mean = ca.vertcat(guess, ca.log(model.steady_amino(c.dilution, c)), ca.DM.zeros(6))
    belief = []
    for regime in REGIMES:
        spread = _pairs(
            strain_sd,
            _FIRST_LOG_AMINO_SD,
            ca.hypot(_FIRST_LOG_GAIN_SD, 5 * regime.log_gain),
            regime.first_drift,
            ca.hypot(_FIRST_LOG_VIGOUR_SD, 5 * regime.log_vigour),
        )
        covariance = ca.SX(ca.diag(spread**2))
        covariance[LOG_BIOMASS, LOG_BIOMASS] += _FIRST_LOG_TOTAL_SD**2
        belief.append(Gaussian(regime.first_weight, mean, covariance))
    return dense_function("start", [guess, strain_sd, vector], [pack(belief)])


def _move(state: Symbolic, light: Symbolic, span_h: Symbolic, c: Coefficients) -> Symbolic:
    # Glucose is taken as plentiful: no sensor reports it, and references must leave some.
    adapted = _adapted(state, span_h / 2, c)
    synthesis = model.synthesis_rate(light, adapted)
    amino, log_change = fed_step(ca.exp(state[LOG_AMINO]), synthesis, span_h, adapted)
    return ca.vertcat(
        state[LOG_BIOMASS] + log_change,
        ca.log(amino + _LEAST_AMINO_MMOL_G),
        state[LOG_GAIN] + state[GAIN_DRIFT] * span_h,
        state[GAIN_DRIFT] * ca.exp(-span_h / _DRIFT_MEMORY_H),
        state[LOG_VIGOUR],
    )


def _switch(belief: list[Gaussian], span_h: Symbolic) -> list[Gaussian]:
    """Each regime takes in the share of the others that turns into it during the span."""
    chances = [regime.onset_per_h * span_h + 1e-12 for regime in REGIMES]
    whole, mixed = Gaussian.blend(belief), []
    for part, chance in zip(belief, chances, strict=True):
        weight = (1 - sum(chances)) * part.weight + chance
        share, gap = chance / weight, whole.mean - part.mean
        spread = whole.covariance - part.covariance + (1 - share) * gap @ gap.T
        mixed.append(Gaussian(weight, part.mean + share * gap, part.covariance + share * spread))
    return mixed


@functools.cache
def predict_function() -> ca.Function:
    """(belief, light, span_h, parameters) -> the belief after a span of up to an hour."""
    packed, vector = _symbols()
    light, span_h = ca.SX.sym("light", 2), ca.SX.sym("span_h")
    c = Coefficients.of(vector)
    belief = unpack(packed)

    # The regimes lie close together, so one linearisation serves them all.
    state, centre = ca.SX.sym("state", STATE_SIZE), Gaussian.blend(belief).mean
    moved = _move(state, light, span_h, c)
    moved, slope = ca.substitute([moved, ca.jacobian(moved, state)], [state], [centre])
    direct, lagged = (ca.diag(slope[LOG_BIOMASS, cause]) for cause in (LOG_GAIN, LOG_AMINO))
    growth_per_gain = direct + c.hill * lagged
    net_growth = (moved - centre)[LOG_BIOMASS] / span_h

    after = []
    for regime, part in zip(REGIMES, _switch(belief, span_h), strict=True):
        # While the gain is uncertain, the bend of the light response spoils a linear forecast.
        gain_variance = ca.fmin(ca.diag(part.covariance)[LOG_GAIN], _MOST_BENDING_VARIANCE)
        bend = _CURVATURE * c.hill * growth_per_gain / span_h * gain_variance
        walk = _pairs(regime.log_biomass, 0, regime.log_gain, regime.gain_drift, regime.log_vigour)
        variance = ca.SX(walk**2)
        variance[LOG_BIOMASS] += bend**2 + (_MODEL_ERROR * net_growth) ** 2
        # Half of the noise comes early enough to act on biomass within the span.
        half = ca.diag(variance * span_h / 2)
        covariance = slope @ (part.covariance + half) @ slope.T + half
        after.append(
            Gaussian(part.weight, _bounded(moved + slope @ (part.mean - centre)), covariance)
        )
    return dense_function("predict", [packed, light, span_h, vector], [pack(after)])


def _share(mean: Symbolic) -> Symbolic:
    """Each strain's share of the total."""
    first = 1 / (1 + ca.exp(mean[1] - mean[0]))
    return ca.vertcat(first, 1 - first)


def _log_total(mean: Symbolic) -> Symbolic:
    return ca.logsumexp(mean[LOG_BIOMASS])


def _view(quantity: str, mean: Symbolic) -> tuple[Symbolic, Symbolic, Symbolic]:
    """What a sensor should show, its slope, and the way biomass jumps if that alone is off."""
    if quantity == "total":
        return _log_total(mean), _share(mean), ca.DM.ones(2)
    if quantity == "fraction":
        return mean[0] - mean[1], ca.DM([1, -1]), ca.DM([1, -1]) * _share(mean)[::-1]
    strain = ca.DM([quantity == "b1", quantity == "b2"])
    return ca.dot(strain, mean[LOG_BIOMASS]), strain, strain


def _keep_total(before: Symbolic, part: Gaussian) -> Gaussian:
    """Redo a step in (log total, log ratio), where both `total` and `fraction` are linear.

    Otherwise a new ratio would seem to change the total, and precise totals would then seem to
    reveal the ratio.
    """
    intended = _log_total(before) + ca.dot(_share(before), (part.mean - before)[LOG_BIOMASS])
    mean, turn = ca.SX(part.mean), ca.SX.eye(STATE_SIZE)
    mean[LOG_BIOMASS] += intended - _log_total(part.mean)
    turn[LOG_BIOMASS, LOG_BIOMASS] += ca.DM.ones(2) @ (_share(before) - _share(part.mean)).T
    return Gaussian(part.weight, mean, turn @ part.covariance @ turn.T)


@functools.cache
def update_function(quantity: str) -> ca.Function:
    """(belief, value, sd, jump, relearn) -> (belief, outlook).

    `value` is a logarithm, or a fraction's logit. `jump` is the size of a confirmed sudden change
    in biomass. `relearn` is 1 if growth has changed with it, and 0 otherwise. The outlook is the
    surprise, the sd of the forecast, and that sd if the plant is upset.
    """
    packed, _ = _symbols()
    value, sd, jump, relearn = (ca.SX.sym(name) for name in ("value", "sd", "jump", "relearn"))
    after, forecasts, fits = [], [], []
    for part in unpack(packed):
        expected, slope, direction = _view(quantity, part.mean)
        covariance = ca.SX(part.covariance)
        covariance[LOG_BIOMASS, LOG_BIOMASS] += jump**2 * direction @ direction.T
        seen = relearn * ca.diag(ca.sign(direction) ** 2)
        covariance[LOG_GAIN, LOG_GAIN] += seen * _RELEARN_LOG_GAIN_SD**2
        covariance[LOG_VIGOUR, LOG_VIGOUR] += seen * _RELEARN_LOG_VIGOUR_SD**2
        shared = covariance[:, LOG_BIOMASS] @ slope
        variance = ca.dot(slope, shared[LOG_BIOMASS]) + sd**2
        surprise = value - expected
        forecasts.append(Gaussian(part.weight, surprise, variance))
        fits.append(-(surprise**2 / variance + ca.log(variance)) / 2)
        updated = Gaussian(
            ca.if_else(relearn, 1, part.weight),
            part.mean + shared * surprise / variance,
            covariance - (shared / variance) @ shared.T,
        )
        after.append(updated if quantity in ("b1", "b2") else _keep_total(part.mean, updated))
    best = ca.mmax(ca.vertcat(*fits))
    after = [
        Gaussian(part.weight * ca.exp(fit - best) + 1e-15, _bounded(part.mean), part.covariance)
        for part, fit in zip(after, fits, strict=True)
    ]
    forecast = Gaussian.blend(forecasts)
    variances = ca.vertcat(forecast.covariance, forecasts[-1].covariance) - sd**2
    outlook = ca.vertcat(forecast.mean, ca.sqrt(ca.fmax(variances, 0)))
    return dense_function("update", [packed, value, sd, jump, relearn], [pack(after), outlook])


@functools.cache
def summary_function() -> ca.Function:
    """(belief, period_h, parameters) -> the fields of an `Estimate`."""
    packed, vector = _symbols()
    period_h = ca.SX.sym("period_h")
    belief = unpack(packed)
    _, mean, covariance = Gaussian.blend(belief)
    # Regimes that agree on the total but not on the ratio would blend to too small a total.
    log_total = sum(part.weight * _log_total(part.mean) for part in belief)
    sd = ca.sqrt(ca.fmax(ca.diag(covariance), 0))
    adapted = _adapted(mean, period_h / 2, Coefficients.of(vector))
    fields = [
        mean[LOG_BIOMASS] + log_total - _log_total(mean),
        sd[LOG_BIOMASS],
        ca.exp(mean[LOG_AMINO]),
        sd[LOG_GAIN],
        ca.vertcat(*adapted),
    ]
    return dense_function("summary", [packed, period_h, vector], fields)
