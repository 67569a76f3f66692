"""The paper's Gaussian policy, and three ways to tie it to physical units, which it leaves open."""

import itertools
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from controller.laws.paper import OBSERVATION_SIZE
from sim_plant import model
from sim_plant.parameters import PLACE, Parameters
from trainer.paper.tasks import Task

Scaling = Literal["log", "linear", "none"]
"""`log` and `linear` scale the inputs, and make light exponential or linear in the action.
With `none` the network reads and writes physical units."""

_WIDTHS = (OBSERVATION_SIZE, 20, 20, 20, 20)
_LEAK = 0.1
# The deviation head gives a logarithm. It starts near the offset, and the limits keep it finite.
_LOG_DEVIATION_OFFSET = -1.0
_LOG_DEVIATION_LIMITS = (-12.0, 5.0)
_LOG_ACTIVATION_PER_ACTION = 2.0


class GaussianPolicy(nn.Module):
    def __init__(self, task: Task, parameters: Parameters, scaling: Scaling) -> None:
        super().__init__()
        self.scaling = scaling
        self.hidden = nn.ModuleList(nn.Linear(*sizes) for sizes in itertools.pairwise(_WIDTHS))
        self.mean_head = nn.Linear(_WIDTHS[-1], 2)
        self.deviation_head = nn.Linear(_WIDTHS[-1], 2)

        # A unit of input is a g/L of biomass from the start, or the full range of anything else.
        origin = [0, *task.scenario.start[model.BIOMASS], 0, 0, 0, 0]
        full_amino = np.array(model.INOCULUM)[model.AMINO]
        unit = [parameters.feed_glucose_mmol_l, 1, 1, *full_amino, *parameters.light_max]
        self.input_origin = _tensor([*origin, *origin, 0])[:, None]
        self.input_unit = _tensor([*unit, *unit, 1])[:, None]
        # An action of zero holds the biomass, and a unit moves both promoters alike.
        self.holding_light = _tensor(model.holding_light(parameters))
        self.light_gain = _tensor(_LOG_ACTIVATION_PER_ACTION / parameters.vector()[PLACE.hill])
        self.light_max = _tensor(parameters.light_max)

    def initialise(self, rng: np.random.Generator) -> None:
        """Torch's usual first weights, but from a generator that no other thread draws on."""
        for layer in self.modules():
            if isinstance(layer, nn.Linear):
                bound = layer.in_features**-0.5
                for weights in layer.parameters():
                    weights.data = _tensor(rng.uniform(-bound, bound, weights.shape))

    def distribution(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """The action's mean and standard deviation for each row of observations."""
        # With an observation to a column, torch's loops run along the batch and are faster.
        features = observations.T
        if self.scaling != "none":
            features = (features - self.input_origin) / self.input_unit
        for layer in self.hidden:
            features = nn.functional.leaky_relu_(_apply(layer, features), _LEAK)
        log_deviation = _apply(self.deviation_head, features) + _LOG_DEVIATION_OFFSET
        deviation = log_deviation.clamp(*_LOG_DEVIATION_LIMITS).exp()
        return _apply(self.mean_head, features).T, deviation.T

    def light(self, actions: Tensor) -> Tensor:
        """Blue in W/m² and red in µW/cm², within the LEDs' range."""
        light = actions
        if self.scaling == "log":
            light = torch.exp(actions * self.light_gain) * self.holding_light
        elif self.scaling == "linear":
            light = (1 + actions * self.light_gain) * self.holding_light
        return torch.minimum(light.clamp(min=0), self.light_max)

    def forward(self, observations: Tensor) -> Tensor:
        """The light of the mean action, which is what an exported policy gives."""
        return self.light(self.distribution(observations)[0])


def _apply(layer: nn.Module, columns: Tensor) -> Tensor:
    assert isinstance(layer, nn.Linear)
    return torch.addmm(layer.bias[:, None], layer.weight, columns)


def _tensor(values: object) -> Tensor:
    return torch.tensor(values, dtype=torch.float32)
