"""Keeps the LEDs at the light that is wanted: leases, retries and dithering."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from controller.calibration.light import Led
from controller.journal.records import LightChange
from controller.timekeeping import Timeline
from drivers.interface import DARK, Driver, Levels, LinkError
from sim_plant.arrays import Array

Pair = tuple[float, float]

# Nine renewals in a row can fail before the LEDs go dark.
_RENEWALS_PER_LEASE = 10
_RETRIES_PER_LEASE = 300
_QUICKEST_S = 0.1
_COARSE_STEP = 1e-4
# The cells smooth light over about three minutes.
_DITHER_EVERY_H = 1 / 60


class Lights:
    """Reports every change of the light that the culture gets to `on_change`, with its time."""

    def __init__(
        self,
        driver: Driver,
        leds: tuple[Led, Led],
        lease_s: float,
        timeline: Timeline,
        on_change: Callable[[LightChange], None],
    ) -> None:
        self._driver, self._leds, self._lease_s = driver, leds, lease_s
        self._timeline, self._on_change = timeline, on_change
        self.wanted: Pair = (0.0, 0.0)
        self.applied: Pair = (0.0, 0.0)
        self.link_fault: str | None = None
        self.due_h = math.inf
        """When `maintain` next has work to do."""
        self._limits: Pair = (math.inf, math.inf)
        self._lease_ends_h = math.inf
        self._confirmed_h = -math.inf
        self._owed = DARK
        self._was_connected = True

    @property
    def average(self) -> Pair:
        """The light from now on, over a dither's swings."""
        return self.wanted if self._dithers and not self.link_fault else self.applied

    def request(self, light: Array, limits: Array) -> None:
        """`maintain` sends it. Neither `light` nor any swing of its dither will pass `limits`."""
        self.wanted = tuple(np.minimum(light, limits).tolist())
        self._limits = tuple(limits.tolist())
        self.due_h = -math.inf

    def maintain(self) -> None:
        if (dark_at_s := self._driver.take_blackout()) is not None:
            # One from before the last confirmation has been put right already.
            if (dark_at_h := self._timeline.to_h(dark_at_s)) >= self._confirmed_h:
                self._apply(dark_at_h, DARK)
            self.due_h = -math.inf
        connected = self._driver.connected
        if connected != self._was_connected or self._timeline.now_h() >= self.due_h:
            self._was_connected = connected
            self._send()

    def off(self) -> bool:
        """Whether the device confirmed the darkness."""
        self.due_h = math.inf
        try:
            self._driver.off()
        except LinkError:
            return False
        self._expire()
        self._apply(self._timeline.now_h(), DARK)
        self._lease_ends_h = math.inf
        return True

    def save(self) -> dict[str, Any]:
        ends_h = self._lease_ends_h if math.isfinite(self._lease_ends_h) else None
        return {"applied": self.applied, "lease_ends_h": ends_h}

    def restore(self, saved: dict[str, Any]) -> None:
        self.applied = tuple(saved["applied"])
        self._lease_ends_h = math.inf if saved["lease_ends_h"] is None else saved["lease_ends_h"]
        self._expire()

    @property
    def _dithers(self) -> bool:
        return self._driver.level_step > _COARSE_STEP

    def _send(self) -> None:
        (blue, red), timeline = self._leds, self._timeline
        target = Levels(blue.level(self.wanted[0]), red.level(self.wanted[1]))
        levels = Levels(*map(self._nearest_step, target, self._owed, self._leds, self._limits))
        lease_h = self._lease_s / timeline.seconds_per_h
        self._expire()
        try:
            confirmed = self._driver.set_light(levels, self._lease_s)
        except LinkError as error:
            self.link_fault, wait_h = str(error), lease_h / _RETRIES_PER_LEASE
            self._expire()
        else:
            self.link_fault, wait_h = None, lease_h / _RENEWALS_PER_LEASE
            self._confirmed_h = timeline.now_h()
            self._apply(self._confirmed_h, confirmed)
            self._lease_ends_h = self._confirmed_h + lease_h
            if self._dithers:
                step, wait_h = self._driver.level_step, min(wait_h, _DITHER_EVERY_H)
                debts = (
                    owed + aim - got
                    for owed, aim, got in zip(self._owed, target, confirmed, strict=True)
                )
                self._owed = Levels(*(min(max(debt, -step / 2), step / 2) for debt in debts))
        self.due_h = timeline.now_h() + max(wait_h, _QUICKEST_S / timeline.seconds_per_h)

    def _nearest_step(self, level: float, owed: float, led: Led, limit: float) -> float:
        """A level that the LED can make. What rounding leaves over is made up next time."""
        if level == 0 or not (step := self._driver.level_step):
            return level
        most = math.floor(led.level(limit) / step + 1e-9)
        return min(max(min(round((level + owed) / step), most), 0) * step, 1.0)

    def _expire(self) -> None:
        if self._timeline.now_h() > self._lease_ends_h:
            self._apply(self._lease_ends_h, DARK)
            self._lease_ends_h = math.inf

    def _apply(self, time_h: float, levels: Levels) -> None:
        light = self._leds[0].irradiance(levels.blue), self._leds[1].irradiance(levels.red)
        if light != self.applied:
            self.applied = light
            self._on_change(LightChange(round(time_h, 8), *light))
