"""Takes one minute's readings into a belief: spikes are set aside, lasting changes followed."""

import math
import statistics
from collections.abc import Iterable

from controller.estimation import filter as kalman
from controller.estimation.belief import LOG_BIOMASS, REGIMES
from controller.estimation.estimate import Observation
from sim_plant.arrays import Array
from sim_plant.kernel import Kernel

ESTIMATED = ("b1", "b2", "total", "fraction")
LEAST_SD = 1e-3
DETECTION_LIMIT_G_L = 1e-4

Suspects = dict[str, tuple[float, float]]
"""By quantity: when its readings began to disagree with the estimate, and by how much of late."""

_LEAST_SPIKE = 0.1
# A surprise that lasts this long, and for two readings at least, is real.
_CONFIRM_AFTER_H = 0.08
# Errors that are seconds apart are not independent, so averaging them gains only this much.
_MOST_INDEPENDENT = 4
_FIRST_PASSES = 3


def separates_strains(quantities: Iterable[str]) -> bool:
    """Any two of these quantities give both biomasses. No single one does."""
    return len(set(quantities).intersection(ESTIMATED)) >= 2


class Fusion:
    def __init__(self, parameters: Array, log_guess: Array) -> None:
        self._parameters, self._log_guess = parameters, log_guess
        self._start = Kernel(kalman.start_function())
        self._updates: dict[str, Kernel] = {}

    def prior(self) -> Array:
        return self._start(self._log_guess, self._parameters)[0]

    def fuse(
        self, belief: Array | None, batch: list[Observation], suspects: Suspects
    ) -> tuple[Array, list[Observation]]:
        """The new belief, and the readings set aside. Updates `suspects`."""
        if belief is None:
            belief = self._first_belief(batch)
        rejected = []
        for quantity in ESTIMATED:
            if not (readings := [reading for reading in batch if reading.quantity == quantity]):
                continue
            if quantity not in self._updates:
                self._updates[quantity] = Kernel(kalman.update_function(quantity))
            update = self._updates[quantity]
            value, sd, kept = _average(readings)
            updated, *outputs = update(belief, value, sd, 0, 0)
            surprise, explicable = (output.item() for output in outputs)
            if abs(surprise) <= max(explicable, _LEAST_SPIKE):
                belief = updated
                suspects.pop(quantity, None)
            elif (before := _confirmed(suspects, kept[-1], surprise)) is not None:
                # A gap that stays is a dilution or the like. One that widens is a change in growth.
                widens = abs(surprise) - abs(before) > explicable / 2
                belief = update(belief, value, sd, abs(surprise), widens)[0]
            else:
                kept = []
            if len(kept) < len(readings):
                rejected += sorted(set(readings).difference(kept))
        return belief, rejected

    def _first_belief(self, batch: list[Observation]) -> Array:
        """A prior near what the first readings show, since a total is not linear in its parts."""
        belief = self.prior()
        for _ in range(_FIRST_PASSES if any(o.quantity == "total" for o in batch) else 0):
            fused = self.fuse(belief, batch, {})[0].reshape(len(REGIMES), -1)
            (belief,) = self._start(fused[0, 1:][LOG_BIOMASS], self._parameters)
        return belief


def _is_spike(surprise: float, sd: float) -> bool:
    return abs(surprise) > max(kalman.SPIKE_SIGMAS * sd, _LEAST_SPIKE)


def _confirmed(suspects: Suspects, reading: Observation, surprise: float) -> float | None:
    """The previous surprise, if this one has lasted long enough to be real."""
    since_h, before = suspects.pop(reading.quantity, (reading.time_h, surprise))
    if not 1 / 4 < surprise / before < 4:
        since_h = reading.time_h
    if reading.time_h - since_h >= _CONFIRM_AFTER_H:
        return before
    suspects[reading.quantity] = (since_h, surprise)
    return None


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
    """The weighted mean and its sd of the readings near their median, and those readings."""
    if len(readings) == 1:
        return *_transform(readings[0]), readings
    scaled = [(reading, *_transform(reading)) for reading in readings]
    middle = statistics.median_low(value for _, value, _ in scaled)
    near = [(reading, v, sd**-2) for reading, v, sd in scaled if not _is_spike(v - middle, sd)]
    precision = sum(weight for *_, weight in near)
    mean = sum(value * weight for _, value, weight in near) / precision
    precision *= min(_MOST_INDEPENDENT / len(near), 1)
    return mean, precision**-0.5, [reading for reading, *_ in near]
