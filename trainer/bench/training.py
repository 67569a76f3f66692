"""Pathwise training of the bench policy on the paper's saturation return."""

import io
import logging
import math
import pickle
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch

from controller.errors import FaultError, InputError
from controller.files.text import write_atomically
from sim_plant.parameters import Parameters
from trainer.bench.episodes import draw_episodes
from trainer.bench.network import BenchNetwork
from trainer.bench.rollout import Rollout
from trainer.returns import saturation_return

log = logging.getLogger(__name__)

# A wide beta gives reach and a narrow one precision. Weighted by their roots, the returns add up
# to about the absolute error, which is what NAAE measures.
BETAS = (3.0, 0.3, 0.03, 3e-3, 3e-4, 3e-5, 3e-6)
# With exact readings errors are tiny, and would be lost among those of noisy episodes.
_EXACT_WEIGHT = 3.0
_CHECKPOINT_VERSION = 1
_CHECKPOINT_EVERY = 25


@dataclass(frozen=True)
class Recipe:
    seed: int = 0
    updates: int = 800
    episodes: int = 128
    periods: int = 28
    learning_rate: float = 0.01


def train(
    parameters: Parameters,
    recipe: Recipe,
    checkpoint: Path,
    on_update: Callable[[int, float], None] = lambda done, mean_return: None,
) -> BenchNetwork:
    """Resumes from `checkpoint` if it is there, and ends with the same network either way."""
    # More threads are no faster at this size, and would make sums depend on the computer.
    torch.set_num_threads(1)
    torch.manual_seed(recipe.seed)
    network = BenchNetwork(parameters)
    optimiser = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99))
    job = [_CHECKPOINT_VERSION, parameters.model_dump_json(), asdict(recipe)]
    done = _resume(checkpoint, job, network, optimiser) if checkpoint.exists() else 0
    rollout = Rollout(parameters, recipe.episodes)

    for update in range(done, recipe.updates):
        rng = np.random.default_rng([recipe.seed, update, 1])
        periods = recipe.periods + network.preview_periods
        episodes = draw_episodes(parameters, recipe.episodes, periods, rng)
        errors = rollout.log_errors(network, episodes, rng)
        returns = [math.sqrt(beta) * saturation_return(errors, beta) for beta in BETAS]
        best = recipe.periods * sum(math.sqrt(beta) for beta in BETAS)
        weights = torch.from_numpy(np.where(episodes.noise[:, 0] == 0, _EXACT_WEIGHT, 1.0))
        mean_return = torch.stack(returns).sum(0) @ weights / (best * weights.sum())

        optimiser.zero_grad()
        torch.autograd.backward(-mean_return)
        if not torch.nn.utils.clip_grad_norm_(network.parameters(), 0.01).isfinite():
            raise FaultError("training met a gradient that is not finite; check the parameters")
        decay = (1 + math.cos(math.pi * update / recipe.updates)) / 2
        optimiser.param_groups[0]["lr"] = recipe.learning_rate * decay
        optimiser.step()

        if (update + 1) % _CHECKPOINT_EVERY == 0:
            saved = io.BytesIO()
            torch.save([job, update + 1, network.state_dict(), optimiser.state_dict()], saved)
            write_atomically(checkpoint, saved.getvalue())
        on_update(update + 1, mean_return.item())
    return network


def _resume(
    checkpoint: Path, job: object, network: BenchNetwork, optimiser: torch.optim.Optimizer
) -> int:
    try:
        saved_job, done, weights, moments = torch.load(checkpoint, weights_only=True)
    except (OSError, RuntimeError, ValueError, LookupError, EOFError, pickle.PickleError) as error:
        raise InputError(
            f"{checkpoint}: not a readable checkpoint; delete it to start over"
        ) from error
    if saved_job != job:
        raise InputError(
            f"{checkpoint}: from training with other settings; delete it to start over"
        )
    network.load_state_dict(weights)
    optimiser.load_state_dict(moments)
    log.info("Resuming from update %d in %s", done, checkpoint)
    return int(done)
