"""The control loop. It is given its clock and its driver, and never asks what they are."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from controller.estimation.estimate import Estimate, Observation
from controller.estimation.estimator import Estimator, on_grid
from controller.intake import Intake
from controller.journal.reader import JournalReader
from controller.journal.records import UNUSED_FLAGS, Event, LightChange, Period, StoredReading
from controller.journal.writer import Journal
from controller.laws.interface import Situation
from controller.lights import Lights
from controller.plan import Plan
from controller.supervision.alarms import Alarms
from controller.supervision.culture import CultureWatch
from controller.supervision.modes import Decision, Mode, Patience, Supervisor
from controller.timekeeping import Timeline, timestamp
from drivers.interface import Driver, Reading


class Loop:
    def __init__(
        self,
        plan: Plan,
        driver: Driver,
        timeline: Timeline,
        journal: Journal,
        on_event: Callable[[Event], None] = lambda event: None,
    ) -> None:
        self.driver, self.timeline, self.journal = driver, timeline, journal
        self._on_event = on_event
        self.reference = plan.reference
        self.period = 0
        """The next one to begin."""
        self.mode: Mode | None = None
        self.finished = False
        self.alarms = Alarms(self.record)
        limits = plan.config.supervision
        self._patience = Patience.of(
            plan.parameters.period_h, limits.stale_after_h, limits.hold_after_h
        )
        self.intake = Intake(
            plan.sensors,
            self._patience.stale_after_h,
            self.alarms,
            self._take_reading,
            lambda name, message: self.record("notice", name, message),
        )
        self.lights = Lights(driver, plan.leds, plan.lease_s, timeline, self._take_light)
        self._estimator = Estimator(plan.parameters, plan.reference.at(0)[0])
        self.plan = plan
        self.adopt(plan)

    def run(self, carry_on: Callable[[], bool] = lambda: True) -> None:
        """Until the run's end, or until `carry_on`, which is asked between steps, says no."""
        while True:
            self.receive(self.driver.read())
            while not self.finished and self.timeline.now_h() >= self._start_h(self.period):
                self._tick()
                # A dead link can outlast a fast period, and must not starve the steps below.
                if self.mode != Mode.OFFLINE:
                    break
            if self.finished:
                return
            self.lights.maintain()
            self.alarms.set("lost_link", self.lights.link_fault)
            if not carry_on():
                return
            self.timeline.sleep_towards(min(self._start_h(self.period), self.lights.due_h))

    def receive(self, readings: list[Reading]) -> None:
        now_h = self.timeline.now_h()
        for quantity, value, sampled_at_s in readings:
            self.intake.take(quantity, value, self.timeline.to_h(sampled_at_s), now_h)

    def _tick(self) -> None:
        """One period, from the readings that have come in to its row in the journal."""
        start_h, now_h = self._start_h(self.period), self.timeline.now_h()
        is_last = start_h == self.plan.hours
        if not is_last and now_h >= self._start_h(self.period + 1):
            self._skip(start_h)
            return
        true_biomass = self.driver.true_biomass_g_l()

        measured = self.intake.close_period(now_h)
        estimate = self._estimator.estimate(now_h)
        if is_last:
            # Whoever ends the run turns the LEDs off, as on every other way out.
            self.finished, light = True, (0.0, 0.0)
            self._enter(Mode.DARK, "the run has ended")
        else:
            steps = np.arange(self._supervisor.law.preview_periods + 1)
            reference = self.reference.at(now_h + steps * self.plan.parameters.period_h)
            situation = Situation(start_h, estimate, reference, measured)
            decision = self._supervisor.decide(situation, self.intake.age_h(now_h))
            self.lights.request(decision.light, self._limits)
            self.lights.maintain()
            light = self.lights.average
            self._review(situation, decision)
        row = self._write_row(start_h, estimate, measured, light, true_biomass)
        self.driver.announce("telemetry", row.exported(simulated=true_biomass is not None))

    def _review(self, situation: Situation, decision: Decision) -> None:
        if self.lights.link_fault and not any(self.lights.applied):
            self._enter(Mode.DARK, "the link is down, and no lease is running")
        else:
            self._enter(decision.mode, decision.reason)
        self.alarms.set("law_fault", decision.law_fault)
        if self.intake.last_reading_h is not None:
            self._culture_watch.check(situation, self.lights.average)

    def _skip(self, start_h: float) -> None:
        """A period that passed unattended still gets its row, with the light that it had."""
        self._enter(Mode.OFFLINE, "the loop was not running")
        self._culture_watch.interrupt()
        estimate = self._estimator.estimate(start_h)
        self._write_row(start_h, estimate, {}, self._estimator.light_at(start_h), None)

    def _write_row(
        self,
        time_h: float,
        estimate: Estimate,
        measured: dict[str, float],
        light: tuple[float, float],
        true_biomass: tuple[float, float] | None,
    ) -> Period:
        unknown = (None, None)
        informed = self.intake.last_reading_h is not None
        b1, b2 = measured.get("b1"), measured.get("b2")
        row = Period._make(
            (
                *(self.period, time_h, timestamp(), *self.reference.at(time_h)[0].tolist(), b1, b2),
                *(estimate.biomass_g_l.tolist() if informed else unknown),
                *(*light, str(self.mode), *(true_biomass or unknown)),
                *(estimate.reported_log_sd.tolist() if informed else unknown),
                len(self._estimator.take_rejected()),
            )
        )
        self.journal.add(row)
        self.period += 1
        return row

    def adopt(self, plan: Plan) -> None:
        """Carry on under another law or model, with the same period and the same readings."""
        law, self._limits = plan.new_law(), plan.light_limits
        self._supervisor = Supervisor(law, plan.parameters, self._limits, self._patience)
        self._culture_watch = CultureWatch(plan.parameters, self._limits, self.alarms)
        if plan.parameters != self.plan.parameters:
            self._estimator = self._estimator.under(plan.parameters, self.reference.at(0)[0])
        self.plan = plan

    def record(self, kind: str, name: str, message: str) -> None:
        event = Event(self.timeline.now_h(), timestamp(), kind, name, message)
        self.journal.add(event)
        self._on_event(event)

    def save(self) -> dict[str, Any]:
        return {
            "time_h": self.timeline.now_h(),
            "period": self.period,
            "mode": self.mode,
            "alarms": dict(self.alarms.active),
            "wanted_light": self.lights.wanted,
            "estimator": self._estimator.save(),
            "law": self._supervisor.law.save(),
            "intake": self.intake.save(),
            "lights": self.lights.save(),
            "driver": self.driver.save(),
        }

    def restore(
        self, saved: dict[str, Any], past: JournalReader, *, same_law: bool, same_model: bool
    ) -> None:
        """Carry on from `save`, given the journal that was flushed with it."""
        self.period, self.mode = saved["period"], saved["mode"] and Mode(saved["mode"])
        self.alarms.active = saved["alarms"]
        self._estimator.restore(saved["estimator"] | ({} if same_model else {"belief": None}))
        for reading in past.readings(self._estimator.settled_h):
            self._observe(reading)
        for time_h, *light in past.lights(self._estimator.settled_h):
            self._estimator.illuminate(time_h, light)
        self._estimator.estimate(saved["time_h"])
        self._estimator.take_rejected()
        if same_law:
            self._supervisor.law.restore(saved["law"])
        self.intake.restore(saved["intake"], self.timeline.now_h())
        self.lights.restore(saved["lights"])
        self.lights.request(np.array(saved["wanted_light"]), self._limits)

    def _start_h(self, period: int) -> float:
        return min(on_grid(period * self.plan.parameters.period_h), self.plan.hours or math.inf)

    def _enter(self, mode: Mode, reason: str) -> None:
        if mode != self.mode:
            self.mode = mode
            self.record("mode", mode, reason)

    def _take_reading(self, reading: StoredReading) -> None:
        self.journal.add(reading)
        self._observe(reading)

    def _observe(self, reading: StoredReading) -> None:
        if reading.flag not in UNUSED_FLAGS:
            self._estimator.observe(Observation(*reading[:4]))

    def _take_light(self, change: LightChange) -> None:
        self.journal.add(change)
        self._estimator.illuminate(change.time_h, change[1:])
