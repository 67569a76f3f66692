"""Run folders and tables as calibrated readings, with the prior that goes with them."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from controller.calibration.sensors import SensorSettings
from controller.errors import InputError
from controller.estimation.fusion import DETECTION_LIMIT_G_L
from controller.files.toml import read_settings
from controller.log_sensors import read_log_config, sensors_for
from controller.logs import Log
from controller.run_log import read_run_or_log
from sim_plant.parameters import Parameters
from trainer.fit.record import Measured, Source

MAX_TOTAL_H = 8766.0


def read_sources(
    paths: Sequence[Path], params: Path | None, config: Path | None
) -> tuple[list[Source], Parameters, list[str]]:
    """The sources, the prior, and a line for each thing that the user should know of them."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a source is given twice, which would make the fit seem surer than it is")
    prior = read_settings(Parameters, params) if params else None
    settings = read_log_config(config)
    sources, models, notes, total_h = [], {}, [], 0.0
    for path in paths:
        log = read_run_or_log(path)
        sensors, assumed = sensors_for(log, settings.sensors)
        sources.append(Source(path.name, _calibrated(log, sensors), log.light))
        times_h = np.concatenate([series.time_h for series in sources[-1].readings.values()])
        notes.append(f"{path}: {log.kind}, {len(times_h):,} readings over {np.ptp(times_h):.1f} h")
        notes += [f"  {note}" for note in (*log.notes, *assumed)]
        if log.light is None:
            notes.append("  It gives no light (blue_w_m2, red_uw_cm2), so adds nothing to the fit.")
        if log.parameters:
            models[path] = log.parameters
        if (total_h := total_h + np.ptp(times_h)) > MAX_TOTAL_H:
            raise InputError(f"{path}: takes the sources past the limit of one year in all")
    if len({(model.dilution_per_h, model.feed_glucose_mmol_l) for model in models.values()}) > 1:
        if prior is None:
            raise InputError(
                f"the runs {', '.join(map(str, models))} differ in dilution or feed; "
                "fit them apart, or give the values that held for all with --params"
            )
        notes.append("The runs' own models differ in dilution or feed; the prior's hold for all.")
    prior = prior or next(iter(models.values()), None) or settings.parameters() or Parameters()
    notes.append(
        f"Taken as known: dilution {prior.dilution_per_h:g} /h and "
        f"{prior.feed_glucose_mmol_l:g} mmol/L of glucose in the feed (--params sets them)."
    )
    return sources, prior, notes


def _calibrated(log: Log, sensors: SensorSettings) -> dict[str, Measured]:
    rows = defaultdict(list)
    for sampled_h, measures, value, sd in log.offline:
        rows[measures].append((sampled_h, max(value, DETECTION_LIMIT_G_L), sd))
    for quantity, series in log.readings.items():
        for time_h, raw in zip(series.time_h.tolist(), series.values.tolist(), strict=True):
            # Outside its valid range a sensor is biased, and a fit would believe the bias.
            if (calibrated := sensors.calibrate(quantity, raw, time_h)) and not calibrated.flag:
                sampled_h, measures, value, sd = calibrated.observation
                if measures == "fraction" or value >= DETECTION_LIMIT_G_L:
                    rows[measures].append((sampled_h, value, sd))
    if not rows:
        raise InputError(f"{log.path}: no reading is usable; check the calibration in --config")
    return {name: Measured(*np.transpose(sorted(each))) for name, each in rows.items()}
