"""A run in a process of its own, operated from the command line."""

import contextlib
import fcntl
import json
import resource
import signal
import sqlite3
import subprocess

import psutil
import pytest

from controller import remote
from controller.errors import InputError
from controller.orders import Order
from controller.status import read_status
from tests.controller.kills import kill_repeatedly
from tests.controller.runs import CONTROLLER, Record, controller
from tests.waiting import wait_until


class Live:
    def __init__(self, run_dir, *flags):
        self.dir = run_dir
        self.flags = ["run", "--plant", "sim", "--scenario", "hold", "--run-dir", run_dir, *flags]
        command = [*CONTROLLER, *self.flags, "--speed", "36000", "--hours", "100000"]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)

    def time_h(self):
        with contextlib.suppress(InputError):
            return read_status(self.dir)["time_h"]
        return 0

    def advance(self, hours):
        until_h = self.time_h() + hours
        wait_until(lambda: self.time_h() > until_h, timeout_s=90)

    def await_log(self, text):
        assert any(text in line for line in self.process.stderr)

    def finish(self):
        assert controller("stop", self.dir).returncode == 0
        assert self.process.wait(30) == 0
        record = Record.of(self.dir)
        assert [row.time_h for row in record.periods] == list(range(len(record.periods)))
        return record


@pytest.fixture
def start(tmp_path):
    with contextlib.ExitStack() as stack:

        def start(*flags):
            live = Live(tmp_path / "run", *flags)
            stack.enter_context(live.process)
            stack.callback(live.process.kill)
            live.advance(3)
            return live

        yield start


def test_status_set_measure_and_stop(start):
    live = start()
    status = json.loads(controller("status", live.dir, "--json").stdout)
    assert (status["state"], status["mode"], status["alarms"]) == ("running", "tracking", {})
    assert controller("set", live.dir, "--setpoint", "2,5", "--note", "[red]why").returncode == 0
    assert controller("measure", live.dir, "--total", "7.1", "--age-h", "2").returncode == 0
    refused = controller("set", live.dir, "--setpoint", "20,20")
    assert (refused.returncode, "glucose" in refused.stderr) == (2, True)
    live.advance(12)
    assert "(2, 5) g/L" in controller("status", live.dir).stdout

    record = live.finish()
    assert record.names("operator") == ["reference", "measurement", "refused", "stopped"]
    assert "now setpoint (2, 5) g/L ([red]why)" in [event.message for event in record.events]
    assert [r.value for r in record.readings if r.source == "offline"] == [7.1]
    assert record.periods[-1].b1_true == pytest.approx(2, rel=0.1)
    assert record.lights[-1][1:] == (0, 0)

    again = controller(*live.flags)
    assert (again.returncode, "stays so" in again.stderr) == (0, True)
    assert Record.of(live.dir) == record
    assert controller("set", live.dir, "--setpoint", "3,3").returncode == 2


def test_a_second_instance_is_refused(start):
    live = start()
    second = controller(*live.flags)
    assert (second.returncode, "another controller" in second.stderr) == (2, True)
    assert live.finish().names("run") == ["started"]


@pytest.mark.parametrize(
    ("number", "state"),
    [(signal.SIGINT, "interrupted"), (signal.SIGTERM, "interrupted"), (signal.SIGKILL, "dead")],
)
def test_a_run_resumes_with_the_operators_setpoint(start, number, state):
    live = start()
    controller("set", live.dir, "--setpoint", "2,5")
    live.process.send_signal(number)
    assert live.process.wait(30) == (-9 if state == "dead" else 0)
    assert read_status(live.dir)["state"] == state
    assert any(Record.of(live.dir).lights[-1][1:]) == (state == "dead")
    record = start().finish()
    assert "resumed" in record.names("run")
    assert record.periods[-1].b2_ref == 5


def test_a_dead_run_can_be_stopped_for_good(start):
    live = start()
    live.process.kill()
    live.process.wait()
    assert "will not resume" in controller("stop", live.dir).stdout
    assert "stays so" in controller(*live.flags).stderr
    assert read_status(live.dir)["state"] == "stopped"


def test_a_locked_journal_loses_nothing(start):
    live = start()
    with contextlib.closing(sqlite3.connect(live.dir / "journal.sqlite", timeout=20)) as other:
        other.execute("BEGIN EXCLUSIVE")
        live.await_log("alarm disk")
    live.await_log("cleared disk")
    record = live.finish()
    assert {row.mode for row in record.periods} == {"tracking"}
    assert record.times("cleared", "disk")[0] > record.times("alarm", "disk")[0] + 5


def test_a_disk_that_takes_no_more_loses_nothing(start):
    live = start()
    process = psutil.Process(live.process.pid)
    usual = process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
    live.await_log("alarm disk")
    process.rlimit(resource.RLIMIT_FSIZE, usual)
    live.await_log("cleared disk")
    record = live.finish()
    assert record.names("alarm") == record.names("cleared") == ["disk"]
    assert record.worst_error(6) < 0.1


def test_kills_at_random_moments_lose_and_repeat_nothing(tmp_path):
    kill_repeatedly(tmp_path, kills=6, seed=0)


def test_a_run_outlives_its_terminal(start):
    live = start()
    live.process.send_signal(signal.SIGHUP)
    live.advance(10)
    assert live.finish().names("run") == ["started"]


def test_a_log_that_nobody_reads_does_not_hold_the_loop_up(start):
    live = start()
    fcntl.fcntl(live.process.stderr, fcntl.F_SETPIPE_SZ, 4096)
    for _ in range(8):
        remote.send(live.dir, Order(reference={"setpoint": (3, 4)}, note="x" * 1000))
    live.advance(5)


def test_an_order_that_cannot_be_journalled_is_not_reported_as_done(start):
    live = start()
    with contextlib.closing(sqlite3.connect(live.dir / "journal.sqlite", timeout=20)) as other:
        other.execute("BEGIN IMMEDIATE")
        done = controller("set", live.dir, "--setpoint", "30,40")
    assert (done.returncode, "cannot write its journal" in done.stderr) == (1, True)


def test_a_schedule_given_live_is_held_if_the_config_says_so(start, tmp_path):
    (tmp_path / "c.toml").write_text('[reference]\nsetpoint = [3, 4]\ninterpolation = "hold"')
    (tmp_path / "s.csv").write_text("time_h,b1,b2\n0,2,2\n2000,4,4\n")
    live = start("--config", tmp_path / "c.toml")
    assert controller("set", live.dir, "--schedule", tmp_path / "s.csv").returncode == 0
    assert read_status(live.dir)["reference_g_l"] == [2, 2]
