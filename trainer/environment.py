"""The plant as a Gymnasium environment: `optoloop/Reactor-v0`, alone or in a batch."""

import math
from dataclasses import replace
from typing import Any, Literal

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from controller.errors import InputError
from controller.reference import Reference, refuse_unsupported
from sim_plant.arrays import Array
from sim_plant.culture import Culture
from sim_plant.kernel import Kernel
from sim_plant.model import BIOMASS
from sim_plant.parameters import Parameters
from sim_plant.scenarios import SCENARIOS
from sim_plant.surrogate import step_function
from trainer.returns import quadratic_return, saturation_return

__all__ = ["ReactorEnv", "ReactorVectorEnv"]

_Floats = NDArray[np.float32]
_Info = dict[str, Any]
_Reward = Literal["saturation", "quadratic"]

_PREVIEW_PERIODS = 8
_PAPER_BETA = 27.0
# An observation has no room for readings that are indirect, late or missing.
_SCENARIOS = {
    name: scenario
    for name, scenario in SCENARIOS.items()
    if [sensor.quantity for sensor in scenario.sensors] == ["b1", "b2"]
    and not any(s.delay_h or s.lost_share or s.spiked_share for s in scenario.sensors)
}


class _Task:
    """What the two environments share. Its arrays may have a leading batch axis."""

    def __init__(
        self, scenario: str, parameters: Parameters | None, reward: _Reward, beta: float
    ) -> None:
        if scenario not in _SCENARIOS:
            raise InputError(f"scenario: {scenario!r} should be one of {', '.join(_SCENARIOS)}")
        if reward not in ("saturation", "quadratic"):
            raise InputError(f"reward: {reward!r} should be saturation or quadratic")
        if not 0 < beta < math.inf:
            raise InputError(f"beta: should be finite and above 0, not {beta}")
        self.parameters, self._reward, self._beta = parameters or Parameters(), reward, beta
        named, period_h = _SCENARIOS[scenario], self.parameters.period_h
        sensors = tuple(replace(sensor, interval_h=period_h) for sensor in named.sensors)
        self.scenario = replace(named, sensors=sensors)
        self.steps = math.ceil(round(named.hours / period_h, 6))
        times_h = np.arange(self.steps + _PREVIEW_PERIODS + 1) * period_h
        self._reference_g_l = Reference.model_validate(named.reference).at(times_h)
        refuse_unsupported(self._reference_g_l, self.parameters)
        self.actions = gym.spaces.Box(0, 1, (2,))
        self.observations = gym.spaces.Box(0, np.finfo("f4").max, (2 + _PREVIEW_PERIODS, 2))

    def light(self, action: ArrayLike, space: gym.Space[Any]) -> Array:
        levels = np.asarray(action, dtype=float)
        if levels.shape != space.shape or not np.isfinite(levels).all():
            raise InputError(f"action: should be finite levels in the shape {space.shape}")
        return np.asarray(levels.clip(0, 1) * self.parameters.light_max)

    def observe(self, step: int, readings_g_l: Array, state: Array) -> tuple[_Floats, _Info]:
        rows = np.empty((*state.shape[:-1], *self.observations.shape), np.float32)
        rows[..., 0, :] = readings_g_l
        rows[..., 1:, :] = self._reference_g_l[step : step + _PREVIEW_PERIODS + 1]
        return rows, {"biomass_g_l": state[..., BIOMASS].copy()}

    def reward(self, step: int, state: Array) -> Array:
        """The return of this one step, so that an episode's rewards add up to the paper's."""
        error = torch.from_numpy(state[..., None, BIOMASS] - self._reference_g_l[step])
        if self._reward == "quadratic":
            return quadratic_return(error).numpy()
        return saturation_return(error, self._beta).numpy()


class ReactorEnv(gym.Env[_Floats, _Floats]):
    """One reactor, integrated with CVODES. A seed gives the plant of `controller run --seed`."""

    def __init__(
        self,
        scenario: str = "hold",
        *,
        parameters: Parameters | None = None,
        reward: _Reward = "saturation",
        beta: float = _PAPER_BETA,
    ) -> None:
        self._task = _Task(scenario, parameters, reward, beta)
        self.action_space, self.observation_space = self._task.actions, self._task.observations
        self._step = self._task.steps

    def reset(
        self, *, seed: int | None = None, options: _Info | None = None
    ) -> tuple[_Floats, _Info]:
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**63)) if seed is None else seed
        self._culture, self._step = Culture(self._task.scenario, self._task.parameters, seed), 0
        return self._observe()

    def step(self, action: ArrayLike) -> tuple[_Floats, float, bool, bool, _Info]:
        task = self._task
        if self._step == task.steps:
            raise gym.error.ResetNeeded("no episode is under way; call reset")
        light = task.light(action, self.action_space)
        self._step += 1
        self._culture.advance(self._step * task.parameters.period_h, light)
        observation, info = self._observe()
        reward = float(task.reward(self._step, self._culture.state))
        return observation, reward, False, self._step == task.steps, info

    def _observe(self) -> tuple[_Floats, _Info]:
        readings_g_l = np.array([sample.value for sample in self._culture.collect()])
        return self._task.observe(self._step, readings_g_l, self._culture.state)


class ReactorVectorEnv(VectorEnv[_Floats, _Floats, NDArray[Any]]):
    """Many reactors in one call of the surrogate. They end together, and the next step resets."""

    def __init__(
        self,
        num_envs: int,
        scenario: str = "hold",
        *,
        parameters: Parameters | None = None,
        reward: _Reward = "saturation",
        beta: float = _PAPER_BETA,
    ) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs: should be at least 1, not {num_envs}")
        self._task = task = _Task(scenario, parameters, reward, beta)
        self.num_envs, self.metadata = num_envs, {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_action_space, self.single_observation_space = task.actions, task.observations
        self.action_space = batch_space(task.actions, num_envs)
        self.observation_space = batch_space(task.observations, num_envs)
        self._kernel = Kernel(step_function(), num_envs)
        self._step: int | None = None

    def reset(
        self, *, seed: int | None = None, options: _Info | None = None
    ) -> tuple[_Floats, _Info]:
        if options and "reset_mask" in options:
            raise InputError("reset_mask: these reactors can only be reset together")
        super().reset(seed=seed)
        scenario, vector = self._task.scenario, self._task.parameters.vector()
        self._states, self._vectors = scenario.variation.draw(
            scenario.start, vector, self.num_envs, self.np_random
        )
        self._step = 0
        return self._observe(0)

    def step(
        self, actions: ArrayLike
    ) -> tuple[_Floats, Array, NDArray[np.bool], NDArray[np.bool], _Info]:
        task = self._task
        if self._step is None:
            raise gym.error.ResetNeeded("no episode is under way; call reset")
        if self._step == task.steps:
            (observations, info), rewards = self.reset(), np.zeros(self.num_envs)
        else:
            self._advance(self._step, task.light(actions, self.action_space))
            self._step += 1
            observations, info = self._observe(self._step)
            rewards = task.reward(self._step, self._states)
        truncated = np.full(self.num_envs, self._step == task.steps)
        return observations, rewards, np.zeros_like(truncated), truncated, info

    def _advance(self, step: int, lights: Array) -> None:
        period_h = self._task.parameters.period_h
        spans = math.ceil(period_h)  # the surrogate is made for an hour at most
        for middle_h in (step + (np.arange(spans) + 0.5) / spans) * period_h:
            ageing = (1 - self._task.scenario.led_loss_per_h) ** middle_h
            (self._states,) = self._kernel(
                self._states, lights * ageing, self._vectors, period_h / spans
            )

    def _observe(self, step: int) -> tuple[_Floats, _Info]:
        noise = [sensor.noise for sensor in self._task.scenario.sensors]
        readings_g_l = self._states[:, BIOMASS] * self.np_random.lognormal(
            0, noise, (self.num_envs, 2)
        )
        observations, info = self._task.observe(step, readings_g_l, self._states)
        return observations, info | {f"_{key}": np.ones(self.num_envs, bool) for key in info}


gym.register(
    "optoloop/Reactor-v0",
    entry_point=f"{__name__}:ReactorEnv",
    vector_entry_point=f"{__name__}:ReactorVectorEnv",
)
