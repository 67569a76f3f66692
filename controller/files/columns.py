"""Cells to numbers, moments and labels. A column keeps eight bytes a row, and its first fault."""

import math
import re
from array import array
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

from controller.files.sheets import Cell

MAX_LABELS = 1000
_BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_PLAIN_MARKS = str.maketrans("\u2212\uff0d\uff0e\uff0c", "--.,")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,'\u2019\s])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_LOCAL_DATE = re.compile(
    r"(\d{1,4})([./-])(\d\d?)\2(\d{1,4}),?[ T]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AP]M)?"
)


@dataclass(frozen=True, order=True)
class Fault:
    line: int
    cause: str


def quoted(cell: Cell) -> str:
    text = str(cell).strip()
    return repr(text if len(text) <= 40 else text[:40] + "...")


@dataclass
class DecimalMarks:
    """What a table's numbers show of its decimal mark, which alone can settle 1,234."""

    certain: set[str] = field(default_factory=set)
    usual: str = "."

    def settles(self, mark: str) -> bool:
        return (self.certain or {self.usual}) == {mark}


class Column:
    """Values by row, with NaN for a blank."""

    def __init__(self) -> None:
        self.values = array("d")
        self._fault: Fault | None = None

    def add(self, cell: Cell, line: int) -> None:
        try:
            self.values.append(self.parse(cell, line))
        except ValueError as error:
            self.values.append(math.nan)
            if not self._fault and str(cell).strip().lower() not in _BLANKS:
                self._fault = Fault(line, f"{quoted(cell)} {error}")

    def parse(self, cell: Cell, line: int) -> float:
        raise NotImplementedError

    def finish(self) -> Fault | None:
        """Settle what needed the whole table, and give the first fault."""
        return self._fault


class Numbers(Column):
    def __init__(self, marks: DecimalMarks) -> None:
        super().__init__()
        self._marks = marks
        self._doubts: dict[str, Fault] = {}

    def parse(self, cell: Cell, line: int) -> float:
        if isinstance(cell, float):
            return cell
        text = cell.strip()
        text = text if text.isascii() else text.translate(_PLAIN_MARKS)
        if _MAYBE_THOUSANDS.fullmatch(text):
            if (mark := text[-4]) not in self._doubts:
                readings = f"{text.replace(mark, '')} or {text.replace(mark, '.')}0"
                self._doubts[mark] = Fault(line, f"{quoted(cell)} is ambiguous; write {readings}")
        else:
            if grouped := _THOUSANDS.fullmatch(text):
                text = text.replace(grouped[1], "")
            if "." in text or "," in text:
                self._marks.certain.add("." if "." in text else ",")
        try:
            return float(text.replace(",", ".").replace("_", "?"))
        except ValueError:
            raise ValueError("is not a number") from None

    def finish(self) -> Fault | None:
        doubts = [fault for mark, fault in self._doubts.items() if not self._marks.settles(mark)]
        return self._fault or min(doubts, default=None)


class Labels(Column):
    """Text that repeats, kept as its place in `names`."""

    def __init__(self) -> None:
        super().__init__()
        self.names: dict[str, int] = {}

    def parse(self, cell: Cell, line: int) -> float:
        name = f"{cell:.15g}" if isinstance(cell, float) else cell.strip()
        if name not in self.names and len(self.names) == MAX_LABELS:
            raise ValueError(f"is past the limit of {MAX_LABELS} different values")
        return self.names.setdefault(name, len(self.names))


class Timestamps(Column):
    """Seconds since 1970. A time with no zone is taken as UTC."""

    def __init__(self) -> None:
        super().__init__()
        self._month_first: dict[int, float] = {}
        self._orders = {"day", "month"}
        self._doubt: Fault | None = None

    def parse(self, cell: Cell, line: int) -> float:
        text = str(cell).strip().upper().removesuffix("UTC").rstrip()
        with suppress(ValueError):
            if text[4:5] == "-":
                moment = datetime.fromisoformat(text)
                return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        if date := _LOCAL_DATE.fullmatch(text):
            seconds = self._local(date, line)
            if not math.isnan(seconds):
                return seconds
        raise ValueError("is not a date and time such as 2025-02-26 10:27:40")

    def _local(self, date: re.Match[str], line: int) -> float:
        first, mark, second, third, hour, minute, seconds, half = date.groups()
        hours = int(hour) % 12 + 12 * (half == "PM") if half else int(hour)

        def at(year: str, month: str, day: str) -> float:
            try:
                full_year = int(year) + 2000 * (len(year) == 2)
                start = datetime(full_year, int(month), int(day), hours, int(minute), tzinfo=UTC)
            except ValueError:
                return math.nan
            return start.timestamp() + float((seconds or "0").replace(",", "."))

        if len(first) == 4:
            return at(first, second, third)
        if mark == ".":
            return at(third, second, first)
        orders = {"day": at(third, second, first), "month": at(third, first, second)}
        possible = {order for order in self._orders if not math.isnan(orders[order])}
        if not possible:
            return math.nan
        self._orders = possible
        if len(possible) == 2 and orders["day"] != orders["month"]:
            self._month_first[len(self.values)] = orders["month"]
            cause = f"{quoted(date[0])} may be day or month first; write dates as 2025-02-26"
            self._doubt = self._doubt or Fault(line, cause)
        return orders[min(possible)]

    def finish(self) -> Fault | None:
        if self._orders == {"month"}:
            for row, seconds in self._month_first.items():
                self.values[row] = seconds
        return self._fault or (self._doubt if len(self._orders) == 2 else None)
