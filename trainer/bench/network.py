"""The bench policy's network."""

import math

import torch
from torch import Tensor, nn

from controller.laws.policy import CONTEXT_SIZE
from sim_plant.parameters import Parameters

_WIDTH = 64
_GAIN_RANGE = 0.7


class BenchNetwork(nn.Module):
    """From one strain's row of `observe` to its growth rate for the coming period, in 1/h.

    The layers do not give the rate itself. They choose which coming references to aim at, how hard,
    and how far to lean while the estimate is unsure. Whatever the weights, a culture that is known
    to be on a constant reference is held there, and one that is off it is pushed towards it.
    """

    def __init__(self, parameters: Parameters) -> None:
        super().__init__()
        self.dilution_per_h, self.period_h = parameters.dilution_per_h, parameters.period_h
        # Biomass falls only as fast as it is washed out: look far enough to see a 3.3-fold drop.
        self.preview_periods = min(max(round(1.2 / (self.dilution_per_h * self.period_h)), 2), 48)
        # The next reference is usually the one to aim at, so training starts out leaning that way.
        self.nearness = nn.Buffer(-2 * torch.arange(1.0, self.preview_periods + 1).log())
        self.layers = nn.Sequential(
            nn.Linear(self.preview_periods + CONTEXT_SIZE, _WIDTH),
            nn.Tanh(),
            nn.Linear(_WIDTH, _WIDTH),
            nn.Tanh(),
            nn.Linear(_WIDTH, self.preview_periods + 2),
        )

    def forward(self, rows: Tensor) -> Tensor:
        errors, biomass_sd, response_sd, mu_max = torch.split(
            rows, [self.preview_periods, 1, 1, 1], -1
        )
        # Training never sees more doubt than this, though an outage can bring it.
        biomass_sd = biomass_sd.clamp(max=0.06)
        washout = self.dilution_per_h * self.period_h
        features = [
            _squash(errors[..., :1] / washout),
            _squash(errors.diff(dim=-1) / washout),
            biomass_sd.clamp(min=1e-3).log() / 2 - math.log(0.01) / 2,
            response_sd.clamp(1e-2, 3.0).log() / 2 - math.log(0.1) / 2,
            (mu_max / self.dilution_per_h).log() - 2,
        ]
        aim, gain, lean = self.layers(torch.cat(features, -1)).split(
            [self.preview_periods, 1, 1], -1
        )
        error = ((aim + self.nearness).softmax(-1) * errors).sum(-1, keepdim=True)
        log_change: Tensor = (1 + _GAIN_RANGE * gain.tanh()) * error + 2 * lean.tanh() * biomass_sd
        return self.dilution_per_h + log_change / self.period_h


def _squash(value: Tensor) -> Tensor:
    return value / (1 + value.abs() / 6)
