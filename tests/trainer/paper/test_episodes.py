import casadi as ca
import numpy as np
import pytest
import torch

from sim_plant import surrogate
from sim_plant.kernel import Kernel, WideKernel, dense_function
from sim_plant.model import ESTABLISHED, INOCULUM
from sim_plant.parameters import PLACE, Parameters
from trainer.paper.episodes import cvodes_step, roll_out, surrogate_step
from trainer.paper.network import GaussianPolicy
from trainer.paper.tasks import Sinusoid, Task

PARAMETERS = Parameters()


def new_policy(scaling="log"):
    policy = GaussianPolicy(Task(case=4), PARAMETERS, scaling)
    policy.initialise(np.random.default_rng(0))
    return policy


def run(step, count=3):
    rng = np.random.default_rng(1)
    return roll_out(new_policy(), step, Task(case=4).draw_plants(PARAMETERS, count, rng), rng)


def test_the_network_is_the_papers():
    policy = new_policy("none")
    shapes = [tuple(weights.shape) for weights in policy.parameters() if weights.ndim == 2]
    assert shapes == [(20, 15), (20, 20), (20, 20), (20, 20), (2, 20), (2, 20)]
    features = observations = torch.linspace(-3, 3, 30).reshape(2, 15)
    for layer in policy.hidden:
        features = torch.nn.LeakyReLU(0.1)(layer(features))
    mean, deviation = policy.distribution(observations)
    torch.testing.assert_close(mean, policy.mean_head(features))
    torch.testing.assert_close(deviation.log() + 1, policy.deviation_head(features))


@pytest.mark.parametrize(
    ("scaling", "middle"),
    [
        ("log", [0.13967 * np.exp(1 / 2), 0.58453 * np.exp(1 / 4.865)]),
        ("linear", [0.13967 * (1 + 1 / 2), 0.58453 * (1 + 1 / 4.865)]),
        ("none", [0.5, 0.5]),
    ],
)
def test_actions_become_light_within_the_limits(scaling, middle):
    light = new_policy(scaling).light(torch.tensor([[-1e9] * 2, [0.5] * 2, [1e9] * 2]))
    np.testing.assert_allclose(light, [[0, 0], middle, [10, 5]], rtol=1e-4)


def test_the_observation_is_two_states_two_lights_and_the_time_with_zeros_for_the_past():
    episodes = run(surrogate_step(3))
    x, u, seen = episodes.states[:, 1], episodes.lights[:, 1], episodes.observations[:, 1].numpy()
    assert len(seen) == 18
    assert seen[0] == pytest.approx([*[0] * 7, *x[0], 0, 0, -1])
    assert seen[1] == pytest.approx([*x[0], 0, 0, *x[1], *u[0], -8 / 9])
    assert seen[17] == pytest.approx([*x[16], *u[15], *x[17], *u[16], 8 / 9])


def test_training_and_scoring_see_the_same_plant():
    trained, scored = run(surrogate_step(3)), run(cvodes_step)
    np.testing.assert_allclose(trained.states[..., 1:3], scored.states[..., 1:3], rtol=0.01)


@pytest.mark.parametrize(("case", "start"), [(3, INOCULUM), (4, ESTABLISHED)])
def test_uncertainty_is_7_percent_cut_at_three_sigma_in_the_start_and_in_synthesis(case, start):
    states, vectors = Task(case=case).draw_plants(PARAMETERS, 20_000, np.random.default_rng(0))
    shares = vectors / PARAMETERS.vector() - 1
    varied = np.hstack([states / start - 1, shares[:, PLACE.synthesis_max]])
    assert varied.std(axis=0) == pytest.approx(0.069, abs=0.002)
    assert 0.2 < np.abs(varied).max() <= 0.21
    assert not np.delete(shares, PLACE.synthesis_max, axis=1).any()


def test_half_a_cycle_swaps_the_strains():
    reference = Task(case=2, sinusoid=Sinusoid(phi=0.5)).reference()
    np.testing.assert_allclose(reference[[0, 6, 9, 18]], [[3, 4], [3.25, 3.75], [3.5, 3.5], [4, 3]])


@pytest.mark.parametrize("compiler", ["cc", "false", "no-such-compiler"])
def test_the_wide_kernel_matches_the_interpreter_to_the_last_bit(compiler, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    # A function of its own, since compiled ones are cached. One output is a constant.
    plain = surrogate.step_function()
    inputs = plain.sx_in()
    function = dense_function("step", inputs, [plain(*inputs), ca.SX([0, 2])])
    rng, rows = np.random.default_rng(0), 137
    states = ESTABLISHED * np.exp(rng.uniform(-8, 1, (rows, 5)))
    arguments = states, rng.uniform(-1, 5, (rows, 2)).clip(0), PARAMETERS.vector(), 1

    np.testing.assert_equal(
        WideKernel(function, rows)(*arguments), Kernel(function, rows)(*arguments)
    )
