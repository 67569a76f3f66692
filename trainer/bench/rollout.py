"""A batch of closed-loop episodes on the surrogate, with gradients back to the network."""

import casadi as ca
import numpy as np
import torch
from torch import Tensor

from controller.estimation import filter as kalman
from controller.estimation.estimate import Estimate
from controller.estimation.fusion import LEAST_SD, UNKNOWN_STRAIN_SD
from controller.laws.inverse import inverse_function
from controller.laws.policy import CONTEXT_SIZE, observe, observe_function
from sim_plant.arrays import Array
from sim_plant.kernel import Kernel, compiled
from sim_plant.model import AMINO, BIOMASS
from sim_plant.parameters import Parameters
from sim_plant.surrogate import step_function
from trainer.bench.episodes import Episodes
from trainer.bench.network import BenchNetwork


def _tangent(value: Tensor) -> Tensor:
    """Zero, with the gradient of `value`. It joins CasADi's derivatives to torch's."""
    return value - value.detach()


class Rollout:
    """The runtime's own filter and inverse model, batched."""

    def __init__(self, parameters: Parameters, batch: int) -> None:
        def kernel(function: ca.Function) -> Kernel:
            return Kernel(compiled(function), batch)

        self._parameters, self._vector = parameters, parameters.vector()
        self._start = Kernel(kalman.start_function(), batch)
        self._summary = Kernel(kalman.summary_function(), batch)
        self._predict = kernel(kalman.predict_function())
        self._updates = [kernel(kalman.update_function(strain)) for strain in ("b1", "b2")]
        self._inverse = kernel(inverse_function(slope=True))
        self._plant = kernel(step_function(jacobians=True))

    def log_errors(
        self, network: BenchNetwork, episodes: Episodes, rng: np.random.Generator
    ) -> Tensor:
        """True log biomass less the log reference, shaped (episode, period, strain)."""
        period_h, light_max = self._parameters.period_h, self._parameters.light_max
        reference, preview = episodes.reference_g_l, network.preview_periods
        (belief,) = self._start(np.log(reference[:, 0]), UNKNOWN_STRAIN_SD, self._vector)
        observer = Kernel(observe_function(preview), len(reference))
        state = torch.from_numpy(episodes.states)
        is_error = torch.tensor([1.0] * preview + [0.0] * CONTEXT_SIZE)
        log_biomass = [state[:, BIOMASS].log()]

        for period in range(reference.shape[1] - preview):
            truth = log_biomass[-1].detach().numpy()
            readings = truth + episodes.noise * rng.normal(size=truth.shape)
            for update, reading in zip(self._updates, readings.T, strict=True):
                belief, *_ = update(belief, reading[:, None], episodes.noise.clip(LEAST_SD), 0)
            estimate = Estimate._make((*self._summary(belief, period_h, self._vector), False))

            # The filter knows the light, so its estimate has the gradient of the truth.
            ahead = reference[:, period + 1 :][:, :preview].reshape(len(reference), -1)
            rows = torch.tensor(observe(observer, estimate, ahead)).view(len(ahead), 2, -1)
            rows = rows - _tangent(log_biomass[-1])[..., None] * is_error
            growth = network(rows.float())[..., 0].double()

            light, slope = self._inverse(
                growth.detach().numpy(),
                estimate.amino_mmol_g,
                estimate.parameters,
                light_max,
                period_h,
            )
            (belief,) = self._predict(belief, light, period_h, self._vector)
            gain = np.exp(episodes.led_drift_per_h * period * period_h)
            shone = torch.from_numpy(light * gain) + torch.from_numpy(slope * gain) * _tangent(
                growth
            )
            state = self._step(state, shone, episodes.parameters)
            log_biomass.append(state[:, BIOMASS].log())

        reached = torch.stack(log_biomass[1:], dim=1)
        return reached - torch.from_numpy(np.log(reference[:, 1 : 1 + reached.shape[1]]))

    def _step(self, state: Tensor, light: Tensor, vectors: Array) -> Tensor:
        inputs = state.detach().numpy(), light.detach().numpy(), vectors, self._parameters.period_h
        after, by_state, by_light = (torch.from_numpy(out) for out in self._plant(*inputs))
        # The next period's inverse cancels leftover amino acids, so no gradient passes that way.
        carried = slice(0, AMINO.start)
        slopes = torch.cat([by_state.view(-1, 5, 5)[..., carried], by_light.view(-1, 5, 2)], -1)
        causes = _tangent(torch.cat([state[:, carried], light], -1))
        return after + (slopes * causes[:, None]).sum(-1)
