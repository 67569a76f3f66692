"""REINFORCE with normalised returns, as in section 3 of the paper."""

import copy
import sys
from collections.abc import Callable
from typing import Annotated, Literal, NamedTuple

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from controller.errors import InputError
from sim_plant.model import BIOMASS
from sim_plant.parameters import Parameters
from sim_plant.settings import Positive, Settings
from trainer.paper.episodes import Episodes, roll_out, surrogate_step
from trainer.paper.network import GaussianPolicy, Scaling
from trainer.paper.tasks import Task

ReturnFunction = Callable[[Tensor], Tensor]
"""From biomass minus reference in g/L, shaped (episode, step, strain), to a return an episode."""

Count = Annotated[int, Field(strict=True, ge=1, le=100_000)]


class Method(Settings):
    """How to learn. The defaults are the paper's, where it gives one."""

    episodes: Annotated[Count, Field(ge=2)] = 500
    learning_rate: Annotated[Positive, Field(le=1)] = 0.001
    epochs: Count | None = None
    """Unless given: 500 for a setpoint, 800 for a trajectory."""
    patience: Count | None = None
    """Epochs without a better return that end training. Unless given: 100, in case 1 alone."""
    optimiser: Literal["adam", "sgd"] = "adam"
    scaling: Scaling = "log"
    scoring_episodes: Count = 100

    def epochs_for(self, task: Task) -> int:
        return self.epochs or (500 if task.is_setpoint else 800)

    def patience_for(self, task: Task) -> int:
        return self.patience or (100 if task.case == 1 else self.epochs_for(task))


def estimate_gradient(policy: GaussianPolicy, episodes: Episodes, returns: Tensor) -> None:
    """Leave the estimate of the expected return's gradient in each weight's `grad`."""
    advantage = (returns - returns.mean()) / (returns.std(correction=0) + sys.float_info.epsilon)
    mean, deviation = policy.distribution(episodes.observations.flatten(end_dim=1))
    actions = episodes.actions.flatten(end_dim=1)
    # The normal's log density, less its constant.
    log_density = -((mean - actions) / deviation).square() / 2 - deviation.log()
    log_probability = log_density.sum(dim=1).view(-1, len(returns)).sum(dim=0)
    policy.zero_grad()
    torch.autograd.backward((advantage.float() * log_probability).mean())


class Learner:
    def __init__(
        self,
        task: Task,
        return_function: ReturnFunction,
        method: Method,
        parameters: Parameters,
        rng: np.random.Generator,
    ) -> None:
        self.task, self.method, self.parameters = task, method, parameters
        self.policy = GaussianPolicy(task, parameters, method.scaling)
        self.policy.initialise(rng)
        kind = torch.optim.Adam if method.optimiser == "adam" else torch.optim.SGD
        self.optimiser = kind(
            self.policy.parameters(), method.learning_rate, maximize=True, fused=True
        )
        self._return_function, self._rng = return_function, rng
        self._step = surrogate_step(method.episodes)

    def epoch(self) -> float:
        """Sample episodes and take one step uphill. Gives the mean return before the step."""
        plants = self.task.draw_plants(self.parameters, self.method.episodes, self._rng)
        episodes = roll_out(self.policy, self._step, plants, self._rng)
        error = episodes.states[1:, :, BIOMASS] - self.task.reference()[1:, None]
        returns = checked_returns(self._return_function, torch.from_numpy(error).transpose(0, 1))
        estimate_gradient(self.policy, episodes, returns)
        self.optimiser.step()
        return float(returns.mean())


class Training(NamedTuple):
    policy: GaussianPolicy
    """As it was in the epoch with the highest mean return."""
    mean_returns: list[float]


def train(learner: Learner) -> Training:
    method, task = learner.method, learner.task
    weights = list(learner.policy.parameters())
    best, best_epoch = copy.deepcopy(learner.policy), 0
    mean_returns: list[float] = []
    for epoch in range(method.epochs_for(task)):
        before = torch.nn.utils.parameters_to_vector(weights).detach()
        mean_returns.append(learner.epoch())
        if epoch == 0 or mean_returns[epoch] > mean_returns[best_epoch]:
            best_epoch = epoch
            torch.nn.utils.vector_to_parameters(before, best.parameters())
        diverged = not all(values.isfinite().all() for values in weights)
        if diverged or epoch - best_epoch >= method.patience_for(task):
            break
    return Training(best, mean_returns)


def checked_returns(return_function: ReturnFunction, error: Tensor) -> Tensor:
    returns = torch.as_tensor(return_function(error), dtype=torch.float64)
    if returns.shape != error.shape[:1]:
        raise InputError(
            f"the return function gave shape {tuple(returns.shape)} for errors of shape "
            f"{tuple(error.shape)}; it should give one value for each episode"
        )
    if not returns.isfinite().all():
        raise InputError("the return function gave a value that is not finite")
    return returns
