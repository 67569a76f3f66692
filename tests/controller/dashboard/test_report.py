import re
import subprocess
import sys

import pytest

from controller.errors import InputError
from controller.journal.reader import read_journal
from controller.journal.records import JOURNAL_NAME, Event
from controller.report.document import write_report
from controller.summary import tracking_error
from tests.controller.dashboard.rigs import add_records, controller, simulate


def sections(report):
    return dict(re.findall(r"<h2>(.*?)</h2>(.*?)</section>", report.read_text("utf-8"), re.DOTALL))


def test_the_report_holds_what_a_notebook_needs(runs):
    light = {"blue": {"full_scale": "8 W/m2"}, "red": {"full_scale": "4 uW/cm2"}}
    folder = simulate(runs / "run", 3, light=light)
    simulate(folder, 6, light=light)
    with read_journal(folder) as journal:
        tracking, sha256 = tracking_error(journal.periods()), journal.meta("policy")["sha256"]
    add_records(
        folder,
        [
            Event(1, "", "alarm", "washout.b1", "falling"),
            Event(2, "", "operator", "reference", "now setpoint (2, 5) g/L"),
        ],
    )
    found = sections(report := write_report(folder))
    assert f"{tracking.naae:.4f}" in report.read_text("utf-8")
    assert "washout.b1" in found["Alarms"]
    assert "(2, 5)" in found["Operator changes"]
    assert "8.0 W/m2" in found["Calibration"]
    assert "<td>run.hours</td><td>6.0</td>" in found["Config"]
    assert "<td>run.hours</td><td>3.0</td>" in found["Config until 3.00 h"]
    assert sha256 in found["Policy"]


def test_a_policy_that_was_not_in_charge_gets_no_credit(runs):
    folder = simulate(runs / "run", control={"law": "pi"})
    assert "Policy (not in charge: the law is pi)" in sections(write_report(folder))


def test_the_report_never_replaces_the_journal(finished, runs):
    with pytest.raises(InputError, match="is also an input"):
        write_report(finished, finished / JOURNAL_NAME)
    with pytest.raises(InputError, match="not a run folder"):
        write_report(runs)


def test_the_command_reports_on_a_live_run(live, tmp_path):
    with controller("report", live.folder, "--out", tmp_path / "now.html") as command:
        assert command.wait(60) == 0
    assert 'data-state="running">running' in (tmp_path / "now.html").read_text("utf-8")


def test_the_demo_ends_with_its_report_and_no_heavy_import(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "controller", "run", "--plant", "sim"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Policy" in sections(tmp_path / done.stdout.splitlines()[-1].removeprefix("Report: "))
    assert not re.search(r"\| +(matplotlib|fastapi|uvicorn)$", done.stderr, re.MULTILINE)


def test_a_run_ends_well_even_if_its_report_cannot_be_written(runs):
    (runs / "run" / "report.html").mkdir(parents=True)
    with controller("run", "--plant", "sim", "--hours", 2, "--run-dir", runs / "run") as command:
        assert command.wait(60) == 0
        assert "its report could not be written" in command.stdout.read()
