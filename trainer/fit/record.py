"""What a fit works on: binned readings and the light, with all sources on one time axis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.logs import Series
from sim_plant.arrays import Array

QUANTITIES = ("b1", "b2", "total", "fraction")
BIN_H = 0.1
# Dense readings share their errors, so no number of them makes a bin more precise than this.
_LEAST_SD = 0.003
_MEDIAN_INEFFICIENCY = 1.25
_GAP_H = 2


class Measured(NamedTuple):
    time_h: Array
    values: Array
    sd: Array
    """Relative, except for a fraction."""


@dataclass(frozen=True)
class Source:
    """One run, calibrated."""

    name: str
    readings: Mapping[str, Measured]
    light: Series | None


@dataclass(frozen=True)
class Record:
    """A row for each bin of readings. Biomass is in logarithms, and a fraction as it is."""

    time_h: Array
    quantity: NDArray[np.int64]
    """A place in `QUANTITIES`."""
    value: Array
    sd: Array
    light: Series
    """NaN where it is unknown, as between sources."""
    spans_h: Sequence[tuple[float, float]]
    """Where each source lies on the time axis."""

    @classmethod
    def of(cls, sources: Sequence[Source]) -> "Record":
        rows, lights, spans_h = [], [np.array([[-1, np.nan, np.nan]])], []
        start_h = 0.0
        for source in sources:
            first_h = min(series.time_h[0] for series in source.readings.values())
            # Whole hours keep the bins in step with the control periods.
            shift_h = start_h - np.floor(first_h)
            end_h = max(series.time_h[-1] for series in source.readings.values()) + shift_h
            for quantity, series in source.readings.items():
                rows.append(_binned(quantity, series._replace(time_h=series.time_h + shift_h)))
            if source.light is not None:
                times_h = np.clip(source.light.time_h + shift_h, start_h, np.floor(end_h) + 1)
                lights.append(np.column_stack([times_h, source.light.values]))
            lights.append(np.array([[np.floor(end_h) + 1, np.nan, np.nan]]))
            spans_h.append((start_h, end_h))
            start_h = np.floor(end_h) + _GAP_H
        time_h, quantity_at, value, sd = np.hstack(rows)
        light = np.vstack(lights)
        history = Series(light[:, 0], light[:, 1:])
        return cls(time_h, quantity_at.astype(np.int64), value, sd, history, spans_h)

    @property
    def hour(self) -> NDArray[np.int64]:
        return self.time_h.astype(np.int64)

    @property
    def hours(self) -> int:
        return int(self.hour.max()) + 1


def _binned(quantity: str, series: Measured) -> Array:
    """Medians, which pass over spikes. Bins of one or two readings would not, and stay apart."""
    values = series.values if quantity == "fraction" else np.log(series.values)
    edges = np.flatnonzero(np.diff(series.time_h // BIN_H)) + 1
    rows: list[Sequence[float]] = []
    for time_h, value, sd in zip(
        *(np.split(column, edges) for column in (series.time_h, values, series.sd)), strict=True
    ):
        if len(value) < 3:
            rows.extend(zip(time_h, value, sd, strict=True))
        else:
            bin_sd = _MEDIAN_INEFFICIENCY * sd.mean() / np.sqrt(len(sd))
            rows.append((np.median(time_h), np.median(value), bin_sd))
    time_h, value, sd = np.transpose(rows)
    place = np.full(len(rows), QUANTITIES.index(quantity))
    return np.array([time_h, place, value, np.maximum(sd, _LEAST_SD)])
