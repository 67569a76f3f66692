"""Fuses readings at their own sample times, however late or out of order they come."""

import bisect
import itertools
import math
from collections.abc import Iterable
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controller.estimation import filter as kalman
from controller.estimation.estimate import Estimate, Observation
from controller.estimation.fusion import Fusion, ratio_is_assumed
from controller.estimation.trust import Trust
from sim_plant.arrays import Array
from sim_plant.kernel import Kernel
from sim_plant.parameters import Parameters

MEMORY_H = 72.0
"""A reading counts if it comes within this time of its sample: a plate count over a weekend."""

_TIME = itemgetter(0)
_DARK = (0.0, 0.0)


def on_grid(time_h: float) -> float:
    """Rounded to 36 µs, so that times which differ only by arithmetic compare equal."""
    return round(time_h * 1e8) / 1e8


class _Snapshot(NamedTuple):
    time_h: float
    belief: Array | None
    """From every reading up to and including `time_h`; none before the first."""
    trusts: dict[str, Trust]


class Estimator:
    """Keeps a snapshot at each period's start. A late reading rewinds to the one before it.

    The estimate so depends on what was measured, and not on when each result arrived.
    """

    def __init__(self, parameters: Parameters, guess_g_l: ArrayLike) -> None:
        """`guess_g_l` stands for whatever the readings have not shown yet."""
        self._period_h = parameters.period_h
        self._fusion = Fusion(parameters, guess_g_l)
        self._predict = Kernel(kalman.predict_function())
        self._summary = Kernel(kalman.summary_function())
        self._predict.inputs[-1][:] = self._summary.inputs[-1][:] = parameters.vector()
        self._summary.inputs[-2][:] = self._period_h
        self._snapshots = [_Snapshot(-self._period_h, None, {})]
        self._observations: list[Observation] = []
        self._lights: list[tuple[float, tuple[float, float]]] = []
        self._rejected: set[Observation] = set()
        self._newly_rejected: list[Observation] = []

    @property
    def settled_h(self) -> float:
        """Readings sampled up to this time can no longer be taken in."""
        return self._snapshots[0].time_h

    def guess(self, biomass_g_l: ArrayLike) -> None:
        """Replace `guess_g_l`, before the first reading."""
        self._fusion.log_guess = np.log(biomass_g_l)

    def observe(self, observation: Observation) -> None:
        if keep := bisect.bisect_left(self._snapshots, observation.time_h, key=_TIME):
            bisect.insort(self._observations, observation)
            del self._snapshots[keep:]

    def illuminate(self, time_h: float, light: Iterable[float]) -> None:
        """The device confirmed this light from `time_h` on."""
        blue, red = light
        bisect.insort(self._lights, (time_h, (blue, red)), key=_TIME)
        del self._snapshots[bisect.bisect_right(self._snapshots, time_h, 1, key=_TIME) :]

    def light_at(self, time_h: float) -> tuple[float, float]:
        index = bisect.bisect_right(self._lights, time_h, key=_TIME)
        return self._lights[index - 1][1] if index else _DARK

    def estimate(self, time_h: float) -> Estimate:
        latest = self._snapshots[bisect.bisect_right(self._snapshots, time_h, 1, key=_TIME) - 1]
        period = round(latest.time_h / self._period_h) + 1
        while (next_h := on_grid(period * self._period_h)) <= time_h:
            latest = self._advance(latest, next_h)
            self._snapshots.append(latest)
            period += 1
        if time_h > latest.time_h:
            latest = self._advance(latest, time_h)
        if time_h - MEMORY_H > self._snapshots[0].time_h:
            self._forget(time_h - MEMORY_H)
        belief = self._fusion.prior() if latest.belief is None else latest.belief
        fields = [out[0].copy() for out in self._summary.peek(belief)]
        return Estimate._make((*fields, ratio_is_assumed(latest.trusts)))

    def take_rejected(self) -> list[Observation]:
        """The readings that `estimate` has set aside as spikes since the last call."""
        rejected, self._newly_rejected = self._newly_rejected, []
        return rejected

    def under(self, parameters: Parameters, guess_g_l: ArrayLike) -> "Estimator":
        """An estimator for another model, from the same readings and light."""
        other = Estimator(parameters, guess_g_l)
        other._snapshots = [_Snapshot(self.settled_h, None, {})]
        other._observations, other._lights = list(self._observations), list(self._lights)
        other._rejected = set(self._rejected)
        return other

    def save(self) -> dict[str, Any]:
        """The settled past. After `restore`, give it the readings and light since `settled_h`."""
        time_h, belief, trusts = self._snapshots[0]
        packed = None if belief is None else belief.ravel().tolist()
        return {"time_h": time_h, "belief": packed, "trusts": trusts}

    def restore(self, saved: dict[str, Any]) -> None:
        belief = None if saved["belief"] is None else np.array(saved["belief"])
        trusts = {quantity: Trust(*fields) for quantity, fields in saved["trusts"].items()}
        self._snapshots = [_Snapshot(saved["time_h"], belief, trusts)]

    def _advance(self, start: _Snapshot, until_h: float) -> _Snapshot:
        time_h, belief, trusts = start.time_h, start.belief, dict(start.trusts)
        first = bisect.bisect_right(self._observations, time_h, key=_TIME)
        last = bisect.bisect_right(self._observations, until_h, first, key=_TIME)
        for _, group in itertools.groupby(self._observations[first:last], key=_minute):
            batch = list(group)
            sampled_h = sum(map(_TIME, batch)) / len(batch)
            belief = self._coast(belief, time_h, sampled_h)
            belief, rejected = self._fusion.fuse(belief, batch, trusts)
            for spike in rejected:
                if spike not in self._rejected:
                    self._rejected.add(spike)
                    self._newly_rejected.append(spike)
            time_h = sampled_h
        if time_h < until_h:
            belief = self._coast(belief, time_h, until_h)
        # Failed arithmetic spreads to the weights and would stay, so the filter starts afresh.
        sound = belief is not None and math.isfinite(belief.item(0))
        return _Snapshot(until_h, belief if sound else None, trusts)

    def _coast(self, belief: Array | None, time_h: float, until_h: float) -> Array | None:
        while belief is not None and until_h - time_h > 1e-7:
            index = bisect.bisect_right(self._lights, time_h, key=_TIME)
            change_h = self._lights[index][0] if index < len(self._lights) else math.inf
            end_h = min(until_h, change_h, time_h + 1)
            if end_h - time_h > 1e-7:
                light = self._lights[index - 1][1] if index else _DARK
                belief = self._predict.peek(belief, light, end_h - time_h)[0].copy()
            time_h = end_h
        return belief

    def _forget(self, before_h: float) -> None:
        if (settled := bisect.bisect_right(self._snapshots, before_h, key=_TIME) - 1) > 0:
            del self._snapshots[:settled]
            old = bisect.bisect_right(self._observations, self.settled_h, key=_TIME)
            self._rejected.difference_update(self._observations[:old])
            del self._observations[:old]
            del self._lights[
                : max(bisect.bisect_right(self._lights, self.settled_h, key=_TIME) - 1, 0)
            ]


def _minute(observation: Observation) -> int:
    return math.ceil(observation.time_h * 60 - 1e-5)
