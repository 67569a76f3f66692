"""An exported paper policy, in the controller's hands."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from controller.errors import FaultError, InputError
from controller.laws.interface import Situation
from controller.laws.paper import PaperLaw
from controller.policy_file import SHIPPED_POLICY, PolicyFile
from sim_plant.model import BIOMASS, STATE_NAMES
from tests.trainer.paper.small import small_trial
from trainer.paper.cases import export
from trainer.paper.episodes import cvodes_step, roll_out
from trainer.paper.trial import run_trial, trained_policy

SEED = 3


@pytest.fixture(scope="module", params=[1, 4])
def trained(request, tmp_path_factory):
    """A policy's file, and the trainer's roll-out of its mean action on the plant of SEED."""
    trial = small_trial(case=request.param, episodes=100, epochs=40)
    result = run_trial(trial)
    path = tmp_path_factory.mktemp("policy") / "paper.onnx"
    export(trial, result, path)
    plant = trial.task.draw_plants(trial.parameters, 1, np.random.default_rng(SEED))
    return trial.task, path, roll_out(trained_policy(trial, result), cvodes_step, plant, None)


def controller(*arguments):
    command = [sys.executable, "-m", "controller", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def situation(hour, state):
    return Situation(hour, None, None, dict(zip(STATE_NAMES, state, strict=False)))


def test_controller_run_follows_the_trainers_roll_out(trained, tmp_path):
    task, path, episodes = trained
    folder = tmp_path / "run"
    controller("run", "--plant", "sim", "--policy", path, "--seed", SEED, "--run-dir", folder)
    rows = list(csv.DictReader(controller("export", folder).splitlines()))

    def columns(*names):
        return np.array([[row[name] for name in names] for row in rows], dtype=float)

    assert_close = np.testing.assert_allclose
    assert_close(columns("b1_ref", "b2_ref"), task.reference(), rtol=1e-4)
    assert_close(columns("b1_true", "b2_true"), episodes.states[:, 0, BIOMASS], rtol=1e-4)
    assert_close(columns("blue_w_m2", "red_uw_cm2")[:-1], episodes.lights[:, 0], rtol=1e-4)


def test_the_law_carries_its_history_through_a_restart_in_every_period(trained):
    _, path, episodes = trained
    policy_file = PolicyFile(path)
    saved = PaperLaw(policy_file).save()
    for hour, light in enumerate(episodes.lights[:, 0]):
        law = PaperLaw(policy_file)
        law.restore(json.loads(json.dumps(saved)))
        decided = law.decide(situation(hour, episodes.states[hour, 0]))
        assert decided == pytest.approx(light, rel=1e-4)
        saved = law.save()


def test_the_law_says_which_readings_it_lacks(trained):
    with pytest.raises(FaultError, match="a1, a2"):
        PaperLaw(PolicyFile(trained[1])).decide(situation(0, [50, 3, 4]))


def test_the_law_refuses_a_bench_policy():
    with pytest.raises(InputError, match="trainer paper"):
        PaperLaw(PolicyFile(SHIPPED_POLICY))
