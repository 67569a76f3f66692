"""Bytes and text from a user's file, whatever editor saved it."""

import codecs
import os
from collections.abc import Iterable
from pathlib import Path

from controller.errors import InputError

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    if len(content) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB")
    return content


def detect_encoding(start: bytes) -> str:
    """The encoding that a file's first bytes mark or betray, and UTF-8 otherwise."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:200:2], start[1:200:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def read_text(path: Path, max_bytes: int) -> str:
    content = read_bytes(path, max_bytes)
    encoding = detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path}: not valid {encoding} at byte {error.start}") from error
        # Notepad's "ANSI". Keys and numbers are ASCII, which every such code page shares.
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_output(path: Path, inputs: Iterable[Path | None]) -> None:
    """Refuse before the work, rather than fail after it or write over what it was made from."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not an ordinary file, so it cannot be replaced")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if path.exists() and any(each and each.exists() and each.samefile(path) for each in inputs):
        raise InputError(f"{path}: is also an input; choose another name for the output")


def write_atomically(path: Path, content: bytes) -> None:
    """After a crash or a power cut, the file is whole or as it was."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
