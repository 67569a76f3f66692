"""A finished log, from a Pioreactor, a Chi.Bio, `controller export` or a lab's own spreadsheet."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.calibration.sensors import SensorSettings
from controller.errors import InputError
from controller.estimation.estimate import Observation
from controller.files.table import Layout, Table, read_log_table
from drivers.interface import QUANTITIES
from sim_plant.arrays import Array
from sim_plant.parameters import Parameters

MAX_SPAN_H = 5 * 8766.0
_LIGHTS = ("blue_w_m2", "red_uw_cm2")
_OWN_COLUMNS = {"b1_measured": "b1", "b2_measured": "b2"} | {name: name for name in QUANTITIES}
_SERIES_LABELS = ("experiment", "pioreactor_unit", "channel", "angle")

_PIOREACTOR = Layout(
    ("timestamp", "od_reading"), _SERIES_LABELS, labels=_SERIES_LABELS, timestamps=("timestamp",)
)
_CHI_BIO = Layout(("exp_time", "od_measured"), ("FP1_emit1",))
_BY_HOURS = Layout(("time_h",), (*_OWN_COLUMNS, *_LIGHTS))
_BY_CLOCK = Layout(("timestamp",), (*_OWN_COLUMNS, *_LIGHTS), timestamps=("timestamp",))


class Series(NamedTuple):
    time_h: Array
    """In rising order."""
    values: Array


@dataclass(frozen=True)
class Log:
    path: Path
    kind: str
    readings: dict[str, Series]
    """By quantity, as a device reports them: `od` and `fluorescence` are raw."""
    light: Series | None = None
    """Rows of (blue W/m², red µW/cm²), each from its time until the next. NaN is unknown."""
    notes: tuple[str, ...] = ()
    sensors: SensorSettings = field(default_factory=SensorSettings)
    parameters: Parameters | None = None
    """A run folder knows the sensors and the model that it ran with."""
    offline: tuple[Observation, ...] = ()
    """Measurements that were entered by hand, which need no calibration."""


def read_log(path: Path, only: Mapping[str, str] | None = None) -> Log:
    """`only` picks one series of a Pioreactor export by its columns, as in {"channel": "2"}."""
    table = read_log_table(path, (_BY_HOURS, _CHI_BIO, _PIOREACTOR, _BY_CLOCK))
    only = only or {}
    for name in only:
        if name not in table.layout.labels or name not in table:
            known = ", ".join(label for label in table.layout.labels if label in table) or "none"
            raise InputError(f"{path}: cannot choose rows by {name!r}; columns that can: {known}")
    if table.layout is _PIOREACTOR:
        log = _pioreactor(table, only)
    else:
        log = _chi_bio(table) if table.layout is _CHI_BIO else _own(table)
    if not log.readings:
        raise InputError(f"{path}: holds no readings; name a column {', '.join(QUANTITIES)}")
    return log


def _pioreactor(table: Table, only: Mapping[str, str]) -> Log:
    seconds = table.numbers("timestamp")
    chosen = np.ones(len(table.lines), dtype=bool)
    for label in sorted(_SERIES_LABELS, key=lambda label: label not in only):
        if label in table:
            chosen &= _one_series(table, label, chosen, only.get(label))
    seconds = seconds[chosen]
    od = table.numbers("od_reading", blanks=True)[chosen]
    time_h = _within_span(table, (seconds - seconds.min()) / 3600)
    return Log(table.path, "Pioreactor export", _readings(time_h, {"od": od}))


def _one_series(
    table: Table, label: str, among: NDArray[np.bool_], wanted: str | None
) -> NDArray[np.bool_]:
    names, places = table.labels(label)
    present = [names[place] for place in np.unique(places[among])]
    if wanted is None and len(present) == 1:
        return among
    listed = ", ".join(repr(name[:60]) for name in present[:10])
    if wanted is None:
        raise InputError(
            f"{table.path}: mixes the readings of {label} {listed}; "
            f"export one, or replay it with --only {label}=NAME"
        )
    if wanted not in present:
        raise InputError(f"{table.path}: no row has the {label} {wanted!r}, only {listed}")
    return np.asarray(places == names.index(wanted))


def _chi_bio(table: Table) -> Log:
    time_h = _within_span(table, table.numbers("exp_time") / 3600)
    if (restarts := np.diff(time_h) < 0).any():
        line = table.lines[restarts.argmax() + 1]
        raise InputError(f"{table.path}, line {line}: exp_time starts again; split the file there")
    columns = {"od": table.numbers("od_measured", blanks=True)}
    notes = ["A Chi.Bio logs each LED's target even while it is off, which is no record of light."]
    if "FP1_emit1" in table:
        emitted = table.numbers("FP1_emit1", blanks=True)
        emitted[emitted == 0] = np.nan  # The channel was not in use.
        if np.isfinite(emitted).any():
            columns["fluorescence"] = emitted
            notes.append("Fluorescence is the column FP1_emit1.")
    return Log(table.path, "Chi.Bio log", _readings(time_h, columns), notes=tuple(notes))


def _own(table: Table) -> Log:
    if table.layout is _BY_HOURS:
        time_h = table.numbers("time_h")
    else:
        seconds = table.numbers("timestamp")
        time_h = (seconds - seconds.min()) / 3600
    time_h = _within_span(table, time_h)
    columns = {}
    for name, quantity in _OWN_COLUMNS.items():
        if name in table:
            if quantity in columns:
                raise InputError(f"{table.path}: has both {name} and {name}_measured; keep one")
            columns[quantity] = table.numbers(name, blanks=True)
    readings = _readings(time_h, columns)
    if "fraction" in readings and np.median(readings["fraction"].values) > 1:
        raise InputError(
            f"{table.path}: fraction is strain 1's share from 0 to 1, not a percentage"
        )
    return Log(table.path, "table", readings, _light(table, time_h))


def _light(table: Table, time_h: Array) -> Series | None:
    """A blank cell means that the light stayed as it was."""
    missing = [name for name in _LIGHTS if name not in table]
    if len(missing) == 2:
        return None
    if missing:
        raise InputError(f"{table.path}: gives one light but no column {missing[0]}; 0 is dark")
    order = np.argsort(time_h, kind="stable")
    columns = []
    for name in _LIGHTS:
        light = table.numbers(name, blanks=True)
        if (negative := light < 0).any():
            row = negative.argmax()
            raise InputError(
                f"{table.path}, line {table.lines[row]}, column {name}: {light[row]:g} is negative"
            )
        last_given = np.maximum.accumulate(np.isfinite(light[order]) * np.arange(len(order)))
        columns.append(light[order][last_given])
    rows = np.column_stack(columns)
    changes = np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)] & np.isfinite(rows).all(axis=1)
    return Series(time_h[order][changes], rows[changes]) if changes.any() else None


def _within_span(table: Table, time_h: Array) -> Array:
    if time_h.max() > time_h.min() + MAX_SPAN_H or np.abs(time_h).max() > 1e9:
        raise InputError(
            f"{table.path}: its times reach past the limit of five years; check their unit, "
            "and that the clock was set"
        )
    return time_h


def _readings(time_h: Array, columns: Mapping[str, Array]) -> dict[str, Series]:
    order = np.argsort(time_h, kind="stable")
    given = {name: order[np.isfinite(values[order])] for name, values in columns.items()}
    return {
        name: Series(time_h[rows], columns[name][rows]) for name, rows in given.items() if len(rows)
    }
