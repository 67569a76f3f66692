"""The sensors behind a log: what a config says of them, and what has to be assumed."""

from pathlib import Path

import numpy as np
from pydantic import Field

from controller.calibration.sensors import DEFAULT_NOISE, Channel, RawChannel, SensorSettings
from controller.config import Config, ControlSettings
from controller.files.toml import read_toml, validate
from controller.logs import Log, Series
from controller.policy_file import PolicyFile
from sim_plant.parameters import Parameters
from sim_plant.settings import Settings

# Between readings further apart than this, bends in growth would pass for noise.
DENSE_INTERVAL_H = 0.1
_LEAST_READINGS = 10
_SD_PER_MEDIAN_DEVIATION = 1.4826


class LogConfig(Settings):
    """The parts of a config that bear on a finished log."""

    sensors: SensorSettings = Field(default_factory=SensorSettings)
    control: ControlSettings = Field(default_factory=ControlSettings)

    def parameters(self) -> Parameters | None:
        if self.control.params or not self.control.policy:
            return self.control.params
        return PolicyFile(self.control.policy).info.parameters


def read_log_config(path: Path | None) -> LogConfig:
    """A bench's whole config will do, and so will a file with nothing but `[sensors]`."""
    if path is None:
        return LogConfig()
    unused = set(Config.model_fields) - set(LogConfig.model_fields)
    fields = {key: value for key, value in read_toml(path).items() if key not in unused}
    return validate(LogConfig, fields, path, path.parent)


def usual_interval_h(series: Series) -> float | None:
    intervals_h = np.diff(np.unique(series.time_h))
    return float(np.median(intervals_h)) if len(intervals_h) else None


def measured_noise(quantity: str, series: Series) -> float | None:
    """The scatter of readings about the line through their neighbours, passing over spikes."""
    values = series.values
    if quantity != "fraction":
        values = np.log(values[values > 0])
    if len(values) < _LEAST_READINGS:
        return None
    return float(_SD_PER_MEDIAN_DEVIATION * np.median(np.abs(np.diff(values, 2))) / np.sqrt(6))


def sensors_for(log: Log, configured: SensorSettings) -> tuple[SensorSettings, list[str]]:
    """Settings for the log's readings, and a sentence for each assumption that they took."""
    configured = log.sensors.model_copy(update={name: each for name, each in configured if each})
    assumed: dict[str, Channel] = {}
    notes = []
    for quantity, series in log.readings.items():
        if quantity in configured.configured():
            continue
        if quantity == "fluorescence":
            notes.append(
                "Fluorescence is left out, for want of [sensors.fluorescence] in a config."
            )
            continue
        if quantity == "od" and log.readings.keys() & {"b1", "b2", "total"}:
            notes.append("OD is left out, for want of [sensors.od] in a config.")
            continue
        dense = (usual_interval_h(series) or np.inf) <= DENSE_INTERVAL_H
        measured = measured_noise(quantity, series) if dense else None
        noise = min(measured or DEFAULT_NOISE, 1)
        origin = "the log's own" if measured else "the default"
        notes.append(f"Assumed {origin} noise for {quantity}: {noise_text(quantity, noise)}.")
        assumed[quantity] = Channel(noise=noise)
        if quantity == "od":
            assumed[quantity] = RawChannel(noise=noise, g_l_per_unit=1.0)
            notes.append("Assumed that OD is total biomass in g/L; [sensors.od] calibrates it.")
    return configured.model_copy(update=assumed), notes


def noise_text(quantity: str, sd: float) -> str:
    return f"±{sd:.3f}" if quantity == "fraction" else f"{sd:.1%}"
