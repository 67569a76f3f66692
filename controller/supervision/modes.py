"""Decides whether the law may have the LEDs, and limits what it asks for."""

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
        self._limits, self._patience = limits, patience
        self._parameters = parameters
        self._inverse = Inverse(parameters)

    def decide(self, situation: Situation, reading_age_h: float) -> Decision:
        if reading_age_h > self._patience.hold_after_h:
            never = reading_age_h == np.inf
            return self._hold(situation, "no reading yet" if never else "readings have stopped")
        biomass_g_l = situation.estimate.biomass_g_l
        exhausted = self._parameters.glucose_share(biomass_g_l) > _EXHAUSTED_GLUCOSE_SHARE
        # A strain that is being crowded out keeps its light, which is its only chance.
        if exhausted and (biomass_g_l > situation.reference_g_l[0]).all():
            return Decision(np.zeros(2), Mode.DARK, "the culture has outgrown its glucose")
        try:
            light = self._checked(self.law.decide(situation), biomass_g_l, situation)
        except Exception as error:  # whatever is wrong with a law, the culture needs its light
            fault = f"the control law failed: {error or type(error).__name__}"
            return self._hold(situation, fault)._replace(law_fault=fault)
        if reading_age_h > self._patience.stale_after_h:
            return Decision(light, Mode.COASTING, "readings are stale")
        return Decision(light, Mode.TRACKING)

    def _checked(self, asked: Array, biomass_g_l: Array, situation: Situation) -> Array:
        if asked.shape != (2,) or not np.isfinite(asked).all():
            raise ArithmeticError(f"it asked for the light {asked}")
        light: Array = np.minimum(np.maximum(asked, 0.0), self._limits)
        overgrown = biomass_g_l > OVERGROWN * situation.reference_g_l.max(axis=0)
        if overgrown.any() and (overgrown & (light > 1.1 * self._holding(situation))).any():
            raise ValueError("it asked an overgrown strain to grow")
        return light

    def _holding(self, situation: Situation) -> Array:
        return self._inverse.light(self._parameters.dilution_per_h, situation.estimate)

    def _hold(self, situation: Situation, reason: str) -> Decision:
        return Decision(np.minimum(self._holding(situation), self._limits), Mode.HOLDING, reason)
