"""Runs through the real loop on a simulated plant that can be made to misbehave."""

import csv
import io
import subprocess
import sys
from dataclasses import dataclass

import numpy as np

from controller.config import Config
from controller.journal.reader import read_journal
from controller.plan import make_plan
from controller.session import run_session
from drivers.clock import VirtualClock
from drivers.interface import LinkError
from drivers.sim import SimDriver
from sim_plant.culture import Culture

CONTROLLER = [sys.executable, "-m", "controller"]


def controller(*arguments, **options):
    command = [*CONTROLLER, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def exported(run_dir):
    return list(csv.DictReader(io.StringIO(controller("export", run_dir).stdout)))


class FaultyPlant(SimDriver):
    """`script` is a list of (hour, action). Each action gets the plant once its hour has come."""

    def __init__(self, plan, clock, script=()):
        culture = Culture(plan.scenario, plan.parameters, plan.config.plant.seed)
        super().__init__(culture, clock, plan.parameters.light_max)
        self.script = sorted(script, key=lambda entry: entry[0])
        self.distort = lambda readings: readings
        self.wiring = lambda levels: levels
        self.link_up = True
        self.blackout_s = None
        self.announced = []
        self.brightest = np.zeros(2)

    @property
    def connected(self):
        return self.link_up

    def read(self):
        self._catch_up()
        while self.script and self.script[0][0] <= self.culture.time_h + 1e-6:
            self.script.pop(0)[1](self)
        readings = super().read()
        return self.distort(readings) if self.link_up else []

    def set_light(self, levels, ttl_s):
        if not self.link_up:
            raise LinkError("the cable is out")
        self.brightest = np.maximum(self.brightest, self._full_scale * levels)
        super().set_light(self.wiring(levels), ttl_s)
        return levels

    def reboot(self):
        super().set_light((0, 0), 1)
        self.blackout_s = self._clock.now_s()

    def take_blackout(self):
        blackout_s, self.blackout_s = self.blackout_s, None
        return blackout_s

    def announce(self, subject, message):
        if subject == "alarm":
            self.announced.append(message)


def setting(**attributes):
    return lambda plant: vars(plant).update(attributes)


@dataclass
class Record:
    periods: list
    events: list
    readings: list
    lights: list
    plant: FaultyPlant = None

    @classmethod
    def of(cls, run_dir, plant=None):
        with read_journal(run_dir) as journal:
            tables = journal.periods, journal.events, journal.readings, journal.lights
            return cls(*(list(table()) for table in tables), plant)

    def times(self, kind, name):
        return [event.time_h for event in self.events if (event.kind, event.name) == (kind, name)]

    def names(self, kind):
        return [event.name for event in self.events if event.kind == kind]

    def worst_error(self, from_h, to_h=np.inf):
        rows = [row for row in self.periods if from_h <= row.time_h <= to_h]
        return max(max(abs(r.b1_true / r.b1_ref - 1), abs(r.b2_true / r.b2_ref - 1)) for r in rows)


def assert_alike(ours, theirs, tolerance):
    """Two runs' periods, apart from their wall-clock times."""
    assert [row.mode for row in ours] == [row.mode for row in theirs]
    numbers = [
        np.array([row._replace(timestamp=0, mode=0) for row in rows], dtype=float)
        for rows in (ours, theirs)
    ]
    np.testing.assert_allclose(*numbers, rtol=tolerance, atol=tolerance / 10)


def plan_for(hours=48, scenario="hold", seed=1, **tables):
    plant = {"kind": "sim", "scenario": scenario, "seed": seed}
    return make_plan(Config.model_validate({"plant": plant, "run": {"hours": hours}, **tables}))


def run(run_dir, script=(), plan=None, **settings):
    plan, clock = plan or plan_for(**settings), VirtualClock()
    plant = FaultyPlant(plan, clock, script)
    run_session(plan, run_dir, device=(plant, clock))
    return Record.of(run_dir, plant)
