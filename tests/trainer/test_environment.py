import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env

from controller import Regulator
from controller.config import Config, SimSettings
from controller.errors import InputError
from controller.policy_file import SHIPPED_POLICY, PolicyFile
from sim_plant.model import holding_light
from sim_plant.parameters import Parameters
from sim_plant.scenarios import SCENARIOS, naae
from trainer.environment import ReactorEnv, ReactorVectorEnv
from trainer.evaluation.episode import run_episode
from trainer.returns import quadratic_return, saturation_return

ID = "trainer.environment:optoloop/Reactor-v0"
STEPS = (
    dict.fromkeys(("case1", "case2", "case3", "case4"), 18)
    | dict.fromkeys(("hold", "sine", "steps", "startup", "nominal"), 48)
    | {"ageing": 1000}
)
HOLDING = holding_light(Parameters()) / Parameters().light_max


@pytest.fixture(params=["single", "vector"])
def make(request):
    if request.param == "single":
        return ReactorEnv
    return lambda *arguments, **keywords: ReactorVectorEnv(3, *arguments, **keywords)


def play(env, seed=None, levels=HOLDING):
    """The observations, rewards and true biomass after each step of an episode."""
    env.reset(seed=seed)
    steps, truncated = [], False
    while not np.any(truncated):
        action = np.broadcast_to(levels, env.action_space.shape)
        observation, reward, terminated, truncated, info = env.step(action)
        assert observation in env.observation_space
        assert not np.any(terminated)
        steps.append((observation, reward, info["biomass_g_l"]))
    return [np.array(column) for column in zip(*steps, strict=True)]


def test_every_scenario_but_cytometry_is_offered():
    assert set(SCENARIOS) - set(STEPS) == {"cytometry"}


@pytest.mark.parametrize("scenario", STEPS)
def test_passes_gymnasiums_checker(scenario):
    check_env(gym.make(ID, scenario=scenario).unwrapped)


@pytest.mark.parametrize(("scenario", "steps"), STEPS.items())
def test_ends_after_exactly_the_stated_steps(make, scenario, steps):
    assert len(play(make(scenario), 0)[0]) == steps


@pytest.mark.parametrize(("period_h", "steps"), [(0.1, 180), (0.7, 26), (4, 5)])
def test_a_labs_period_sets_the_steps(make, period_h, steps):
    assert len(play(make("case4", parameters=Parameters(period_h=period_h)), 0)[0]) == steps


def test_a_seed_fixes_its_episode_and_those_after_it(make):
    used, fresh = make("hold"), make("hold")
    other = play(used, 1)[0]
    first, second = play(used, 0)[0], play(used)[0]
    assert np.array_equal(first, play(fresh, 0)[0])
    assert np.array_equal(second, play(fresh)[0])
    assert not np.allclose(first, other)
    assert not np.allclose(first, second)


def test_a_seed_gives_the_plant_and_noise_that_the_real_loop_meets():
    env, regulator = ReactorEnv("sine"), Regulator.load(noise=0.03)
    observation, _ = env.reset(seed=7)
    track = []
    for _ in range(48):
        light = regulator.step(observation[0], observation[1:])
        observation, *_, info = env.step(light / Parameters().light_max)
        track.append((info["biomass_g_l"], observation[1]))
    config = Config(plant=SimSettings(scenario="sine", seed=7))
    expected = run_episode(config, PolicyFile(SHIPPED_POLICY)).naae
    assert naae(*np.swapaxes(track, 0, 1)) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("keywords", "papers_return"),
    [
        ({}, lambda error: saturation_return(error, 27)),
        ({"beta": 0.1}, lambda error: saturation_return(error, 0.1)),
        ({"reward": "quadratic"}, quadratic_return),
    ],
)
def test_rewards_add_up_to_the_papers_return_on_true_biomass(make, keywords, papers_return):
    observations, rewards, biomass_g_l = play(make("steps", **keywords), 0)
    error = torch.tensor(np.moveaxis(biomass_g_l - observations[..., 1, :], 0, -2))
    assert rewards.sum(axis=0) == pytest.approx(papers_return(error).numpy())


def test_shows_the_reference_ahead_and_readings_with_the_scenarios_noise(make):
    observations, _, biomass_g_l = play(make("steps"), 0)
    at_9_h = observations[8].reshape(-1, 10, 2)[0]
    assert at_9_h[1:].tolist() == [[3, 4]] * 3 + [[2, 5]] * 6
    assert np.log(observations[..., 0, :] / biomass_g_l).std() == pytest.approx(0.03, rel=0.2)


@pytest.mark.parametrize(("scenario", "period_h"), [("case3", 1), ("hold", 4), ("ageing", 1)])
def test_the_surrogate_follows_cvodes(scenario, period_h):
    # Dim enough to leave glucose. Once that runs out, the two drift apart by some per cent.
    lab, dim = Parameters(period_h=period_h), 0.65 * HOLDING
    exact = play(ReactorEnv(scenario, parameters=lab), 4, dim)[2][:100]
    batched = play(ReactorVectorEnv(1, scenario, parameters=lab), 4, dim)[2][:100, 0]
    assert batched == pytest.approx(exact, rel=0.02)


def test_a_batch_holds_different_plants_and_resets_on_the_step_after_its_end():
    envs = gym.make_vec(ID, 4, scenario="case4")
    assert isinstance(envs, ReactorVectorEnv)
    envs = gym.wrappers.vector.RecordEpisodeStatistics(envs)
    assert len(np.unique(play(envs, 0)[2][-1, :, 0])) == 4
    actions = np.tile(HOLDING, (4, 1))
    _, rewards, _, truncated, _ = envs.step(actions)
    assert not rewards.any()
    assert not truncated.any()
    *_, info = [envs.step(actions) for _ in range(18)][-1]
    assert info["episode"]["l"].tolist() == [18] * 4
    with pytest.raises(InputError, match="together"):
        envs.unwrapped.reset(options={"reset_mask": np.array([True, False, False, False])})


def test_levels_are_clipped_to_the_leds_range(make):
    assert np.array_equal(play(make("case2"), 0, (7, -1))[0], play(make("case2"), 0, (1, 0))[0])


def test_refuses_a_step_that_it_cannot_take(make):
    env = make("case2")
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())
    env.reset(seed=0)
    for action in (0.5, np.full(env.action_space.shape, np.nan)):
        with pytest.raises(InputError, match="action"):
            env.step(action)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"scenario": "cytometry"}, "should be one of case1"),
        ({"reward": "linear"}, "saturation or quadratic"),
        ({"beta": 0}, "above 0"),
        ({"parameters": Parameters(feed_glucose_mmol_l=20)}, "glucose"),
    ],
)
def test_refuses_what_it_cannot_honour(make, keywords, cause):
    with pytest.raises(InputError, match=cause):
        make(**keywords)
