"""The named situations that controllers are scored on, and the score."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sim_plant.arrays import Array
from sim_plant.model import ESTABLISHED, INOCULUM
from sim_plant.sensors import Sensor
from sim_plant.variation import BENCH, EXACT, PAPER, Variation

EXACT_SENSORS = (Sensor("b1"), Sensor("b2"))
BENCH_SENSORS = (Sensor("b1", noise=0.03), Sensor("b2", noise=0.03))
CYTOMETRY_SENSORS = (
    Sensor("total", noise=0.015, interval_h=1 / 60),
    Sensor("fraction", noise=0.02, delay_h=0.5, lost_share=0.1),
)


@dataclass(frozen=True)
class Scenario:
    reference: Mapping[str, object]
    """As the `[reference]` table of a config would give it."""
    hours: float = 48
    start: tuple[float, ...] = ESTABLISHED
    variation: Variation = BENCH
    sensors: tuple[Sensor, ...] = BENCH_SENSORS
    led_loss_per_h: float = 0.0


_HOLD = Scenario({"setpoint": (3, 4)})
_SINE = Scenario({"sinusoid": {"mean": (3.5, 3.5), "amplitude": (-0.5, 0.5), "cycle_h": 18 / 0.7}})
_STEPS = ((0, 3, 4), (12, 2, 5), (24, 5, 2), (36, 3.5, 3.5))

SCENARIOS = {
    "case1": replace(_HOLD, hours=18, start=INOCULUM, variation=EXACT, sensors=EXACT_SENSORS),
    "case2": replace(_SINE, hours=18, variation=EXACT, sensors=EXACT_SENSORS),
    "case3": replace(_HOLD, hours=18, start=INOCULUM, variation=PAPER, sensors=EXACT_SENSORS),
    "case4": replace(_SINE, hours=18, variation=PAPER, sensors=EXACT_SENSORS),
    "hold": _HOLD,
    "sine": _SINE,
    "steps": Scenario({"schedule": _STEPS, "interpolation": "hold"}),
    "startup": replace(_HOLD, start=INOCULUM),
    "ageing": replace(_HOLD, hours=1000, led_loss_per_h=3e-4),
    "cytometry": replace(_HOLD, sensors=CYTOMETRY_SENSORS),
    # Exactly the plant of a parameter file, behind noisy sensors: a stand-in for one lab's rig.
    "nominal": replace(_HOLD, variation=EXACT),
}


def naae(biomass: Array, reference: Array) -> Array:
    """Normalised average absolute error of each episode, from arrays of (..., time, strain)."""
    return np.asarray(np.abs(biomass / reference - 1).mean(axis=(-2, -1)))
