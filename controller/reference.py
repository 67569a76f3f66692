"""The biomass that the operator asks for, through time."""

import functools
import logging
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from controller.errors import InputError
from sim_plant.arrays import Array
from sim_plant.parameters import Parameters
from sim_plant.settings import NonNegative, Number, Positive, Settings, anchor

log = logging.getLogger(__name__)

# With less glucose to spare, light loses its hold on growth.
MOST_GLUCOSE_SHARE = 0.95

Row = tuple[NonNegative, Positive, Positive]


def read_schedule(path: Path) -> list[Row]:
    from controller.files.table import read_table

    columns = ("time_h", "b1", "b2")
    table = read_table(path, columns)
    rows: list[Row] = list(zip(*(table.numbers(name).tolist() for name in columns), strict=True))
    earlier_h = 0.0
    for line, (time_h, *biomass) in zip(table.lines, rows, strict=True):
        if time_h < earlier_h:
            raise InputError(
                f"{path}, line {line}, column time_h: {time_h:g} is before {earlier_h:g}; "
                "times start at 0 or later, and rise"
            )
        for name, value in zip(columns[1:], biomass, strict=True):
            if value <= 0:
                raise InputError(f"{path}, line {line}, column {name}: {value:g} is not above 0")
        earlier_h = time_h
    return rows


def _rows(value: object, info: ValidationInfo) -> object:
    return read_schedule(anchor(Path(value), info)) if isinstance(value, str | Path) else value


class Sinusoid(Settings):
    """`mean + amplitude * cos(2π t / cycle_h)` for each strain. An amplitude may be negative."""

    mean: tuple[Positive, Positive]
    amplitude: tuple[Number, Number]
    cycle_h: Positive

    @model_validator(mode="after")
    def _stays_positive(self) -> Self:
        if (np.abs(self.amplitude) >= self.mean).any():
            raise ValueError("an amplitude as large as its mean asks for no biomass at all")
        return self


class Reference(Settings):
    setpoint: tuple[Positive, Positive] | None = None
    schedule: Annotated[tuple[Row, ...], BeforeValidator(_rows), Field(min_length=1)] | None = None
    """Rows of (time_h, b1, b2), or the table that holds them. The first and last rows hold."""
    interpolation: Literal["linear", "hold"] = "linear"
    sinusoid: Sinusoid | None = None

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        if [self.setpoint, self.schedule, self.sinusoid].count(None) != 2:
            raise ValueError("give exactly one of setpoint, schedule and sinusoid")
        if self.schedule and (np.diff([row[0] for row in self.schedule]) < 0).any():
            raise ValueError("the schedule's times should rise")
        return self

    def at(self, times_h: ArrayLike) -> Array:
        """A row of (b1, b2) in g/L for each time."""
        times = np.atleast_1d(np.asarray(times_h, dtype=float))
        if wave := self.sinusoid:
            phase = np.cos(2 * np.pi * times / wave.cycle_h)
            return np.asarray(np.add(wave.mean, np.outer(phase, wave.amplitude)))
        knots, values = self._table
        # Where two rows share a time, the later one counts from then on: a step.
        reached = np.searchsorted(knots, times + 1e-7, side="right")
        before, after = np.maximum(reached - 1, 0), np.minimum(reached, len(knots) - 1)
        rows: Array = values[before]
        if self.interpolation == "linear":
            share = (times - knots[before]) / np.maximum(knots[after] - knots[before], 1e-9)
            rows += share.clip(0, 1)[:, None] * (values[after] - rows)
        return rows

    def extremes(self) -> Array:
        """Rows of (b1, b2) between which the reference always lies."""
        return self.at([0, self.sinusoid.cycle_h / 2]) if self.sinusoid else self._table[1]

    def describe(self) -> str:
        if self.setpoint:
            return "setpoint ({:g}, {:g}) g/L".format(*self.setpoint)
        return f"a schedule of {len(self.schedule)} rows" if self.schedule else "a sinusoid"

    @functools.cached_property
    def _table(self) -> tuple[Array, Array]:
        rows = np.array(self.schedule or [(0.0, *(self.setpoint or ()))])
        return rows[:, 0].copy(), rows[:, 1:]


def refuse_unsupported(biomass_g_l: Array, parameters: Parameters) -> None:
    shares = parameters.glucose_share(biomass_g_l)
    if shares.max() > MOST_GLUCOSE_SHARE:
        b1, b2 = biomass_g_l[shares.argmax()]
        raise InputError(
            f"reference: ({b1:g}, {b2:g}) g/L needs {shares.max():.0%} of the feed's "
            f"{parameters.feed_glucose_mmol_l:g} mmol/L glucose, and at most "
            f"{MOST_GLUCOSE_SHARE:.0%} can be held; at this ratio that is "
            f"{(b1 + b2) * MOST_GLUCOSE_SHARE / shares.max():.3g} g/L in all"
        )


def warn_if_untrained(biomass_g_l: Array, trained_range_g_l: tuple[float, float]) -> bool:
    least, most = trained_range_g_l
    if untrained := bool(biomass_g_l.min() < least or biomass_g_l.max() > most):
        log.warning(
            "the reference spans %.3g to %.3g g/L, outside the policy's trained range of "
            "%.3g to %.3g g/L for each strain",
            *(biomass_g_l.min(), biomass_g_l.max(), least, most),
        )
    return untrained
