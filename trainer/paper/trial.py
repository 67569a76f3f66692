"""One trial: train one policy from one seed, then score it on CVODES with fresh draws."""

import hashlib
import json
import time
from dataclasses import dataclass, field
from typing import Literal, Self

import casadi as ca
import numpy as np
import torch

from sim_plant import model
from sim_plant.arrays import Array
from sim_plant.kernel import Kernel, dense_function
from sim_plant.model import BIOMASS
from sim_plant.parameters import VECTOR_NAMES, Coefficients, Parameters
from sim_plant.scenarios import naae
from sim_plant.settings import Settings
from trainer.paper.episodes import CASADI_LOCK, cvodes_step, roll_out
from trainer.paper.experiments import Experiment
from trainer.paper.metrics import naae_of_mean
from trainer.paper.network import GaussianPolicy
from trainer.paper.reinforce import Learner, Method, Training, train
from trainer.paper.tasks import STEPS, Task

LEARNER_VERSION = 1
"""Raise it when a seed no longer gives the same result, so that kept trials are run again."""


@dataclass(frozen=True)
class Trial:
    task: Task
    experiment: Experiment
    seed: int = 1
    method: Method = field(default_factory=Method)
    parameters: Parameters = field(default_factory=Parameters)

    def key(self) -> str:
        """The same for trials that give the same result.

        The return function counts by its values, so that an edited one is not taken for the old.
        """
        rng = np.random.default_rng(0)
        error = rng.normal(size=(64, STEPS, 2)) * np.geomspace(1e-3, 20, 64)[:, None, None]
        values = np.ravel(self.experiment.return_function(torch.from_numpy(error)))
        settings = [part.model_dump() for part in (self.task, self.method, self.parameters)]
        text = json.dumps([LEARNER_VERSION, self.seed, settings, [f"{v:.9g}" for v in values]])
        return hashlib.sha256(text.encode()).hexdigest()[:24]


class Band(Settings):
    """Over episodes, for each hour and strain."""

    mean: list[tuple[float, float]]
    deviation: list[tuple[float, float]]

    @classmethod
    def of(cls, values: Array) -> Self:
        return cls(mean=values.mean(axis=1).tolist(), deviation=values.std(axis=1).tolist())


class Result(Settings):
    """Of the best epoch's policy. Actions are sampled, as in the paper, unless a name says not."""

    format_version: Literal[1] = 1
    naae: float
    """For each episode, then averaged: the figure of the paper's table."""
    naae_std: float
    naae_of_mean: float
    """Of the mean trajectory: the figure of the paper's ranking."""
    naae_mean_action: float
    """As `naae`, for the policy as it is exported."""
    mean_returns: list[float]
    """Of each epoch of training, on the surrogate."""
    biomass_g_l: Band
    growth_per_h: Band
    light: Band
    weights: list[float]
    cpu_s: float


def run_trial(trial: Trial) -> Result:
    started_s = time.thread_time()
    # Sums split over threads round differently, and a result must not depend on the core count.
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        training_rng, scoring_rng = np.random.default_rng(trial.seed).spawn(2)
        function = trial.experiment.return_function
        learner = Learner(trial.task, function, trial.method, trial.parameters, training_rng)
        return _score(trial, train(learner), scoring_rng, started_s)
    finally:
        torch.set_num_threads(threads)


def trained_policy(trial: Trial, result: Result) -> GaussianPolicy:
    policy = GaussianPolicy(trial.task, trial.parameters, trial.method.scaling)
    torch.nn.utils.vector_to_parameters(torch.tensor(result.weights), policy.parameters())
    return policy


def _score(trial: Trial, training: Training, rng: np.random.Generator, started_s: float) -> Result:
    task, policy = trial.task, training.policy
    starts, vectors = task.draw_plants(trial.parameters, trial.method.scoring_episodes, rng)
    sampled = roll_out(policy, cvodes_step, (starts, vectors), rng)
    distinct = slice(None if task.is_uncertain else 1)
    exported = roll_out(policy, cvodes_step, (starts[distinct], vectors[distinct]), None)
    biomass, exported_biomass = (
        episodes.states[1:, :, BIOMASS].swapaxes(0, 1) for episodes in (sampled, exported)
    )
    reference = task.reference()[1:]
    errors = naae(biomass, reference)
    return Result(
        naae=errors.mean(),
        naae_std=errors.std(),
        naae_of_mean=naae_of_mean(biomass, reference),
        naae_mean_action=naae(exported_biomass, reference).mean(),
        mean_returns=training.mean_returns,
        biomass_g_l=Band.of(sampled.states[..., BIOMASS]),
        growth_per_h=Band.of(_growth_rates(sampled.states, vectors)),
        light=Band.of(sampled.lights),
        weights=torch.nn.utils.parameters_to_vector(policy.parameters()).tolist(),
        cpu_s=time.thread_time() - started_s,
    )


def _growth_rates(states: Array, vectors: Array) -> Array:
    with CASADI_LOCK:
        state, vector = ca.SX.sym("state", 5), ca.SX.sym("parameters", len(VECTOR_NAMES))
        rate = model.growth_rate(state, Coefficients.of(vector))
        kernel = Kernel(dense_function("growth", [state, vector], [rate]), len(vectors))
        return np.array([kernel(hour, vectors)[0] for hour in states])
