import contextlib
import sqlite3
import subprocess
import sys
from importlib.metadata import version

import pytest

from tests.controller.runs import controller, exported
from tests.controller.test_config import BENCH

COLUMNS = (
    "time_h timestamp b1_ref b2_ref b1_measured b2_measured b1_estimate b2_estimate "
    "blue_w_m2 red_uw_cm2 mode b1_true b2_true"
)


def test_the_demo_goes_from_inoculum_to_the_setpoint(tmp_path):
    done = controller("run", "--plant", "sim", cwd=tmp_path)
    (run_dir,) = (tmp_path / "runs").iterdir()
    assert done.returncode == 0
    assert f"Saved in runs/{run_dir.name}" in done.stdout
    rows = exported(run_dir)
    assert list(rows[0]) == COLUMNS.split()
    assert [float(row["time_h"]) for row in rows] == list(range(49))
    assert float(rows[0]["b1_true"]) < 0.01
    assert (float(rows[-1]["b1_true"]), float(rows[-1]["b2_true"])) == pytest.approx(
        (3, 4), rel=0.04
    )


def test_the_demo_loads_nothing_heavy(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "controller", "run", "--plant", "sim"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "casadi" in loaded
    assert not loaded & {"torch", "matplotlib", "fastapi", "scipy", "amqtt", "openpyxl"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run", "say what to control"),
        ("run --plant sim --setpoint 3", "--setpoint: should be two numbers"),
        ("run --plant sim --setpoint 30,4", "glucose"),
        ("run --plant sim --hours -1", "run.hours"),
        ("run --plant sim --hours nan", "run.hours"),
        ("run --plant sim --scenario nope", "should be one of case1"),
        ("run --plant sim --policy gone.onnx", "gone.onnx: No such file"),
        ("run --plant serial --setpoint 3,4", "controller init --plant serial"),
        ("run --config gone.toml", "gone.toml: No such file"),
        ("run --plant sim --run-dir /dev/null/x", "cannot be a run folder"),
        ("export .", "not a run folder"),
        ("stop .", "not a run folder"),
        ("measure .", "give at least one"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_nothing(tmp_path, arguments, message):
    done = controller(*arguments.split(), cwd=tmp_path)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("statement", "message"),
    [("PRAGMA user_version = 2", "needs a newer"), ("CREATE TABLE mine (a)", "not a journal")],
)
def test_a_foreign_journal_is_left_alone(tmp_path, statement, message):
    path = tmp_path / "journal.sqlite"
    with contextlib.closing(sqlite3.connect(path)) as other:
        other.execute(statement)
    before = path.read_bytes()
    done = controller("run", "--plant", "sim", "--run-dir", tmp_path)
    assert (done.returncode, message in done.stderr, path.read_bytes()) == (2, True, before)


def test_a_run_whose_device_is_missing_leaves_no_folder(tmp_path):
    (tmp_path / "bench.toml").write_text(
        BENCH.replace("/dev/ttyACM0", str(tmp_path / "absent")), "utf-8"
    )
    done = controller("run", "--config", "bench.toml", "--run-dir", "run", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "run").exists()) == (1, False)


def test_version():
    assert controller("--version").stdout == f"optoloop {version('optoloop')}\n"
