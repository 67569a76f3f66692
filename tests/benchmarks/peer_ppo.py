"""Stable-Baselines3 PPO, trained on the batched environment for the one scenario that scores it.

Its network has the place of ours: it sees our filter's estimate against the coming references,
and asks for growth rates, which our inverse model turns into light.
"""

import time
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from controller.estimation import filter as kalman
from controller.estimation.estimate import Estimate
from controller.estimation.fusion import LEAST_SD, UNKNOWN_STRAIN_SD
from controller.laws.inverse import inverse_function
from sim_plant.kernel import Kernel, compiled
from sim_plant.parameters import Parameters
from sim_plant.scenarios import SCENARIOS
from trainer.environment import ReactorVectorEnv

LAB = Parameters()
STEPS = 400_000
_REACTORS = 128


class _Tuning(NamedTuple):
    beta: float
    gamma: float
    growth_per_action: float


# A step brings larger errors, needs faster growth, and rewards looking further ahead.
_TUNINGS = {
    "case4": _Tuning(0.01, 0.8, 0.15),
    "hold": _Tuning(0.1, 0.8, 0.15),
    "steps": _Tuning(3.0, 0.9, 0.3),
}


class _Filter:
    """Turns a batch's observations into the network's input, and its actions into levels."""

    def __init__(self, count, scenario):
        def kernel(function):
            return Kernel(compiled(function), count)

        self._vector, self._scale = LAB.vector(), _TUNINGS[scenario].growth_per_action
        self._noise = max(SCENARIOS[scenario].sensors[0].noise, LEAST_SD)
        self._start = Kernel(kalman.start_function(), count)
        self._summary = Kernel(kalman.summary_function(), count)
        self._predict, self._inverse = kernel(kalman.predict_function()), kernel(inverse_function())
        self._updates = [kernel(kalman.update_function(strain)) for strain in ("b1", "b2")]

    def begin(self, observations):
        (self._belief,) = self._start(np.log(observations[:, 1]), UNKNOWN_STRAIN_SD, self._vector)

    def observe(self, observations):
        logs = np.log(observations, dtype=float)
        for update, readings in zip(self._updates, logs[:, 0].T, strict=True):
            self._belief, *_ = update(self._belief, readings[:, None], self._noise)
        self._estimate = Estimate(*self._summary(self._belief, LAB.period_h, self._vector))
        errors = logs[:, 2] - self._estimate.log_biomass
        changes = np.diff(logs[:, 2:7], axis=1).reshape(len(logs), -1)
        return np.hstack([errors, np.tanh(10 * errors), changes], dtype=np.float32)

    def levels(self, actions):
        growth_per_h, estimate = LAB.dilution_per_h + self._scale * actions, self._estimate
        (light,) = self._inverse(
            growth_per_h, estimate.amino_mmol_g, estimate.parameters, LAB.light_max, LAB.period_h
        )
        (self._belief,) = self._predict(self._belief, light, LAB.period_h, self._vector)
        return light / LAB.light_max


class _Batch(VecEnv):
    """Stable-Baselines3 has a vector interface of its own, which resets within the last step."""

    render_mode = None

    def __init__(self, scenario):
        self._reactors = ReactorVectorEnv(_REACTORS, scenario, beta=_TUNINGS[scenario].beta)
        self._filter = _Filter(_REACTORS, scenario)
        self._reactors.reset(seed=0)
        inputs = gym.spaces.Box(-np.inf, np.inf, self.reset().shape[1:])
        super().__init__(_REACTORS, inputs, gym.spaces.Box(-2, 6, (2,)))

    def reset(self):
        observations, _ = self._reactors.reset()
        self._filter.begin(observations)
        return self._filter.observe(observations)

    def step_async(self, actions):
        self._levels = self._filter.levels(actions)

    def step_wait(self):
        observations, rewards, _, ended, _ = self._reactors.step(self._levels)
        inputs = self.reset() if ended.any() else self._filter.observe(observations)
        # With the best reward at 0, little value is lost by taking the time limit for an end.
        return inputs, rewards - 1, ended, [{}] * _REACTORS

    def get_attr(self, attr_name, indices=None):
        return [getattr(self, attr_name)] * _REACTORS

    def _unused(self, *arguments, **keywords):
        raise NotImplementedError

    close = set_attr = env_method = env_is_wrapped = _unused


class Ppo:
    def __init__(self, scenario):
        torch.set_num_threads(1)
        gamma = _TUNINGS[scenario].gamma
        self._filter = _Filter(1, scenario)
        self._batch = VecNormalize(_Batch(scenario), gamma=gamma)
        self._ppo = PPO(
            "MlpPolicy",
            self._batch,
            learning_rate=lambda share_left: 3e-3 * share_left,
            n_steps=32,
            batch_size=512,
            n_epochs=4,
            gamma=gamma,
            gae_lambda=0.7,
            policy_kwargs={"log_std_init": -1.0},
            seed=0,
            device="cpu",
        )
        began_s = time.process_time()
        self._ppo.learn(STEPS)
        self.training_s = time.process_time() - began_s

    def begin(self, observation, noise):
        self._filter.begin(observation[None])

    def decide(self, observation):
        began_s = time.thread_time()
        inputs = self._batch.normalize_obs(self._filter.observe(observation[None]))
        levels = self._filter.levels(self._ppo.predict(inputs, deterministic=True)[0])[0]
        return levels, time.thread_time() - began_s
