"""Rows of cells from delimited text or a workbook, one at a time."""

import codecs
import csv
import io
import logging
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from controller.errors import InputError
from controller.files.text import detect_encoding

Cell: TypeAlias = str | float
Row: TypeAlias = tuple[int, Sequence[Cell]]
"""A line's number and its cells."""

MAX_LINE_CHARACTERS = 100_000
MAX_TITLE_LINES = 200
_DELIMITERS = ",;\t| "
_NULS, _PADDING = re.compile(r"\0+"), re.compile(r'\0(?=[,;\t|"\n])')
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as CSV or plain xlsx",
    b"\x1f\x8b": "compressed; unpack it first",
}
_log = logging.getLogger(__name__)


def _as_ansi(error: UnicodeError) -> tuple[str, int]:
    """Excel's plain CSV is in a Windows code page. Numbers are ASCII, which all of them share."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("optoloop-ansi", _as_ansi)


@dataclass(frozen=True)
class Limits:
    file_bytes: int
    unpacked_bytes: int
    lines: int


@dataclass
class Sheet:
    """A header and the rows below it. `unfinished` is set on reaching a line with no end."""

    header: Sequence[Cell]
    rows: Iterator[Row]
    delimiter: str = ""
    unfinished: bool = False


@contextmanager
def open_sheet(
    path: Path, is_header: Callable[[Sequence[Cell]], bool], limits: Limits
) -> Iterator[Sheet | None]:
    """The sheet that starts at the first row to pass `is_header`, if there is one."""
    try:
        with path.open("rb") as file, ExitStack() as stack:
            if path.stat().st_size > limits.file_bytes:
                raise _too_large(path, limits.file_bytes)
            start = file.peek(200)
            for mark, kind in _FOREIGN.items():
                if start.startswith(mark):
                    raise InputError(f"{path}: {kind}")
            if start.startswith(b"PK\x03\x04"):
                stack.enter_context(warnings.catch_warnings(action="ignore"))
                yield _workbook_sheet(path, file, is_header, limits)
            else:
                encoding = detect_encoding(start)
                errors = "optoloop-ansi" if encoding.startswith("utf-8") else "replace"
                text = stack.enter_context(io.TextIOWrapper(file, encoding, errors))
                yield _text_sheet(path, _lines(path, text, limits), is_header)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def _too_large(path: Path, limit_bytes: int, state: str = "") -> InputError:
    return InputError(f"{path}: larger{state} than the limit of {limit_bytes / 1e6:,g} MB")


def _too_long(path: Path, limits: Limits) -> InputError:
    return InputError(f"{path}: longer than the limit of {limits.lines:,} lines")


def _lines(path: Path, text: io.TextIOWrapper, limits: Limits) -> Iterator[str]:
    number, size, line = 1, 0, ""
    while piece := text.readline(MAX_LINE_CHARACTERS):
        size += len(piece)
        if size > limits.file_bytes:  # A pipe has no size to check beforehand.
            raise _too_large(path, limits.file_bytes)
        line += piece
        if "\0" in line:
            # NULs pad a cell, or are left by a power cut and followed by a restarted logger's row.
            padded = _PADDING.sub("", _NULS.sub("\0", line))
            torn, _, line = padded.removesuffix("\0").rpartition("\0")
            line += "\0" * padded.endswith("\0")
            if torn:
                _log.warning("%s, line %d: left out what comes before its NUL bytes", path, number)
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path}, line {number}: longer than {MAX_LINE_CHARACTERS:,} characters"
            )
        if line[-1] == "\n":
            if number > limits.lines:
                raise _too_long(path, limits)
            yield line
            number, line = number + 1, ""
    if line := line.rstrip("\0\x1a"):
        yield line


def _text_sheet(
    path: Path, lines: Iterator[str], is_header: Callable[[Sequence[Cell]], bool]
) -> Sheet | None:
    for number, line in zip(range(1, MAX_TITLE_LINES + 1), lines, strict=False):
        for delimiter in _DELIMITERS:
            names = line.strip() if delimiter == " " else line
            header = next(csv.reader([names], delimiter=delimiter, skipinitialspace=True), [])
            if is_header(header):
                sheet = Sheet(header, iter(()), delimiter)
                sheet.rows = _text_rows(path, lines, sheet, number)
                return sheet
    return None


def _text_rows(path: Path, lines: Iterator[str], sheet: Sheet, header_line: int) -> Iterator[Row]:
    exhausted = False

    def watched() -> Iterator[str]:
        nonlocal exhausted
        for line in lines:
            sheet.unfinished = line[-1] != "\n"
            yield line.strip() if sheet.delimiter == " " else line
        exhausted = True

    reader = csv.reader(watched(), delimiter=sheet.delimiter, skipinitialspace=True)
    number = header_line + 1
    try:
        for cells in reader:
            if exhausted and (not sheet.unfinished or number < header_line + reader.line_num):
                raise csv.Error
            yield number, cells
            number = header_line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: a quotation mark is never closed") from error


def _workbook_sheet(
    path: Path, file: BinaryIO, is_header: Callable[[Sequence[Cell]], bool], limits: Limits
) -> Sheet | None:
    import openpyxl

    with _workbook_errors(path):
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.unpacked_bytes:
                raise _too_large(path, limits.unpacked_bytes, " when unpacked")
            if not any(name.startswith("xl/") for name in archive.namelist()):
                raise InputError(f"{path}: a zip archive but not xlsx; unpack it, or save as CSV")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    found = {}
    for worksheet in book.worksheets:
        if worksheet.sheet_state != "visible":
            continue
        rows = _workbook_rows(path, worksheet, limits)
        for _, (_, cells) in zip(range(MAX_TITLE_LINES), rows, strict=False):
            if is_header(cells):
                found[worksheet.title] = Sheet(cells, rows)
                break
    if len(found) > 1:
        raise InputError(f"{path}: the sheets {list(found)} each hold such a table; keep one")
    return next(iter(found.values()), None)


def _workbook_rows(path: Path, worksheet: Any, limits: Limits) -> Iterator[Row]:
    with _workbook_errors(path):
        worksheet.reset_dimensions()  # Some programs state a wrong size.
        for number, values in enumerate(worksheet.iter_rows(values_only=True), 1):
            if number > limits.lines:
                raise _too_long(path, limits)
            yield number, [_cell(value) for value in values]


def _cell(value: object) -> Cell:
    if type(value) is int or type(value) is float:
        return float(value)
    return "" if value is None else str(value)


@contextmanager
def _workbook_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"{path}: not a readable xlsx workbook ({error})") from error
