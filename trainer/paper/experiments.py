"""Return functions by the paper's names, such as `qc`, `tr_beta_3` and `1_sr_2_tr_beta_27`."""

import functools
import re
from typing import Literal, NamedTuple

import torch

from controller.errors import InputError
from sim_plant.settings import NonNegative, Positive, Settings
from trainer.paper.reinforce import ReturnFunction
from trainer.returns import quadratic_return, saturation_return

QUADRATIC = "qc"
SCHEMES = ("tr", "1_sr_1_tr", "1_sr_2_tr", "1_sr_3_tr")
BETAS = (3, 9, 27)
PAPER_EXPERIMENTS = (*(f"{scheme}_beta_{beta}" for scheme in SCHEMES for beta in BETAS), QUADRATIC)

_NUMBER = r"([0-9]{1,6}(?:\.[0-9]{1,6})?)"
_SATURATION_NAME = re.compile(rf"(?:{_NUMBER}_sr_{_NUMBER}_)?tr_(?:beta|β)_{_NUMBER}")


class Experiment(NamedTuple):
    name: str
    return_function: ReturnFunction
    family: Literal["saturation", "quadratic", "custom"] = "custom"


class Weights(Settings):
    """What the paper leaves open in its returns. `q` and `q_terminal` are diagonals."""

    alpha_max: Positive = 1.0
    q: tuple[NonNegative, NonNegative] = (1.0, 1.0)
    q_terminal: tuple[NonNegative, NonNegative] = (1.0, 1.0)


def named_experiment(name: str, weights: Weights | None = None) -> Experiment:
    weights = weights or Weights()
    if name == QUADRATIC:
        q, q_terminal = torch.tensor([weights.q, weights.q_terminal], dtype=torch.float64)
        function = functools.partial(quadratic_return, stage_weight=q, terminal_weight=q_terminal)
        return Experiment(name, function, "quadratic")
    match = _SATURATION_NAME.fullmatch(name)
    if match is None:
        raise InputError(
            f"{name[:60]!r} names no return; the forms are qc, tr_beta_9 and 1_sr_2_tr_beta_27"
        )
    stage, terminal, beta = float(match[1] or 0), float(match[2] or 1), float(match[3])
    if beta == 0 or stage + terminal == 0:
        raise InputError(f"{name!r} rewards nothing; beta and one weight should be above 0")
    function = functools.partial(
        saturation_return,
        beta=beta,
        stage_weight=stage,
        terminal_weight=terminal,
        alpha_max=weights.alpha_max,
    )
    return Experiment(name.replace("β", "beta"), function, "saturation")
