"""One episode through the real loop, with its journal in memory."""

import contextlib
import time
from dataclasses import dataclass
from typing import NamedTuple

from controller.config import Config
from controller.connect import make_clock, make_driver
from controller.journal.reader import JournalReader
from controller.journal.writer import Journal
from controller.laws.interface import Law, Situation
from controller.loop import Loop
from controller.plan import Plan, make_plan
from controller.policy_file import PolicyFile
from controller.summary import tracking_error
from controller.timekeeping import Timeline
from sim_plant.arrays import Array
from sim_plant.scenarios import Scenario


class Outcome(NamedTuple):
    naae: float
    seconds_per_decision: float
    """In the law alone. The estimator is common to all of them."""
    law_faults: int


class _Timed(Law):
    def __init__(self, law: Law) -> None:
        self._law, self.preview_periods = law, law.preview_periods
        self.seconds, self.decisions = 0.0, 0

    def decide(self, situation: Situation) -> Array:
        began_s = time.thread_time()
        try:
            return self._law.decide(situation)
        finally:
            self.seconds += time.thread_time() - began_s
            self.decisions += 1


@dataclass(frozen=True)
class _TimedPlan(Plan):
    timed: _Timed

    def new_law(self) -> Law:
        return self.timed


def run_episode(config: Config, policy: PolicyFile, scenario: Scenario | None = None) -> Outcome:
    plain = make_plan(config, policy, scenario)
    plan = _TimedPlan(**vars(plain), timed=_Timed(plain.new_law()))
    clock = make_clock(config)
    with make_driver(plan, clock) as driver, contextlib.closing(Journal(None)) as journal:
        Loop(plan, driver, Timeline(clock), journal).run()
        journal.flush()
        written = JournalReader(journal.connection)
        tracking = tracking_error(written.periods())
        faults = sum(
            (event.kind, event.name) == ("alarm", "law_fault") for event in written.events()
        )
    assert tracking is not None
    return Outcome(tracking.naae, plan.timed.seconds / max(plan.timed.decisions, 1), faults)
