"""What a release stored must open whole, and carry on, in every later one."""

import csv
import shutil
from pathlib import Path

import pytest

from controller import Regulator
from tests.controller.runs import Record, controller, exported

RELEASED = sorted(Path(__file__).with_name("released").iterdir())


@pytest.mark.parametrize("released", RELEASED, ids=lambda path: path.name)
def test_a_run_folder_exports_reports_and_resumes(tmp_path, released):
    run_dir = shutil.copytree(released, tmp_path / "run")
    with (released / "export.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert exported(run_dir) == rows
    for command in "status", "report", "replay":
        assert controller(command, run_dir).returncode == 0
    assert controller("run", "--run-dir", run_dir, "--hours", len(rows) + 10).returncode == 0
    assert exported(run_dir)[: len(rows) - 1] == rows[:-1]
    assert Record.of(run_dir).worst_error(len(rows)) < 0.05


@pytest.mark.parametrize("released", RELEASED, ids=lambda path: path.name)
def test_a_policy_still_controls(released):
    (path,) = (released / "policies").iterdir()
    light = Regulator.load(noise=0, policy=path).step((3, 4), [(3, 4)])
    assert light == pytest.approx((0.1397, 0.5845), rel=0.02)
