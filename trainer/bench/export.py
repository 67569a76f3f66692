"""Writes a bench network as a policy file."""

from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import numpy as np
import torch

from controller.laws.inverse import inverse_function
from controller.policy_file import PolicyInfo
from sim_plant.arrays import Array
from sim_plant.kernel import Kernel
from sim_plant.parameters import PLACE, Parameters
from trainer.bench.episodes import trained_range_g_l
from trainer.bench.network import BenchNetwork
from trainer.bench.training import BETAS, Recipe
from trainer.export import export_policy

_PROBES = 600


def export_bench_policy(
    network: BenchNetwork, parameters: Parameters, recipe: Recipe, path: Path
) -> None:
    info = PolicyInfo(
        kind="bench",
        parameters=parameters,
        trained_range_g_l=trained_range_g_l(parameters),
        preview_periods=network.preview_periods,
        training={
            "method": "pathwise gradient of the saturation return",
            "betas": list(BETAS),
            **asdict(recipe),
            **{package: version(package) for package in ("optoloop", "torch", "casadi")},
        },
    )
    # Errors from a hair to far past where the light is fully on or off.
    rng = np.random.default_rng(0)
    size = np.geomspace(1e-3, 20, _PROBES)[:, None]
    errors = size * (
        rng.normal(size=size.shape) + rng.normal(0, 0.3, (_PROBES, info.preview_periods))
    )
    mu_max = parameters.vector()[PLACE.mu_max].mean() * rng.uniform(0.4, 2, _PROBES)
    probes = np.column_stack([errors, np.exp(rng.uniform(-8, 2, (_PROBES, 2))), mu_max])
    inverse = Kernel(inverse_function(), _PROBES)

    def to_light(growth_per_h: Array) -> Array:
        limits = parameters.light_max, parameters.period_h
        return inverse(growth_per_h, 0, parameters.vector(), *limits)[0] + 0 * growth_per_h

    export_policy(network, info, torch.from_numpy(probes).float(), path, to_light)
