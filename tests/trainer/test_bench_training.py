import dataclasses

import numpy as np
import pytest
import torch

from controller.errors import FaultError, InputError
from controller.policy_file import SHIPPED_POLICY, PolicyFile
from sim_plant.parameters import Parameters
from trainer.bench.episodes import draw_episodes, trained_range_g_l
from trainer.bench.export import export_bench_policy
from trainer.bench.network import BenchNetwork
from trainer.bench.training import Recipe, train
from trainer.commands.train import train as train_command
from trainer.evaluation.scoring import Evaluation

PAPER = Parameters()
BRIEF = Recipe(updates=40, episodes=32, periods=12)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return train(PAPER, BRIEF, tmp_path_factory.mktemp("trained") / "checkpoint")


def test_brief_training_tracks_better_than_the_untrained_net(tmp_path, trained):
    untrained = train(PAPER, dataclasses.replace(BRIEF, updates=0), tmp_path / "checkpoint")
    errors = []
    for name, network in ("before", untrained), ("after", trained):
        export_bench_policy(network, PAPER, BRIEF, tmp_path / name)
        scores = Evaluation.of(tmp_path / name, 4).scores(["case2", "steps"], ["policy"], workers=1)
        errors.append(np.array([score.naae for score in scores]))
    assert (errors[1] < 0.8 * errors[0]).all()


def test_interrupted_training_ends_with_the_same_weights(tmp_path, trained):
    def interrupt(done, mean_return):
        if done == 30:
            raise KeyboardInterrupt

    checkpoint, updates = tmp_path / "checkpoint", []
    with pytest.raises(KeyboardInterrupt):
        train(PAPER, BRIEF, checkpoint, interrupt)
    with pytest.raises(InputError, match="other settings"):
        train(PAPER, dataclasses.replace(BRIEF, seed=1), checkpoint)
    resumed = train(PAPER, BRIEF, checkpoint, lambda done, _: updates.append(done))
    assert updates[0] == 26
    torch.testing.assert_close(resumed.state_dict(), trained.state_dict(), rtol=0, atol=0)

    checkpoint.write_bytes(b"not a checkpoint")
    with pytest.raises(InputError, match="not a readable checkpoint"):
        train(PAPER, BRIEF, checkpoint)


def test_export_refuses_a_graph_that_differs_from_torch(tmp_path):
    class TwoFaced(BenchNetwork):
        def forward(self, rows):
            return super().forward(rows) + 0.002 * torch.onnx.is_in_onnx_export()

    with pytest.raises(FaultError, match="different light"):
        export_bench_policy(TwoFaced(PAPER), PAPER, BRIEF, tmp_path / "policy.onnx")
    assert not list(tmp_path.iterdir())


def test_the_shipped_policy_comes_from_todays_recipe():
    assert dataclasses.asdict(Recipe()).items() <= PolicyFile(SHIPPED_POLICY).info.training.items()


def test_a_fits_uncertainty_widens_the_plants_drawn():
    unsure = Parameters(strain1={"uncertainty": {"mu_max_per_h": 0.3}})
    plain, wide = (draw_episodes(p, 2000, 20, np.random.default_rng(0)) for p in (PAPER, unsure))
    spreads = [np.log(episodes.parameters[:, 0]).std() for episodes in (plain, wide)]
    assert spreads == pytest.approx([0.07, 0.3], rel=0.1)
    extent = plain.reference_g_l.min(), plain.reference_g_l.max()
    assert extent == pytest.approx(trained_range_g_l(PAPER), rel=0.02)


def test_the_command_keeps_a_policy_that_it_replaces(tmp_path, capsys):
    (out := tmp_path / "lab.onnx").write_bytes(b"earlier")
    train_command(out, updates=1)
    assert (tmp_path / "lab.onnx.old").read_bytes() == b"earlier"
    assert PolicyFile(out).info.training["updates"] == 1
    assert "hold" in capsys.readouterr().out
