"""Least squares by multiple shooting, with each strain's log biomass free at every hour.

Biomass integrates every error in the model, so one simulation through a whole run would fit the
drift and little else. Here each hour may end a little off the next one's start. Misfits far beyond
their noise count for almost nothing, be they spikes or a manual dilution.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse, special
from scipy.sparse.linalg import splu

from sim_plant.arrays import Array
from trainer.fit.growth import PLACES, Growth, GrowthModel
from trainer.fit.record import Record

Mask = NDArray[np.bool_]
OUTLIER_SD = 3.5
# Only keeps biomass defined where no reading bears on it.
_LOOSE_SD = 5.0
_MOST_STEPS = 60


class Point(NamedTuple):
    log_biomass: Array
    """At the start of each hour, and at the end of the last."""
    shift: Array
    """The logarithm of each strain's kinetics over their prior values."""


class Misfit(NamedTuple):
    """Rows for readings, then for hours and strains. Columns for biomass, then for shifts."""

    error: Array
    slope: sparse.csr_array


@dataclass(frozen=True)
class Problem:
    record: Record
    model: GrowthModel
    prior: Array
    prior_sd: Array
    """Of each shift. Zero holds it where it is."""
    counted: Mask
    """The readings that count."""
    joined: Mask
    """The hours whose end is tied to the next one's start."""
    drift_sd: float = 0.04
    """What an hour adds to log biomass that the model does not know of."""
    noise_factor: float = 1.0
    doubt: float = 4.0
    """The power by which an outlier's weight falls. At 1 there is no false minimum to fall into."""

    def vector(self, shift: Array) -> Array:
        vector = self.prior.copy()
        vector[PLACES] *= np.exp(shift)
        return vector

    def growth(self, point: Point) -> Growth:
        return self.model(self.vector(point.shift))

    def misfit(self, point: Point, growth: Growth) -> Misfit:
        record, hours = self.record, self.record.hours
        shown, view = show(record, point.log_biomass[record.hour] + growth.to_reading)
        gaps = point.log_biomass[:-1] + growth.hourly - point.log_biomass[1:]
        readings = np.repeat(np.arange(len(shown)), 2)
        starts = (2 * record.hour[:, None] + [0, 1]).ravel()
        by_biomass = sparse.vstack(
            [
                sparse.csr_array((view.ravel(), (readings, starts)), (len(shown), 2 * hours + 2)),
                sparse.diags_array([1.0, -1.0], offsets=[0, 2], shape=(2 * hours, 2 * hours + 2)),
            ]
        )
        by_shift = np.vstack(
            [
                (view[..., None] * growth.to_reading_slope).reshape(len(shown), -1),
                (np.eye(2)[..., None] * growth.hourly_slope[:, None]).reshape(2 * hours, -1),
            ]
        )
        slope = sparse.hstack([by_biomass, by_shift * (self.prior_sd.ravel() > 0)], format="csr")
        return Misfit(np.r_[shown - record.value, gaps.ravel()], slope)

    def sd(self) -> Array:
        """The size expected of each error."""
        readings = np.where(self.counted, self.noise_factor * self.record.sd, 10 * _LOOSE_SD)
        return np.append(readings, np.repeat(np.where(self.joined, self.drift_sd, _LOOSE_SD), 2))

    def solve(self, point: Point) -> Point:
        """Gauss-Newton steps from `point`, with outliers weighted down afresh at each."""
        growth = self.growth(point)
        misfit = self.misfit(point, growth)
        cost = self._cost(point, misfit)
        for _ in range(_MOST_STEPS):
            weight = self._trust(misfit) / self.sd() ** 2
            step, _ = self._step(point, misfit, weight)
            # The light response is flat at both ends, where a full step would leap out of it.
            step /= max(1, 2 * np.abs(step[-point.shift.size :]).max())
            for share in (1, 0.3, 0.1, 0.01):
                trial = _moved(point, share * step)
                growth = self.growth(trial) if self.prior_sd.any() else growth
                trial_misfit = self.misfit(trial, growth)
                if (gain := cost - self._cost(trial, trial_misfit)) > 0:
                    point, misfit, cost = trial, trial_misfit, cost - gain
                    break
            if not gain > 0.02:
                break
        return point

    def with_likeliest_noise(self, point: Point) -> tuple["Problem", Point]:
        """The drift and sensor noise that best explain the misfit, and biomass to go with them."""
        growth = self.growth(point)
        misfit = self.misfit(point, growth)
        trust = self._trust(misfit)

        def scaled(logs: Array) -> "Problem":
            return replace(self, drift_sd=np.exp(logs[0]), noise_factor=np.exp(logs[1]))

        def improbability(logs: Array) -> float:
            weight = trust / scaled(logs).sd() ** 2
            step, log_determinant = self._step(point, misfit, weight)
            left = weight @ (misfit.error + misfit.slope @ step) ** 2
            return float(left + log_determinant - np.log(weight).sum()) / len(weight)

        # A sensor is taken to be at least half as noisy as stated: a few readings prove little.
        bounds = np.log([(0.002, 0.5), (0.5, 30)])
        start = np.log([self.drift_sd, self.noise_factor])
        options = {"gtol": 1e-3, "eps": 1e-4}
        best = scaled(optimize.minimize(improbability, start, bounds=bounds, options=options).x)
        # Left as it is, biomass would make ordinary hours look like outliers to a smaller drift.
        held = replace(best, prior_sd=0 * self.prior_sd)
        step, _ = held._step(point, held.misfit(point, growth), trust / best.sd() ** 2)
        return best, _moved(point, step)

    def information(self, point: Point) -> Array:
        """The inverse covariance that the data alone give the shifts, whatever the biomass."""
        misfit = self.misfit(point, self.growth(point))
        weight = self._trust(misfit) / self.sd() ** 2
        normal, count = _normal(misfit, weight), point.log_biomass.size
        of_biomass = normal[:count, :count] + sparse.eye_array(count) / _LOOSE_SD**4
        shared = normal[:count, count:].toarray()
        absorbed = shared.T @ splu(of_biomass.tocsc()).solve(shared)
        return np.asarray(normal[count:, count:].toarray() - absorbed)

    def _trust(self, misfit: Misfit) -> Array:
        size = np.abs(misfit.error / self.sd()) / OUTLIER_SD
        return np.asarray(np.maximum(size, 1) ** -self.doubt)

    def _precision(self) -> Array:
        return np.asarray(np.where(self.prior_sd > 0, self.prior_sd, 1).ravel() ** -2.0)

    def _cost(self, point: Point, misfit: Misfit) -> float:
        size = np.abs(misfit.error / self.sd()) / OUTLIER_SD
        tail = (np.maximum(size, 1) ** (2 - self.doubt) - 1) * 2 / (2 - self.doubt)
        squares = OUTLIER_SD**2 * (np.minimum(size, 1) ** 2 + tail)
        return float(squares.sum() + self._precision() @ point.shift.ravel() ** 2)

    def _step(self, point: Point, misfit: Misfit, weight: Array) -> tuple[Array, float]:
        """The Gauss-Newton step, and the log determinant of its matrix."""
        damping = np.full(point.log_biomass.size, 1 / _LOOSE_SD**4)
        normal = _normal(misfit, weight) + sparse.diags_array(np.r_[damping, self._precision()])
        pull = self._precision() * np.where(self.prior_sd > 0, point.shift, 0).ravel()
        gradient = misfit.slope.T @ (weight * misfit.error) + np.r_[0 * damping, pull]
        # The matrix is banded but for its last rows, so its own order fills in the least.
        factors = splu(normal.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0)
        return -factors.solve(gradient), np.log(np.abs(factors.U.diagonal())).sum()


def show(record: Record, log_biomass: Array) -> tuple[Array, Array]:
    """What each reading should show of its row of log biomass, and the slope by each strain."""
    share = special.softmax(log_biomass, axis=1)
    shown = [*log_biomass.T, np.logaddexp(*log_biomass.T), share[:, 0]]
    slopes = [[1, 0], [0, 1], share, share.prod(axis=1, keepdims=True) * [1, -1]]
    return np.choose(record.quantity, shown), np.choose(record.quantity[:, None], slopes)


def _normal(misfit: Misfit, weight: Array) -> sparse.csr_array:
    return (misfit.slope.T @ sparse.diags_array(weight) @ misfit.slope).tocsr()


def _moved(point: Point, step: Array) -> Point:
    biomass, shift = np.split(step, [point.log_biomass.size])
    return Point(point.log_biomass + biomass.reshape(-1, 2), point.shift + shift.reshape(2, -1))
