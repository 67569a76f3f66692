"""Decides whether the law may have the LEDs, and limits what it asks for."""

import math
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from controller.laws.interface import Law, Situation
from controller.laws.inverse import Inverse
from sim_plant.arrays import Array
from sim_plant.parameters import Parameters

OVERGROWN = 1.5
"""Times the reference. No law may ask a strain that is above this to grow."""

_EXHAUSTED_GLUCOSE_SHARE = 0.98


class Mode(StrEnum):
    TRACKING = "tracking"
    COASTING = "coasting"
    HOLDING = "holding"
    DARK = "dark"
    OFFLINE = "offline"
    """Only in the journal, for a period that passed while the loop was not running."""


class Decision(NamedTuple):
    light: Array
    mode: Mode
    reason: str = ""
    law_fault: str | None = None


class Patience(NamedTuple):
    """Ages of the newest reading."""

    stale_after_h: float
    hold_after_h: float

    @classmethod
    def of(
        cls, period_h: float, stale_h: float | None = None, hold_h: float | None = None
    ) -> "Patience":
        stale_h = stale_h or 2.5 * max(period_h, 1.0)
        return cls(stale_h, hold_h or stale_h + 6)


class Supervisor:
    def __init__(self, law: Law, parameters: Parameters, limits: Array, patience: Patience) -> None:
        self.law = law
        self._limits, self._patience = limits.tolist(), patience
        self._dilution_per_h = parameters.dilution_per_h
        self._glucose_shares = parameters.glucose_share(np.eye(2)).tolist()
        self._inverse = Inverse(parameters)

    def decide(self, situation: Situation, reading_age_h: float) -> Decision:
        if reading_age_h > self._patience.hold_after_h:
            never = reading_age_h == math.inf
            return self._hold(situation, "no reading yet" if never else "readings have stopped")
        b1, b2 = map(math.exp, situation.estimate.log_biomass.tolist())
        b1_refs, b2_refs = situation.reference_g_l.T.tolist()
        glucose_share = b1 * self._glucose_shares[0] + b2 * self._glucose_shares[1]
        # A strain that is being crowded out keeps its light, which is its only chance.
        if glucose_share > _EXHAUSTED_GLUCOSE_SHARE and b1 > b1_refs[0] and b2 > b2_refs[0]:
            return Decision(np.zeros(2), Mode.DARK, "the culture has outgrown its glucose")
        overgrown = [b1 > OVERGROWN * max(b1_refs), b2 > OVERGROWN * max(b2_refs)]
        try:
            light = self._limited(self.law.decide(situation))
            if any(overgrown) and (light > 1.1 * self._holding(situation))[overgrown].any():
                raise ValueError("it asked an overgrown strain to grow")
        except Exception as error:  # whatever is wrong with a law, the culture needs its light
            fault = f"the control law failed: {error or type(error).__name__}"
            return self._hold(situation, fault)._replace(law_fault=fault)
        if reading_age_h > self._patience.stale_after_h:
            return Decision(light, Mode.COASTING, "readings are stale")
        return Decision(light, Mode.TRACKING)

    def _limited(self, asked: Array) -> Array:
        (blue, red), (most_blue, most_red) = asked.tolist(), self._limits
        if not math.isfinite(blue + red):
            raise ArithmeticError(f"it asked for the light {asked}")
        return np.array([min(max(blue, 0.0), most_blue), min(max(red, 0.0), most_red)])

    def _holding(self, situation: Situation) -> Array:
        return self._inverse.light(self._dilution_per_h, situation.estimate)

    def _hold(self, situation: Situation, reason: str) -> Decision:
        return Decision(np.minimum(self._holding(situation), self._limits), Mode.HOLDING, reason)
