"""Reads a journal, also while its run is writing it."""

import contextlib
import json
import math
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from controller.errors import FaultError, InputError
from controller.journal.records import (
    FORMAT_VERSION,
    JOURNAL_NAME,
    Event,
    LightChange,
    Period,
    StoredReading,
)


class NoRunError(InputError):
    """The folder holds no run, or one that was killed before it wrote anything."""


class JournalReader:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection

    def meta(self, key: str) -> Any:
        """Such as `config`, `law`, `parameters`, `policy`, `reference`, `started` or `status`."""
        row = self.connection.execute("SELECT json FROM meta WHERE key = ?", [key]).fetchone()
        return json.loads(row[0]) if row else None

    def periods(self) -> Iterator[Period]:
        return map(Period._make, self.connection.execute("SELECT * FROM periods ORDER BY period"))

    def last_period(self) -> Period | None:
        row = self.connection.execute(
            "SELECT * FROM periods ORDER BY period DESC LIMIT 1"
        ).fetchone()
        return Period._make(row) if row else None

    def readings(self, after_h: float = -math.inf) -> Iterator[StoredReading]:
        query = "SELECT * FROM readings WHERE time_h > ? ORDER BY time_h"
        return map(StoredReading._make, self.connection.execute(query, [after_h]))

    def lights(self, from_h: float = -math.inf) -> Iterator[LightChange]:
        """Beginning with the light that was on at `from_h`."""
        query = """SELECT * FROM lights
            WHERE time_h >= coalesce((SELECT max(time_h) FROM lights WHERE time_h <= ?1), ?1)
            ORDER BY time_h, rowid"""
        return map(LightChange._make, self.connection.execute(query, [from_h]))

    def events(self) -> Iterator[Event]:
        return map(Event._make, self.connection.execute("SELECT * FROM events ORDER BY rowid"))


@contextlib.contextmanager
def read_journal(folder: Path) -> Iterator[JournalReader]:
    """All that is read within the block comes from one moment of the run."""
    path = folder / JOURNAL_NAME
    if not path.is_file():
        raise NoRunError(f"{folder}: not a run folder, as it has no {JOURNAL_NAME}")
    try:
        # Not read-only, since SQLite must be able to recover a file after a power cut.
        uri = f"{path.absolute().as_uri()}?mode=rw"
        with contextlib.closing(sqlite3.connect(uri, uri=True, isolation_level=None)) as connection:
            connection.execute("PRAGMA query_only = ON")
            connection.execute("BEGIN")
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version > FORMAT_VERSION:
                raise InputError(f"{path}: journal format {version} needs a newer optoloop")
            if version == 0 and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise InputError(f"{path}: an SQLite file, but not a journal")
            if version == 0:
                raise NoRunError(f"{folder}: the run has not written anything yet")
            yield JournalReader(connection)
    except sqlite3.OperationalError as error:
        # A lock or a full disk may pass, so a service manager should try again.
        raise FaultError(f"{path}: {error}") from error
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: {error}") from error
