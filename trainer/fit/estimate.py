"""From a record and a prior to fitted kinetics, their uncertainty and their held-out error."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sim_plant.arrays import Array
from sim_plant.parameters import PLACE, Parameters
from trainer.fit.growth import KINETICS, GrowthModel
from trainer.fit.identifiability import HALF_LIGHT, identifiable, log_sd
from trainer.fit.record import QUANTITIES, Record
from trainer.fit.shooting import OUTLIER_SD, Mask, Point, Problem, show

HELD_OUT_SHARE = 0.25
FORECAST_H = 6
MOST_GLUCOSE_SHARE = 0.85
_PRIOR_SD = np.tile([1.5, 0.7, 0.7, 1.0, 0.5], (2, 1))
_HELD = np.zeros((2, len(KINETICS)))


@dataclass(frozen=True)
class Fit:
    problem: Problem
    point: Point
    free: Mask
    """For each strain and kinetic, whether the data determine it."""
    log_sd: Array
    outliers: Mask
    """Among the readings."""
    starved: Mask
    """The hours left out because glucose, and not light, may have set the growth."""

    @property
    def vector(self) -> Array:
        return self.problem.vector(self.point.shift)


def estimate(record: Record, prior: Parameters) -> Fit:
    model = GrowthModel(record)
    traced = _traced(record, model, prior)
    share = ndimage.median_filter(prior.glucose_share(np.exp(traced.log_biomass)), size=3)
    starved = model.lit & (np.maximum(share[:-1], share[1:]) > MOST_GLUCOSE_SHARE)
    usable = model.lit & ~starved

    problem = Problem(record, model, prior.vector(), _PRIOR_SD, usable[record.hour], usable)
    problem, point = _settled(problem, _nearest_half_light(problem, traced))
    error_sds = problem.misfit(point, problem.growth(point)).error / problem.sd()
    outliers = np.abs(error_sds[: len(problem.counted)]) > 1.5 * OUTLIER_SD
    free = identifiable(problem.information(point), point.shift)

    problem = replace(problem, prior_sd=_PRIOR_SD * free)
    problem, point = _settled(problem, point._replace(shift=point.shift * free))
    return Fit(problem, point, free, log_sd(problem.information(point), free), outliers, starved)


def _traced(record: Record, model: GrowthModel, prior: Parameters) -> Point:
    """Biomass that follows the readings, with no model of its growth."""
    still = prior.vector()
    still[PLACE.mu_max] = still[PLACE.dilution] = 0
    readings, hours = np.ones(len(record.time_h), dtype=bool), np.ones(record.hours, dtype=bool)
    levels = record.value[record.quantity != QUANTITIES.index("fraction")]
    guess = np.full((record.hours + 1, 2), np.median(levels) if len(levels) else 0.0)
    problem = Problem(record, model, still, _HELD, readings, hours, drift_sd=0.3, doubt=1)
    return problem.solve(Point(guess, _HELD))


def _nearest_half_light(problem: Problem, traced: Point) -> Point:
    """A start on the slope of each strain's response, however far off the prior is."""
    offsets, misses = np.linspace(-3, 3, 9), []
    for offset in offsets:
        shift = _HELD.copy()
        shift[:, HALF_LIGHT] = offset
        miss = problem.model(problem.vector(shift)).hourly - np.diff(traced.log_biomass, axis=0)
        misses.append(np.abs(miss[problem.joined]).sum(axis=0) + 1e-3 * abs(offset))
    shift[:, HALF_LIGHT] = offsets[np.argmin(misses, axis=0)]
    return traced._replace(shift=shift)


def _settled(problem: Problem, point: Point) -> tuple[Problem, Point]:
    """Fit the kinetics and the noise by turns, growing harder on outliers."""
    problem = replace(problem, drift_sd=Problem.drift_sd, noise_factor=1.0)
    point = problem.solve(replace(problem, doubt=1).solve(point))
    for _ in range(3):
        problem, point = problem.with_likeliest_noise(point)
        point = problem.solve(point)
    return problem, point


def forecast(fit: Fit, shift: Array) -> Array:
    """Log biomass at each reading, simulated from the light alone in spans of `FORECAST_H`."""
    record = fit.problem.record
    within = np.arange(1, record.hours + 1) % FORECAST_H != 0
    problem = replace(
        fit.problem,
        prior_sd=_HELD,
        counted=fit.problem.counted & ~fit.outliers,
        joined=fit.problem.joined & within,
        drift_sd=1e-4,
        noise_factor=1e-1 / np.median(record.sd),
        doubt=1,
    )
    point = problem.solve(fit.point._replace(shift=shift))
    return np.asarray(point.log_biomass[record.hour] + problem.growth(point).to_reading)


def held_out_errors(fit: Fit) -> dict[str, tuple[float, float]]:
    """By quantity, the RMS error of the model and of the prior on the end of each source.

    The model here is fitted anew without those hours.
    """
    problem, record = fit.problem, fit.problem.record
    unseen = np.zeros(record.hours, dtype=bool)
    for start_h, end_h in record.spans_h:
        unseen[int(end_h - HELD_OUT_SHARE * (end_h - start_h)) : int(end_h) + 1] = True
    seen = replace(problem, counted=problem.counted & ~unseen[record.hour])
    shift = seen.solve(fit.point).shift
    errors = [show(record, forecast(fit, each))[0] - record.value for each in (shift, _HELD)]
    scored = problem.counted & unseen[record.hour] & ~fit.outliers
    by_quantity = {name: scored & (record.quantity == at) for at, name in enumerate(QUANTITIES)}
    return {
        name: (_rms(errors[0][rows]), _rms(errors[1][rows]))
        for name, rows in by_quantity.items()
        if rows.sum() > 1
    }


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))
