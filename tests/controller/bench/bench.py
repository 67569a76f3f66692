"""An emulated bench in the test's process, and the real `controller` command in another."""

import contextlib
import os
import subprocess
import sys

from controller.bench.emulate import as_toml
from controller.bench.rig import SENSOR_PHASE_H, BenchRig
from controller.journal.reader import read_journal
from controller.reference import Reference
from drivers.interface import DARK
from sim_plant.parameters import Parameters
from sim_plant.scenarios import SCENARIOS
from tests.waiting import wait_until

HOLD = Reference(setpoint=(3, 4))
CONTROLLER = (sys.executable, "-m", "controller")
PATIENCE_S = 180


class WatchedRig(BenchRig):
    """Keeps every pair of levels that it applied."""

    def __init__(self, speed=1, scenario="hold", seed=1, **options):
        super().__init__(SCENARIOS[scenario], Parameters(), seed, speed, **options)
        self.applied = []

    def set_light(self, levels, ttl_s):
        self.applied.append(super().set_light(levels, ttl_s))
        return self.applied[-1]

    @property
    def hours(self):
        return self._culture.time_h - SENSOR_PHASE_H

    @property
    def hourly_g_l(self):
        return self._culture.hourly_g_l

    def wait_until_lit(self):
        wait_until(lambda: self.levels != DARK, "light", PATIENCE_S)

    def wait_until_hour(self, hour):
        wait_until(lambda: self.hours >= hour, f"hour {hour}", PATIENCE_S)


class Command:
    def __init__(self, words, folder, log, **options):
        self._log = log
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                words, cwd=folder, stdin=subprocess.PIPE, stdout=output, stderr=output, **options
            )

    @property
    def output(self):
        return self._log.read_text()

    def type(self, *lines):
        self.process.stdin.write("".join(f"{line}\n" for line in lines).encode())
        self.process.stdin.flush()

    def wait_for(self, text):
        wait_until(lambda: self.process.poll() is not None or text in self.output, text, PATIENCE_S)
        assert text in self.output

    def ends_with(self, status):
        """Returns all that it printed."""
        self.process.stdin.close()
        assert self.process.wait(PATIENCE_S) == status, self.output
        assert "Traceback" not in self.output
        return self.output

    def close(self):
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(BrokenPipeError):
            self.process.stdin.close()


class Bench(contextlib.ExitStack):
    """A folder to work in. What is started in it ends with the test."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.port = folder, folder / "port"
        self.serial = {"kind": "serial", "port": str(self.port)}
        self._count = 0

    def configure(self, plant=None, changes=None, more=""):
        """A change to None leaves that table out."""
        tables = {
            "plant": plant or self.serial,
            "reference": {"setpoint": [3, 4]},
            "light.blue": {"full_scale": "10 W/m2"},
            "light.red": {"full_scale": "5 uW/cm2"},
        } | (changes or {})
        text = as_toml({name: table for name, table in tables.items() if table is not None})
        (self.folder / "bench.toml").write_text(text + more)

    def start(self, *words, program=CONTROLLER, **variables):
        self._count += 1
        log = self.folder / f"command{self._count}.log"
        environment = os.environ | {"PYTHONUNBUFFERED": "1"} | variables
        command = Command([*program, *map(str, words)], self.folder, log, env=environment)
        self.callback(command.close)
        return command

    def run(self, *words, run_dir="run", **options):
        return self.start("run", "--config", "bench.toml", "--run-dir", run_dir, *words, **options)

    def journal(self, table):
        with read_journal(self.folder / "run") as journal:
            return list(getattr(journal, table)())


def on_broker(broker, topic="lab/reactor"):
    return {"kind": "mqtt", **broker.address, "topic": topic}
