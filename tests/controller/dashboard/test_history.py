"""What the charts are given."""

import json
import math

import numpy as np
import pytest

from controller.journal.reader import read_journal
from controller.journal.records import LightChange, StoredReading
from controller.report import history
from controller.report.history import MOST_GROUPS, read_history
from tests.controller.dashboard.rigs import add_frequent_readings, add_records, simulate


def look(folder, *stretch):
    with read_journal(folder) as journal:
        return read_history(journal, *stretch)


def test_a_short_run_is_given_as_it_was_journalled(short_run):
    with read_journal(short_run) as journal:
        periods = list(journal.periods())
        values = [reading.value for reading in journal.readings() if reading.quantity == "b2"]
    given = look(short_run)
    for name in ("time_h", "b1_ref", "b2_estimate", "b1_true"):
        assert given["periods"][name] == pytest.approx([getattr(p, name) for p in periods], 1e-3)
    high = [p.b2_estimate * math.exp(1.96 * p.b2_log_sd) for p in periods]
    assert given["periods"]["b2_high"] == pytest.approx(high, 1e-3)
    assert given["readings"]["b2"]["mean"] == pytest.approx(values, 1e-3)


def test_lines_reach_the_edges_of_a_stretch(short_run):
    given = look(short_run, 2, 4.5)
    assert given["periods"]["time_h"] == [2, 3, 4, 5]
    assert given["readings"]["b1"]["time_h"] == [3, 4]


def test_the_period_in_progress_shows_the_present_reference(finished):
    with read_journal(finished) as journal:
        now = journal.meta("status") | {"time_h": 6.5, "reference_g_l": [2, 5]}
    add_records(finished, [], {"status": now})
    last = {name: column[-1] for name, column in look(finished)["periods"].items()}
    assert [last[name] for name in ("time_h", "b2_ref")] == [6.5, 5]
    assert last["b1_estimate"] is None


def test_darkness_within_a_period_is_shown_unless_changes_are_too_many(finished):
    add_records(finished, [LightChange(2.25, 0, 0), LightChange(2.5, 0.2, 0.6)])
    lights = look(finished, 0.6, 2.75)["lights"]
    assert lights["time_h"] == [2, 2.25, 2.5, 2.75]
    assert lights["red_uw_cm2"][1:] == [0, 0.6, 0.6]

    add_records(finished, [LightChange(3 + step / 2000, step % 2, 0) for step in range(2000)])
    with read_journal(finished) as journal:
        by_period = [period.blue_w_m2 for period in journal.periods()]
    assert look(finished)["lights"]["blue_w_m2"] == pytest.approx(by_period, 1e-3)


@pytest.mark.parametrize("span_h", [math.inf, 2], ids=["from bins", "from readings"])
def test_thinning_keeps_spikes_and_leaves_out_unused_readings(runs, span_h):
    add_frequent_readings(folder := simulate(runs / "dense", 48))
    add_records(
        folder,
        [
            StoredReading(47.01, "b1", 9.0, 0.03, "b1", 9.0, "out_of_range"),
            StoredReading(47.02, "b1", math.inf, 0.03, "b1", math.inf, "impossible"),
            StoredReading(47.03, "b1", 0.5, 0.1, "offline", 0.5, ""),
        ],
    )
    given = look(folder, span_h)
    json.dumps(given, allow_nan=False)
    b1 = given["readings"]["b1"]
    assert MOST_GROUPS / 2 <= len(b1["time_h"]) <= MOST_GROUPS + 1
    assert max(b1["most"]) == 9
    assert b1["time_h"][np.argmax(b1["most"])] == pytest.approx(47.01, abs=0.1)
    assert min(b1["least"]) > 2
    assert np.median(b1["mean"]) == pytest.approx(3, rel=0.05)
    assert given["offline"]["b1"]["mean"] == [0.5]


def test_many_periods_are_averaged(short_run, monkeypatch):
    monkeypatch.setattr(history, "MOST_PERIODS", 4)
    assert look(short_run)["periods"]["time_h"] == [0.5, 2.5, 4.5, 6]
