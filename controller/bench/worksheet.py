"""One LED's meter readings, on disk from the moment that each is typed."""

import itertools
import math
import re
from pathlib import Path

from controller.calibration.light import W_M2_PER_UNIT, column_for, parse_irradiance_w_m2
from controller.errors import FaultError, InputError
from controller.files.table import read_table
from controller.files.text import check_output, write_atomically

# A meter's last digit wanders.
_MOST_FALL = 0.03
# An LED is close to linear, so this far above the line is likelier a slip of the point or unit.
_SURPRISING_RISE = 4.0


class Meter:
    """Reads what is typed. A bare number is in the unit that was last given."""

    unit = ""

    def read_w_m2(self, typed: str) -> float:
        number, unit = re.findall(r"^([-+]?[\d.,\s]*(?:[eE][-+]?\d+)?)\s*(.*)", typed.strip())[0]
        if re.search(r"\s", number.strip()):
            raise InputError("should be one number, with no space in it")
        if number.startswith("-"):
            raise InputError("light is never negative: zero the meter in the dark, or type 0")
        value = parse_irradiance_w_m2(f"{number.lstrip('+')} {unit or self.unit}")
        if not math.isfinite(value):
            raise InputError(f"{number} is too large")
        self.unit = unit or self.unit
        return value


class Worksheet:
    """The table itself appears only when it is whole, so no run can use half of one."""

    def __init__(self, table: Path, unit: str) -> None:
        """Takes up what an interrupted calibration left. `unit` is that of the files."""
        self.table, self._unit = table, unit
        self.draft = table.with_name(f"{table.stem}.unfinished.csv")
        check_output(table, ())
        self.w_m2: dict[float, float] = {}
        """By confirmed level, with the room's light still in them."""
        if self.draft.exists():
            rows = read_table(self.draft, ["level", column_for(unit)])
            values = rows.numbers(column_for(unit)) * W_M2_PER_UNIT[unit]
            self.w_m2 = dict(zip(rows.numbers("level").tolist(), values.tolist(), strict=True))

    def falls(self, level: float, w_m2: float) -> bool:
        below = (value for other, value in self.w_m2.items() if other < level)
        return w_m2 < (1 - _MOST_FALL) * max(below, default=0.0)

    def leaps(self, level: float, w_m2: float) -> bool:
        before = max((other for other in self.w_m2 if other < level), default=0.0)
        if not before:
            return False
        room = self.w_m2.get(0.0, 0.0)
        expected = (self.w_m2[before] - room) * level / before
        return expected > 0 and w_m2 - room > _SURPRISING_RISE * expected

    def enter(self, level: float, w_m2: float) -> None:
        self.w_m2[level] = w_m2
        write_atomically(self.draft, self._csv(self.w_m2))

    def finish(self) -> Path | None:
        """Write the table. Returns where the one that it replaces is kept."""
        levels, room = sorted(self.w_m2), self.w_m2.get(0.0, 0.0)
        own = (max(self.w_m2[level] - room, 0.0) for level in levels)
        rising = list(itertools.accumulate(own, max))
        if not rising or rising[-1] <= _MOST_FALL * room:
            if self.draft.exists():
                self.draft.replace(self._free_name("unlit"))
            raise FaultError(
                f"{self.table} was not written, as the meter saw no light from the LED: check its "
                "wiring, and that the meter faces it"
            )
        kept = self._free_name("old") if self.table.exists() else None
        if kept:
            write_atomically(kept, self.table.read_bytes())
        write_atomically(self.table, self._csv(dict(zip(levels, rising, strict=True))))
        self.draft.unlink()
        return kept

    def _free_name(self, label: str) -> Path:
        names = (f"{self.table.stem}.{label}{n}{self.table.suffix}" for n in itertools.count(1))
        return next(path for name in names if not (path := self.table.with_name(name)).exists())

    def _csv(self, w_m2: dict[float, float]) -> bytes:
        factor = W_M2_PER_UNIT[self._unit]
        rows = (f"{level:.6f},{value / factor:.7g}\n" for level, value in sorted(w_m2.items()))
        return f"level,{column_for(self._unit)}\n{''.join(rows)}".encode()
