"""Named columns from a table, however it was saved: schedules, calibrations and logs."""

import logging
import re
import unicodedata
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.files.columns import Column, DecimalMarks, Labels, Numbers, Timestamps, quoted
from controller.files.sheets import Cell, Limits, Row, Sheet, open_sheet
from sim_plant.arrays import Array

SMALL = Limits(file_bytes=20_000_000, unpacked_bytes=100_000_000, lines=200_000)
LOG = Limits(file_bytes=20_000_000_000, unpacked_bytes=2_000_000_000, lines=50_000_000)
_NUMBER = re.compile(r"\s*[+-]?[\d.,]+\s*")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table. They hold numbers, unless named as another kind."""

    required: Sequence[str]
    optional: Sequence[str] = ()
    labels: Sequence[str] = ()
    timestamps: Sequence[str] = ()


@dataclass(frozen=True)
class Table:
    path: Path
    layout: Layout
    lines: NDArray[np.int64]
    """Each row's line in the file."""
    _columns: dict[str, Column]

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def numbers(self, name: str, *, blanks: bool = False) -> Array:
        """Finite numbers, or NaN where `blanks` allows. Timestamps are seconds since 1970."""
        column = self._columns[name]
        if fault := column.finish():
            raise self._error(fault.line, name, fault.cause)
        values = np.array(column.values)
        missing = ~np.isfinite(values)
        if missing.any() and not blanks:
            row = missing.argmax()
            cause = "has no value" if np.isnan(values[row]) else f"{values[row]} is not finite"
            raise self._error(self.lines[row], name, cause)
        values[missing] = np.nan
        return values

    def labels(self, name: str) -> tuple[list[str], NDArray[np.int64]]:
        """A column's different texts, and each row's place among them."""
        column = self._columns[name]
        assert isinstance(column, Labels)
        return list(column.names), self.numbers(name).astype(np.int64)

    def _error(self, line: int, name: str, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}, column {name}: {cause}")


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """A table that a person wrote, with at least one row. Every row counts."""
    return _read(path, [Layout(required, optional)], SMALL, may_be_torn=False)


def read_log_table(path: Path, layouts: Sequence[Layout]) -> Table:
    """A long table in the first of `layouts` that fits, whose writer may have been cut off."""
    return _read(path, layouts, LOG, may_be_torn=True)


def _read(path: Path, layouts: Sequence[Layout], limits: Limits, may_be_torn: bool) -> Table:
    search = _HeaderSearch(layouts)
    with open_sheet(path, search.accepts, limits) as sheet:
        if sheet is None:
            raise InputError(f"{path}: {search.failure()}")
        layout = search.layout
        places = _places(path, sheet.header, layout)
        # Semicolons are how spreadsheets save where 1.234 is over a thousand.
        marks = DecimalMarks(usual="" if sheet.delimiter == ";" else ".")
        columns = {name: _column(name, layout, marks) for name in places}
        feeds = [(place, columns[name].add) for name, place in places.items()]
        lines = array("q")
        last = {place: columns[name] for name, place in places.items()}.get(len(sheet.header) - 1)
        previous: Sequence[Cell] = [""] * len(sheet.header)
        for line, cells in _data_rows(path, sheet):
            if may_be_torn and sheet.unfinished and _is_cut_short(cells, previous, last):
                _log.warning("%s, line %d: left out, since it breaks off", path, line)
                continue
            previous = cells
            lines.append(line)
            for place, add in feeds:
                add(cells[place] if place < len(cells) else "", line)
    if not lines:
        raise InputError(f"{path}: no rows below the header")
    return Table(path, layout, np.frombuffer(lines, dtype=np.int64), columns)


def _column(name: str, layout: Layout, marks: DecimalMarks) -> Column:
    if name in layout.labels:
        return Labels()
    return Timestamps() if name in layout.timestamps else Numbers(marks)


def _key(name: Cell) -> str:
    """What `Time (h)` shares with `time_h`, and `B1 [g/L]` with `b1`. Other units differ."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    text = re.sub(r"[\W_]g ?[/_] ?l\W*$", "", text)
    return re.sub(r"[^\w%]|_", "", text.replace("\u03bc", "u"))


class _HeaderSearch:
    def __init__(self, layouts: Sequence[Layout]) -> None:
        self._layouts = layouts
        self.layout = layouts[0]
        self._nearest: Sequence[Cell] = ()
        self._most_found = 0

    def accepts(self, cells: Sequence[Cell]) -> bool:
        keys = {_key(cell) for cell in cells}
        for layout in self._layouts:
            found = sum(_key(name) in keys for name in layout.required)
            # One name alone is as likely to be a word in a title.
            named = found + sum(_key(name) in keys for name in layout.optional)
            if found == len(layout.required) and (named > 1 or not layout.optional):
                self.layout = layout
                return True
            if named > self._most_found:
                self.layout, self._nearest, self._most_found = layout, cells, named
        return False

    def failure(self) -> str:
        if not self._nearest:
            wanted = "; or ".join(", ".join(layout.required) for layout in self._layouts)
            return f"found no header row with the columns {wanted}"
        keys = {_key(cell) for cell in self._nearest}
        missing = ", ".join(name for name in self.layout.required if _key(name) not in keys)
        missing = missing or "among " + ", ".join(self.layout.optional)
        return f"no column {missing}; the header has {', '.join(map(quoted, self._nearest[:20]))}"


def _places(path: Path, header: Sequence[Cell], layout: Layout) -> dict[str, int]:
    keys = [_key(cell) for cell in header]
    names = [name for name in (*layout.required, *layout.optional) if _key(name) in keys]
    for name in names:
        if keys.count(_key(name)) > 1:
            raise InputError(f"{path}: more than one column is called {name}; keep one")
    return {name: keys.index(_key(name)) for name in names}


def _data_rows(path: Path, sheet: Sheet) -> Iterator[Row]:
    width = len(sheet.header)
    for line, cells in sheet.rows:
        first = str(cells[0]).strip() if cells else ""
        # With numbers beside it, a leading # is rather a spreadsheet's error or part of a name.
        is_comment = first[:1] == "#" and not any(map(_NUMBER.fullmatch, map(str, cells[1:])))
        if is_comment or cells == sheet.header or not (first or _any_text(cells)):
            continue
        if sheet.delimiter and len(cells) > width and _any_text(cells[width:]):
            hint = "; with decimal commas, separate cells by semicolons"
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under a header of {width}"
                + hint * (sheet.delimiter == ",")
            )
        yield line, cells


def _any_text(cells: Sequence[Cell]) -> bool:
    return any(str(cell).strip() for cell in cells)


def _is_cut_short(cells: Sequence[Cell], previous: Sequence[Cell], last: Column | None) -> bool:
    """Editors leave a whole last line with no end too, so it takes more to call it torn."""
    if len(cells) != len(previous) or last is None:
        return len(cells) < len(previous)
    text, usual = str(cells[-1]).strip(), str(previous[-1]).strip()
    if not isinstance(last, Numbers):
        return len(text) < len(usual)
    return text.endswith(tuple(".,eE+-")) or 0 < len(text) < len(usual) - 5
