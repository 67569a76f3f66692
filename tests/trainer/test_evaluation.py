import json
import subprocess
import sys

import pytest

from controller.policy_file import SHIPPED_POLICY
from trainer.evaluation.scoring import Evaluation
from trainer.evaluation.suite import TABLE


def score(row, law="policy", episodes=12):
    (only,) = Evaluation.of(SHIPPED_POLICY, episodes).scores([row], [law], workers=1)
    return only


@pytest.mark.parametrize("row", TABLE)
def test_the_shipped_policy_is_on_target(row):
    """A few episodes, so a random row's target need only lie within their confidence interval."""
    result = score(row)
    assert result.naae - result.ci95 <= result.target
    assert result.naae <= 1.2 * result.target
    assert result.law_faults == 0


def test_tuned_pi_holds_but_less_well_than_the_policy():
    assert score("hold").naae < score("hold", "pi").naae < 0.035


def test_evaluate_writes_a_table_json_and_a_plot(tmp_path):
    flags = ["--scenario", "case2", "--scenario", "case4", "--episodes", "3", "--out", tmp_path]
    command = [sys.executable, "-m", "trainer", "evaluate", *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    scores = json.loads((tmp_path / "scores.json").read_text())["scores"]
    assert [(s["scenario"], s["law"], s["episodes"]) for s in scores] == [
        (row, law, count)
        for row, count in (("case2", 1), ("case4", 3))
        for law in ("policy", "pi", "mpc")
    ]
    for s in scores:
        assert 0 < s["naae"] <= s["worst_5_percent"] < 0.02
        assert f"{s['naae']:.4f}" in done.stdout
    assert (tmp_path / "scores.png").read_bytes().startswith(b"\x89PNG")
