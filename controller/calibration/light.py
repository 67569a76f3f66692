"""From an LED's level to its irradiance at the culture, and back."""

import itertools
import re
import unicodedata
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, ValidationInfo, model_validator

from controller.errors import InputError
from sim_plant.settings import Number, Settings, anchor

COLOURS = ("blue", "red")
UNITS = ("W/m2", "uW/cm2")
"""The model's unit for each colour. They differ: 1 W/m² is 100 µW/cm²."""

W_M2_PER_UNIT = {"W/m2": 1.0, "mW/m2": 1e-3, "uW/cm2": 0.01, "mW/cm2": 10.0, "mW/mm2": 1000.0}


def column_for(unit: str) -> str:
    """The header of a calibration table's second column, which carries the unit."""
    return "irradiance_" + unit.lower().replace("/", "_")


def parse_irradiance_w_m2(text: object) -> float:
    plain = unicodedata.normalize("NFKC", str(text)).replace("\u03bc", "u").replace("^", "")
    found = re.fullmatch(r"([\d.,]+(?:e[-+]?\d+)?)(.*)", "".join(plain.split()).lower())
    factors = {unit.lower(): factor for unit, factor in W_M2_PER_UNIT.items()}
    if not found or found[2] not in factors:
        raise InputError(
            f'should be a number and its unit, such as "10 W/m2"; units: {", ".join(W_M2_PER_UNIT)}'
        )
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[1]):
        raise InputError(f"{found[1]} could be thousands or a decimal: write it with no comma")
    try:
        return float(found[1].replace(",", ".")) * factors[found[2]]
    except ValueError as error:
        raise InputError(f"{found[1]} is not a number") from error


IrradianceWM2 = Annotated[
    float,
    Field(ge=0),
    BeforeValidator(parse_irradiance_w_m2),
    PlainSerializer(lambda value: f"{value!r} W/m2"),
]
Point = tuple[Annotated[Number, Field(ge=0, le=1)], IrradianceWM2]


def _points(value: object, info: ValidationInfo) -> object:
    if not isinstance(value, str | Path):
        return value
    from controller.files.table import read_table

    path, units = anchor(Path(value), info), {column_for(unit): unit for unit in W_M2_PER_UNIT}
    if not path.exists():
        raise InputError(f"{path} does not exist; measure it with `controller calibrate`")
    table = read_table(path, ["level"], list(units))
    if len(found := [column for column in units if column in table]) != 1:
        raise InputError(f"{path}: should have exactly one of the columns {', '.join(units)}")
    levels, values = table.numbers("level").tolist(), table.numbers(found[0]).tolist()
    for line, level, measured in zip(table.lines, levels, values, strict=True):
        if not 0 <= level <= 1 or measured < 0:
            raise InputError(f"{path}, line {line}: a level is 0 to 1, and irradiance 0 or more")
    return [(level, f"{v!r} {units[found[0]]}") for level, v in zip(levels, values, strict=True)]


class LedSettings(Settings):
    full_scale: IrradianceWM2 | None = None
    """The irradiance at level 1, for an LED that is linear in its level."""
    table: Annotated[tuple[Point, ...], BeforeValidator(_points)] | None = None
    """Measured rows of (level, irradiance), or the file that holds them."""
    max: IrradianceWM2 | None = None
    """A limit below the model's own, which no law can pass."""

    @model_validator(mode="after")
    def _is_a_rising_curve(self) -> Self:
        if (self.full_scale is None) == (self.table is None):
            raise ValueError("give exactly one of full_scale and table")
        points = self.points()
        for (level, value), (next_level, next_value) in itertools.pairwise(points):
            if next_level == level:
                raise ValueError(f"level {level:g} stands twice in the table")
            if next_value < value:
                raise ValueError(f"irradiance falls from level {level:g} to {next_level:g}")
        if points[0][1] > 0:
            raise ValueError(
                "level 0 should be dark: shade the meter, or subtract the room's light"
            )
        if points[-1][1] == 0 or self.max == 0:
            raise ValueError("the LED would never give any light")
        return self

    def points(self) -> list[Point]:
        points = sorted(self.table or [(1.0, self.full_scale or 0.0)])
        return points if points[0][0] == 0 else [(0.0, 0.0), *points]


class Led:
    """One LED's curve, in the model's unit for its colour."""

    def __init__(self, settings: LedSettings, unit: str) -> None:
        self._levels, w_m2 = np.array(settings.points()).T
        self._irradiances = w_m2 / W_M2_PER_UNIT[unit]
        self.limit = float(min(w_m2[-1], settings.max or np.inf)) / W_M2_PER_UNIT[unit]

    def irradiance(self, level: float) -> float:
        return float(np.interp(level, self._levels, self._irradiances))

    def level(self, irradiance: float) -> float:
        if irradiance <= 0:
            return 0.0
        level = float(np.interp(irradiance, self._irradiances, self._levels))
        # Rounding must not carry a light at its limit past it.
        return level * (1 - 1e-12) if self.irradiance(level) > irradiance else level
