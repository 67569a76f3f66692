"""A log run through the loop's own calibration and estimator, with no device."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from controller.calibration.sensors import Calibrated, SensorSettings
from controller.errors import InputError
from controller.estimation.estimator import Estimator, on_grid
from controller.log_sensors import DENSE_INTERVAL_H, usual_interval_h
from controller.logs import Log
from sim_plant.arrays import Array
from sim_plant.model import holding_light
from sim_plant.parameters import Parameters


@dataclass
class Replay:
    time_h: Array
    biomass_g_l: Array
    """Rows of (b1, b2), each from the readings sampled up to its time."""
    log_biomass_sd: Array
    flagged: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Counts by reported quantity and calibration's flag."""
    rejected_h: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    """When each spike was sampled, by the quantity that it measures once calibrated."""


def replay_log(
    log: Log,
    sensors: SensorSettings,
    parameters: Parameters,
    progress: Callable[[float], object] = lambda share: None,
) -> Replay:
    """Where the log gives no light, the estimator is told the model's holding light."""
    used = [quantity for quantity in log.readings if sensors.measures(quantity)]
    if not used and not log.offline:
        raise InputError(f"{log.path}: its readings need a calibration; give one with --config")
    step_h = parameters.period_h
    if any((usual_interval_h(log.readings[name]) or 1) <= DENSE_INTERVAL_H for name in used):
        step_h = DENSE_INTERVAL_H
    spans_h = [log.readings[name].time_h[[0, -1]] - sensors.channel(name).lag_h for name in used]
    spans_h += [np.full(2, entered.time_h) for entered in log.offline]
    # From the first step with a reading behind it, to the first with all of them.
    first, last = np.ceil(np.array([np.min(spans_h), np.max(spans_h)]) / step_h - 1e-9).astype(int)
    start_h, steps = float(first * step_h), last - first + 1
    result = Replay(start_h + step_h * np.arange(steps), np.zeros((steps, 2)), np.zeros((steps, 2)))

    estimator = Estimator(parameters.model_copy(update={"period_h": step_h}), (1.0, 1.0))
    estimator.illuminate(-np.inf, holding_light(parameters))
    lights = _lights(log, start_h, holding_light(parameters))
    entered = [
        (Calibrated(each._replace(time_h=on_grid(each.time_h - start_h)), ""), "offline")
        for each in log.offline
    ]
    readings = heapq.merge(entered, *(_calibrated(log, name, sensors, start_h) for name in used))
    light, reading = next(lights, None), next(readings, None)
    for step in range(steps):
        now_h = on_grid(step * step_h)
        while light and light[0] <= now_h:
            estimator.illuminate(*light)
            light = next(lights, None)
        while reading and reading[0].observation.time_h <= now_h:
            (observation, flag), quantity = reading
            result.flagged[quantity, flag] += 1
            if flag != "impossible":
                estimator.observe(observation)
            reading = next(readings, None)
        estimate = estimator.estimate(now_h)
        result.biomass_g_l[step] = estimate.biomass_g_l
        result.log_biomass_sd[step] = estimate.reported_log_sd
        for spike in estimator.take_rejected():
            result.rejected_h[spike.quantity].append(start_h + spike.time_h)
        progress((step + 1) / steps)
    return result


def _lights(log: Log, start_h: float, holding: Array) -> Iterator[tuple[float, Array]]:
    for time_h, light in zip(*(log.light or ((), ())), strict=True):
        yield on_grid(time_h - start_h), np.where(np.isnan(light), holding, light)


def _calibrated(
    log: Log, quantity: str, sensors: SensorSettings, start_h: float
) -> Iterator[tuple[Calibrated, str]]:
    for time_h, raw in zip(*log.readings[quantity], strict=True):
        if calibrated := sensors.calibrate(quantity, float(raw), float(time_h) - start_h):
            yield calibrated, quantity
