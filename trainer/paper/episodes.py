"""Runs a policy on a batch of plants: the surrogate for training, CVODES for scoring."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from controller.laws.paper import first_history, next_history, observe
from sim_plant import reactor, surrogate
from sim_plant.arrays import Array
from sim_plant.kernel import WideKernel
from trainer.paper.network import GaussianPolicy
from trainer.paper.tasks import STEP_H, STEPS

Step = Callable[[Array, Array, Array], Array]
"""From rows of states, lights and parameter vectors to the states an hour later."""

CASADI_LOCK = threading.RLock()
"""A Dask worker runs trials in threads, and CasADi builds expressions in one thread at a time."""


class Episodes(NamedTuple):
    """Each is indexed by step, then by episode."""

    observations: Tensor
    actions: Tensor
    lights: Array
    states: Array
    """One more than the steps, since it begins with the first state."""


def surrogate_step(batch: int) -> Step:
    with CASADI_LOCK:
        kernel = WideKernel(surrogate.step_function(), batch)
    return lambda states, lights, vectors: kernel(states, lights, vectors, STEP_H)[0]


def cvodes_step(states: Array, lights: Array, vectors: Array) -> Array:
    plants = zip(states, lights, vectors, strict=True)
    with CASADI_LOCK:
        return np.array([reactor.integrate(*plant, STEP_H)[-1] for plant in plants])


@torch.no_grad()
def roll_out(
    policy: GaussianPolicy,
    step: Step,
    plants: tuple[Array, Array],
    rng: np.random.Generator | None,
) -> Episodes:
    """One episode for each plant. Actions are sampled with `rng`, and are the mean without it."""
    state, vectors = plants
    shape = (STEPS, len(state), 2)
    noise = torch.zeros(shape) if rng is None else torch.tensor(rng.standard_normal(shape, "f4"))
    history = first_history(state)
    observations, actions, lights, states = [], [], [], [state]
    for index in range(STEPS):
        observations.append(torch.from_numpy(observe(history, index / STEPS)).float())
        mean, deviation = policy.distribution(observations[-1])
        actions.append(mean + deviation * noise[index])
        lights.append(policy.light(actions[-1]).numpy().astype(float))
        states.append(step(states[-1], lights[-1], vectors))
        history = next_history(history, lights[-1], states[-1])
    return Episodes(
        torch.stack(observations), torch.stack(actions), np.stack(lights), np.stack(states)
    )
