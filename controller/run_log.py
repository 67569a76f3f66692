"""A run folder read as a log: raw readings, so that a better calibration can be applied later."""

from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np

from controller.calibration.sensors import SensorSettings
from controller.errors import InputError
from controller.estimation.estimate import Observation
from controller.files.toml import validate
from controller.journal.reader import read_journal
from controller.logs import Log, Series, read_log
from sim_plant.parameters import Parameters


def read_run_or_log(path: Path, only: dict[str, str] | None = None) -> Log:
    if not path.is_dir():
        return read_log(path, only)
    if only:
        raise InputError(f"--only is for a Pioreactor export, and {path} is a folder")
    return _read_run(path)


def _read_run(folder: Path) -> Log:
    rows: dict[str, array[float]] = defaultdict(lambda: array("d"))
    offline = []
    with read_journal(folder) as journal:
        parameters = validate(Parameters, journal.meta("parameters"), folder)
        config = journal.meta("config")
        lights = np.array(list(journal.lights()))
        for reading in journal.readings():
            if reading.source == "offline":
                offline.append(Observation(*reading[:4]))
            elif reading.flag != "stuck":
                rows[reading.source].extend((reading.time_h, reading.raw, reading.sd))
    if not rows and not offline:
        raise InputError(f"{folder}: the run has no readings")
    columns = {source: np.reshape(each, (-1, 3)).T for source, each in rows.items()}
    channels = config.get("sensors", {})
    if config["plant"]["kind"] == "sim":
        channels = {source: {"noise": sd.min()} for source, (*_, sd) in columns.items()}
    sensors = validate(SensorSettings, channels, folder)
    readings = {
        source: Series(time_h + sensors.channel(source).lag_h, raw)
        for source, (time_h, raw, _) in columns.items()
    }
    light = Series(lights[:, 0], lights[:, 1:]) if len(lights) else None
    return Log(folder, "run", readings, light, (), sensors, parameters, tuple(offline))
