"""The manual's steps, as written, with less training and fewer episodes."""

import contextlib
import json
import re
import shlex
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from controller.commands.replay import replay
from controller.errors import InputError
from controller.files.table import read_table
from controller.files.toml import read_settings
from controller.journal.export import write_csv
from controller.journal.reader import read_journal
from controller.journal.records import JOURNAL_NAME
from controller.summary import tracking_error
from sim_plant.parameters import Parameters
from trainer.commands.fit import fit

MANUAL = (Path(__file__).parents[2] / "docs" / "retraining.md").read_text(encoding="utf-8")
COMMANDS = [
    shlex.split(line)
    for block in re.findall(r"```sh\n(.*?)```", MANUAL, re.DOTALL)
    for line in block.splitlines()
]
SMALLER = {"train": ["--updates", "20"], "evaluate": ["--episodes", "10"]}


def run(folder, command):
    arguments = [sys.executable, "-m", *command, *SMALLER.get(command[1], [])]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A folder with the manual's files, after its identification run and fit."""
    folder = tmp_path_factory.mktemp("lab")
    for name, text in re.findall(r"```toml\n# (\S+)\n(.*?)```", MANUAL, re.DOTALL):
        (folder / name).write_text(text)
    for command in COMMANDS[:2]:
        run(folder, command)
    return folder


def test_the_documented_steps_hold_a_very_different_lab(lab):
    for command in COMMANDS[2:]:
        run(lab, command)
    retrained, shipped = (
        json.loads((lab / name / "scores.json").read_text())["scores"][0]["naae"]
        for name in ("retrained", "shipped")
    )
    assert retrained <= 0.020
    assert retrained < shipped
    with read_journal(lab / "hold") as journal:
        assert tracking_error(journal.periods()).naae <= 0.020


def test_identification_stays_in_bounds_with_no_alarm(lab):
    with read_journal(lab / "identify") as journal:
        levels = [(row.b1_true / 3, row.b2_true / 4) for row in journal.periods()]
        assert not [event for event in journal.events() if event.kind == "alarm"]
    assert all(1 / 3 < level < 1.5 for pair in levels for level in pair)


def test_a_runs_export_fits_as_its_folder_does(lab, tmp_path):
    with read_journal(lab / "identify") as journal, (tmp_path / "run.csv").open("w") as file:
        write_csv(journal, file)
    fit([tmp_path / "run.csv"], tmp_path / "fitted.toml", lab / "prior.toml")
    ours, folders = (read_settings(Parameters, each / "fitted.toml") for each in (tmp_path, lab))
    assert_allclose(ours.vector(), folders.vector(), rtol=0.01)
    assert_allclose(ours.vector(), read_settings(Parameters, lab / "lab.toml").vector(), rtol=0.25)


def test_runs_at_different_dilution_rates_are_not_fitted_together(lab, tmp_path):
    run(tmp_path, ["controller", "run", "--plant", "sim", "--hours", "3", "--run-dir", "other"])
    with pytest.raises(InputError, match="differ in dilution"):
        fit([lab / "identify", tmp_path / "other"], tmp_path / "fitted.toml")


def test_replaying_a_run_gives_the_loops_own_estimate(lab, tmp_path):
    replay(lab / "identify", out=tmp_path / "estimate.csv")
    replayed = read_table(tmp_path / "estimate.csv", ["b1_estimate"]).numbers("b1_estimate")
    with read_journal(lab / "identify") as journal:
        assert_allclose(replayed, [row.b1_estimate for row in journal.periods()], rtol=0.002)


def test_a_runs_offline_measurements_count(lab, tmp_path):
    folder = shutil.copytree(lab / "identify", tmp_path / "by hand")
    with contextlib.closing(sqlite3.connect(folder / JOURNAL_NAME)) as journal, journal:
        journal.execute("UPDATE readings SET source = 'offline' WHERE quantity = 'b2'")
    for source, name in ((folder, "a"), (lab / "identify", "b")):
        fit([source], tmp_path / f"{name}.toml")
        replay(source, out=tmp_path / f"{name}.csv")
    for suffix in ("toml", "csv"):
        assert (tmp_path / f"a.{suffix}").read_text() == (tmp_path / f"b.{suffix}").read_text()
