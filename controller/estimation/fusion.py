"""Takes one minute's readings into a belief: spikes are set aside, lasting changes followed."""

import itertools
import math
import statistics
from collections.abc import Iterable
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike

from controller.estimation import filter as kalman
from controller.estimation.belief import LOG_BIOMASS, REGIMES
from controller.estimation.estimate import Observation
from controller.estimation.trust import LEAST_SPIKE, SPIKE_SIGMAS, Trust
from sim_plant.arrays import Array
from sim_plant.kernel import Kernel
from sim_plant.parameters import Parameters

ESTIMATED = ("b1", "b2", "total", "fraction")
LEAST_SD = 1e-3
DETECTION_LIMIT_G_L = 1e-4

UNKNOWN_STRAIN_SD = 1.5
_ASSUMED_STRAIN_SD = 0.1
_UPSET_SIGMAS = 4.0
_GLUCOSE_MARGIN = 1.25
_FIRST_PASSES = 3
_NEW_SENSOR = Trust()
_QUANTITY = attrgetter("quantity")


def separates_strains(quantities: Iterable[str]) -> bool:
    """Any two of these quantities give both biomasses. No single one does."""
    return len(set(quantities).intersection(ESTIMATED)) >= 2


def ratio_is_assumed(trusts: dict[str, Trust]) -> bool:
    """As it is while there are only totals, or every error in growth would be put down to it."""
    return len(trusts) == 1 and "total" in trusts


class Fusion:
    def __init__(self, parameters: Parameters, guess_g_l: ArrayLike) -> None:
        self._parameters = parameters.vector()
        self.log_guess = np.log(guess_g_l)
        self._log_most = math.log(_GLUCOSE_MARGIN / parameters.glucose_share(np.eye(2)).min())
        self._start = Kernel(kalman.start_function())
        self._updates = {name: Kernel(kalman.update_function(name)) for name in ESTIMATED}

    def prior(self) -> Array:
        return self._start(self.log_guess, UNKNOWN_STRAIN_SD, self._parameters)[0]

    def fuse(
        self, belief: Array | None, batch: list[Observation], trusts: dict[str, Trust]
    ) -> tuple[Array, list[Observation]]:
        """The new belief, and the readings set aside. Updates `trusts`."""
        if belief is None:
            belief = self._first_belief(batch)
        if ratio_is_assumed(trusts) and any(reading.quantity != "total" for reading in batch):
            # The ratio was only assumed. A jump with a reading of no weight opens it up.
            belief = self._jump("fraction", belief, 0, 1e6, 2 * UNKNOWN_STRAIN_SD, False)
        rejected = []
        for quantity, group in itertools.groupby(sorted(batch, key=_QUANTITY), _QUANTITY):
            readings, trust = list(group), trusts.get(quantity, _NEW_SENSOR)
            belief, trusts[quantity], kept = self._take(belief, readings, trust)
            if len(kept) < len(readings):
                rejected += sorted(set(readings).difference(kept))
        return belief, rejected

    def _take(
        self, belief: Array, readings: list[Observation], trust: Trust
    ) -> tuple[Array, Trust, list[Observation]]:
        """Takes in readings of one quantity, and also returns those that it kept."""
        time_h, quantity = readings[-1][:2]
        value, stated_sd, kept = _average(readings)
        sd = trust.noise(stated_sd)
        weight_sd = sd * math.sqrt(trust.redundancy(time_h))
        updated, outlook = self._updates[quantity].peek(belief, value, weight_sd)
        ((surprise, usual_sd, upset_sd),) = outlook.tolist()
        usual_sd, upset_sd = math.hypot(usual_sd, sd), math.hypot(upset_sd, sd)
        explicable = max(SPIKE_SIGMAS * usual_sd, _UPSET_SIGMAS * upset_sd, LEAST_SPIKE)
        if trust.used_h is None and quantity != "fraction" and value > self._log_most:
            # With no forecast to doubt a first reading by, there is still what the feed can grow.
            explicable = 0
        if abs(surprise) <= explicable:
            return updated.copy(), trust.accepting(time_h, value, surprise / usual_sd), kept

        if trust.carries_on(value, surprise):
            relearn = True
        elif (wary := trust.suspecting(time_h, surprise)).has_lasted(time_h):
            # A gap that stays is a dilution or the like. One that widens is a change in growth.
            relearn = abs(surprise) - abs(trust.suspect_surprise) > explicable / 2
        else:
            return belief, wary, []
        jumped = self._jump(quantity, belief, value, sd, abs(surprise), relearn)
        return jumped, trust.accepting(time_h, value, 0), kept

    @staticmethod
    def _jump(
        quantity: str, belief: Array, value: float, sd: float, size: float, relearn: bool
    ) -> Array:
        # Rare enough for a kernel of its own, so the usual one need never be told of no jump.
        return Kernel(kalman.update_function(quantity))(belief, value, sd, size, relearn)[0]

    def _first_belief(self, batch: list[Observation]) -> Array:
        quantities = {reading.quantity for reading in batch}
        if quantities == {"total"}:
            return self._start(self.log_guess, _ASSUMED_STRAIN_SD, self._parameters)[0]
        belief = self.prior()
        # A total is not linear in its parts, so the prior must lie near what the readings show.
        for _ in range(_FIRST_PASSES if "total" in quantities else 0):
            fused = self.fuse(belief, batch, {})[0].reshape(len(REGIMES), -1)
            (belief,) = self._start(fused[0, 1:][LOG_BIOMASS], UNKNOWN_STRAIN_SD, self._parameters)
        return belief


def _transform(reading: Observation) -> tuple[float, float]:
    """The value and its sd on the filter's scale: a logarithm, or a fraction's logit."""
    sd = max(reading.sd, LEAST_SD)
    if reading.quantity == "fraction":
        margin = min(sd, 0.25)
        share = min(max(reading.value, margin), 1 - margin)
        return math.log(share / (1 - share)), sd / (share * (1 - share))
    if reading.value < DETECTION_LIMIT_G_L:
        return math.log(DETECTION_LIMIT_G_L), max(sd, 1.0)
    return math.log(reading.value), sd


def _average(readings: list[Observation]) -> tuple[float, float, list[Observation]]:
    """The weighted mean of the readings near their median, the sd of one, and those readings."""
    if len(readings) == 1:
        return *_transform(readings[0]), readings
    scaled = [(reading, *_transform(reading)) for reading in readings]
    middle = statistics.median_low(value for _, value, _ in scaled)
    near = [
        (reading, value, sd**-2)
        for reading, value, sd in scaled
        if abs(value - middle) <= max(SPIKE_SIGMAS * sd, LEAST_SPIKE)
    ]
    weights = [weight for *_, weight in near]
    mean = statistics.fmean([value for _, value, _ in near], weights)
    return mean, max(weights) ** -0.5, [reading for reading, *_ in near]
