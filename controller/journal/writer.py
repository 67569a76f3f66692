"""Writes the journal, and keeps what it cannot write until it can."""

import contextlib
import json
import sqlite3
from collections import deque
from collections.abc import Mapping
from pathlib import Path

from controller.journal.records import SCHEMA, TABLES, Event, Period, Record

MOST_UNWRITTEN = 500_000
"""Rows of one table kept in memory while writing fails: a month of 5 s readings."""

# Opening waits for readers to leave. After that, a lock must not hold up control.
_FIRST_WAIT_S = 3.0
_LATER_WAIT_MS = 100


class Journal:
    """A flush is one transaction, so rows and the checkpoint that follows them never part."""

    def __init__(self, path: Path | None) -> None:
        """With no path, the journal lives in memory."""
        self.connection = sqlite3.connect(path or ":memory:", _FIRST_WAIT_S, isolation_level=None)
        self._rows: dict[type[Record], deque[Record]] = {
            kind: deque(maxlen=MOST_UNWRITTEN) for kind in TABLES
        }
        self._meta: dict[str, object] = {}
        self._reopened_period: int | None = None
        self._is_set_up = False

    def add(self, record: Record) -> None:
        self._rows[type(record)].append(record)

    def put(self, meta: Mapping[str, object]) -> None:
        self._meta.update(meta)

    def reopen(self, period: int) -> None:
        """Take back the closing row of a finished run that is being extended."""
        self._reopened_period = period

    @property
    def has_news(self) -> bool:
        """Whether a period or an event is waiting to be written."""
        return bool(self._rows[Period] or self._rows[Event])

    def flush(self) -> str | None:
        """Write everything or nothing. Returns what went wrong, if anything did."""
        try:
            if not self._is_set_up:
                # Readers never block a write-ahead log, and FULL commits outlast a power cut.
                self.connection.execute("PRAGMA journal_mode = WAL")
                self.connection.execute("PRAGMA synchronous = FULL")
            with self.connection:
                self.connection.execute("BEGIN IMMEDIATE")
                self._write()
        except sqlite3.DatabaseError as error:
            return str(error)
        finally:
            self.connection.execute(f"PRAGMA busy_timeout = {_LATER_WAIT_MS}")
        self._is_set_up, self._reopened_period = True, None
        self._meta.clear()
        for rows in self._rows.values():
            rows.clear()
        return None

    def close(self) -> None:
        # Leaves one plain file, which can be copied, and read from a write-protected archive.
        with contextlib.suppress(sqlite3.DatabaseError):
            self.connection.execute("PRAGMA journal_mode = DELETE")
        self.connection.close()

    def _write(self) -> None:
        execute, execute_many = self.connection.execute, self.connection.executemany
        if not self._is_set_up and execute("PRAGMA user_version").fetchone() == (0,):
            for statement in SCHEMA:
                execute(statement)
        if self._reopened_period is not None:
            execute("DELETE FROM periods WHERE period = ?", [self._reopened_period])
        for kind, rows in self._rows.items():
            execute_many(
                f"INSERT INTO {TABLES[kind]} VALUES ({','.join('?' * len(kind._fields))})", rows
            )
        meta = [(key, json.dumps(value)) for key, value in self._meta.items()]
        execute_many("INSERT OR REPLACE INTO meta VALUES (?, ?)", meta)
