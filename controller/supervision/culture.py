"""Watches the culture itself, once a period."""

import math
from collections import deque
from typing import NamedTuple

from controller.calibration.light import COLOURS
from controller.laws.interface import Situation
from controller.supervision.alarms import Alarms
from controller.supervision.modes import OVERGROWN
from sim_plant.arrays import Array
from sim_plant.model import holding_light
from sim_plant.parameters import Parameters

_WASHED_OUT = 0.25
# Windows, in turnovers of the reactor's volume: 4 h and 12 h at the paper's dilution rate.
_TREND_TURNOVERS = 0.6
_SATURATION_TURNOVERS = 1.8
_GLUCOSE_LIMITED_SHARE = 0.9


class _Moment(NamedTuple):
    log_biomass: float
    light: float
    wanted_g_l: float


class CultureWatch:
    def __init__(self, parameters: Parameters, limits: Array, alarms: Alarms) -> None:
        self._parameters, self._limits, self._alarms = parameters, limits.tolist(), alarms
        self._holding = holding_light(parameters).tolist()
        self._washout = parameters.dilution_per_h * parameters.period_h
        self._trend_periods = max(round(_TREND_TURNOVERS / self._washout), 3)
        self._long_periods = max(round(_SATURATION_TURNOVERS / self._washout), 6)
        self._histories = [deque[_Moment](maxlen=self._long_periods) for _ in COLOURS]

    def check(self, situation: Situation, light: tuple[float, float]) -> None:
        """`light` is what applies from now on."""
        biomass_g_l = situation.estimate.biomass_g_l
        fed = bool(self._parameters.glucose_share(biomass_g_l) < _GLUCOSE_LIMITED_SHARE)
        for strain, history in enumerate(self._histories):
            now, wanted = float(biomass_g_l[strain]), float(situation.reference_g_l[0, strain])
            if len(history) >= self._trend_periods:
                self._check_strain(strain, now, wanted, fed)
            history.append(_Moment(math.log(now), light[strain], wanted))

    def interrupt(self) -> None:
        """Periods were missed, so the trends start again."""
        for history in self._histories:
            history.clear()

    def _check_strain(self, strain: int, now_g_l: float, wanted_g_l: float, fed: bool) -> None:
        name, colour, history = f"b{strain + 1}", COLOURS[strain], self._histories[strain]
        recent = list(history)[-self._trend_periods :]
        # -1 is the fall in darkness, and 0 is steady.
        trend = (math.log(now_g_l) - recent[0].log_biomass) / (self._washout * len(recent))
        ratio, nearly_full = now_g_l / wanted_g_l, 0.95 * self._limits[strain]
        state = f"{name} is at {now_g_l:.3g} g/L against a reference of {wanted_g_l:.3g}"
        latch = self._alarms.latch

        # A reference that has only just moved has not been missed yet.
        lately_wanted_g_l = [wanted_g_l, *(moment.wanted_g_l for moment in recent)]
        washing_out = now_g_l < _WASHED_OUT * min(lately_wanted_g_l) and trend < -0.1
        latch(f"washout.{name}", f"{state}, and falling", raised=washing_out, cleared=ratio > 0.5)
        overgrown = now_g_l > OVERGROWN * max(lately_wanted_g_l) and trend > -0.2
        message = f"{state}, and not coming down"
        latch(f"overgrowth.{name}", message, raised=overgrown, cleared=ratio < 1.2)

        full = len(history) == history.maxlen and all(m.light >= nearly_full for m in history)
        latch(
            f"saturation.{colour}",
            f"the {colour} LED has been at its limit for "
            f"{len(history) * self._parameters.period_h:g} h, and {state}",
            raised=full and trend < 1,
            cleared=recent[-1].light < nearly_full,
        )

        ignores_light = fed and trend < -0.2 and all(m.light >= nearly_full for m in recent)
        in_dark = all(m.light < 0.1 * self._holding[strain] for m in recent)
        symptom = (
            f"falls in full {colour} light: a dead LED, or swapped channels"
            if ignores_light
            else f"grows with no {colour} light: an escape mutant, stray light, or swapped channels"
        )
        latch(
            f"unresponsive.{name}",
            f"{name} {symptom}",
            raised=ignores_light or (in_dark and trend > -0.2),
            cleared=0.9 < ratio < 1.1,
        )
