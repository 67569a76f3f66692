"""Random plants and references to train on."""

from typing import NamedTuple

import numpy as np

from sim_plant import model
from sim_plant.arrays import Array
from sim_plant.model import BIOMASS, GLUCOSE
from sim_plant.parameters import PLACE, Coefficients, Parameters
from sim_plant.variation import BENCH

_HILL_SD = 0.1
# A wider fitted uncertainty would draw strains that cannot grow, and they teach nothing.
_WIDEST_LOG_SD = 0.5


class Episodes(NamedTuple):
    """Every field has one row for each episode."""

    states: Array
    parameters: Array
    reference_g_l: Array
    noise: Array
    led_drift_per_h: Array


def trained_range_g_l(parameters: Parameters) -> tuple[float, float]:
    """For one strain. Both at the top of it take nine tenths of the glucose."""
    most = 0.9 / float(parameters.glucose_share(np.ones(2)))
    return most / 200, most


def draw_episodes(
    parameters: Parameters, count: int, periods: int, rng: np.random.Generator
) -> Episodes:
    nominal = parameters.vector()
    c = Coefficients.of(nominal)
    reference = _references(parameters, count, periods, rng)
    amino = model.steady_amino(c.dilution, c).full().ravel()
    states, vectors = BENCH.draw((0, 1, 1, *amino), nominal, count, rng)

    spread = np.minimum(parameters.log_uncertainty(), _WIDEST_LOG_SD)
    spread[PLACE.hill] = np.hypot(spread[PLACE.hill], _HILL_SD)
    vectors *= np.exp(spread * rng.normal(size=vectors.shape).clip(-2.5, 2.5))

    # Most cultures start near their reference, some well off it, some from an inoculum.
    kind = rng.random((count, 1))
    off = np.where(kind < 0.15, rng.normal(0, 0.4, (count, 2)), 0)
    off = np.where(kind > 0.8, -rng.uniform(1, 6, (count, 1)), off)
    states[:, BIOMASS] *= reference[:, 0] * np.exp(off)
    left = np.maximum(1 - parameters.glucose_share(states[:, BIOMASS]), 0.01)
    states[:, GLUCOSE] = left * parameters.feed_glucose_mmol_l

    noise = np.where(rng.random((count, 1)) < 0.2, 0, rng.uniform(0.01, 0.05, (count, 1)))
    drift = np.where(rng.random((count, 1)) < 0.1, rng.normal(0, 0.005, (count, 2)), 0)
    return Episodes(states, vectors, reference, noise, drift)


def _references(
    parameters: Parameters, count: int, periods: int, rng: np.random.Generator
) -> Array:
    """Setpoints, steps, ramps and sinusoids, shaped (episode, period, strain)."""
    # Time in turnovers of the reactor's volume, which sets how fast biomass can fall.
    turnover = parameters.dilution_per_h * parameters.period_h
    time = np.arange(periods)[None, :, None] * turnover

    def uniform(low: float, high: float) -> Array:
        return rng.uniform(low, high, (count, 1, 2))

    changes = rng.random((count, periods, 2)) < min(turnover / 1.8, 0.5)
    steps = np.cumsum(changes * rng.normal(0, 0.6, changes.shape), axis=1)
    ramps = uniform(-0.6, 1) * (time - uniform(0, 3)).clip(0, uniform(0.5, 2.5))
    waves = uniform(0.03, 0.35) * np.cos(2 * np.pi * (time / uniform(2, 8) + uniform(0, 1)))
    kind = rng.choice(4, (count, 1, 1), p=(0.15, 0.45, 0.15, 0.25))
    shape = np.choose(kind, [0 * steps, steps, ramps, waves])

    least, most = np.log(trained_range_g_l(parameters))
    low, high = least - shape.min(1, keepdims=True), most - shape.max(1, keepdims=True)
    reference: Array = np.exp((shape + low + (high - low) * uniform(0, 1)).clip(least, most))
    return reference
