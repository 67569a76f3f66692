"""The bench policy's network."""

import torch
from torch import Tensor, nn

from controller.laws.policy import CONTEXT_SIZE
from sim_plant.parameters import Parameters

_WIDTH = 64
_GAINS = (0.3, 1.7)
_LEANS = (-2.0, 2.0)
# Training never sees more doubt in log biomass than this, though an outage can bring it.
_MOST_BIOMASS_SD = 0.06


class BenchNetwork(nn.Module):
    """From one strain's row of `observe` to its growth rate for the coming period, in 1/h.

    The layers do not give the rate itself. They weigh a few sensible options: to reach one of the
    coming references in this period, or to aim at the next one more gently, harder, low or high.
    Whatever the weights, a culture that is known to be on a constant reference is held there, and
    one that is off it is pushed towards it.

    Features and options are fixed matrices, which keeps the exported graph to a few quick nodes.
    """

    def __init__(self, parameters: Parameters) -> None:
        super().__init__()
        washout = parameters.dilution_per_h * parameters.period_h
        # Biomass falls only as fast as it is washed out: look far enough to see a 3.3-fold drop.
        self.preview_periods = preview = min(max(round(1.2 / washout), 2), 48)
        size = preview + CONTEXT_SIZE
        *errors, biomass_sd, response_sd, mu_max = torch.eye(size)
        self.ceiling = nn.Buffer(torch.where(biomass_sd > 0, _MOST_BIOMASS_SD, 1e3))

        changes = torch.stack([0 * errors[0], *errors]).diff(dim=0) / (4 * washout)
        context = [biomass_sd / 0.05, response_sd, mu_max / (8 * parameters.dilution_per_h)]
        self.features = nn.Buffer(torch.stack([*changes, *context], dim=1))

        options = [
            *errors,
            *(gain * errors[0] for gain in _GAINS),
            *(errors[0] + lean * biomass_sd for lean in _LEANS),
        ]
        self.options = nn.Buffer(torch.stack(options, dim=1) / parameters.period_h)
        self.dilution_per_h = nn.Buffer(torch.full((len(options),), parameters.dilution_per_h))

        first, last = nn.Linear(size, _WIDTH), nn.Linear(_WIDTH, len(options))
        with torch.no_grad():
            # Features are small, and the next reference is usually the one to aim at.
            first.weight *= 4
            last.bias[:preview] -= 2 * torch.arange(1.0, preview + 1).log()
        self.layers = nn.Sequential(
            first, nn.Tanh(), nn.Linear(_WIDTH, _WIDTH), nn.Tanh(), last, nn.Softmax(dim=-1)
        )

    def forward(self, rows: Tensor) -> Tensor:
        rows = torch.minimum(rows, self.ceiling)
        weights: Tensor = self.layers(torch.tanh(rows @ self.features))
        growth_per_h = nn.functional.linear(rows, self.options.T, self.dilution_per_h)
        return (weights * growth_per_h).sum(-1, keepdim=True)
