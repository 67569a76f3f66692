"""A stretch of a run as columns for `charts.js`, of about one size however long it is."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from controller.journal.reader import JournalReader
from controller.journal.records import BINS_PER_H, UNUSED_FLAGS, Event, LightChange

MOST_PERIODS = 1500
MOST_GROUPS = 800
"""Of one quantity's readings. Each group keeps its least and its most, so no spike is lost."""
MOST_EVENTS = 300
_MOST_SCANNED = 40_000
_MOST_OFFLINE = 2000
_Z_95 = 1.96

Column = list[float | None]

_AVERAGED = (
    *("b1_ref", "b2_ref", "b1_estimate", "b2_estimate", "b1_log_sd", "b2_log_sd"),
    *("b1_true", "b2_true", "blue_w_m2", "red_uw_cm2"),
)
# With one row more at each end, so that lines reach the edges of the chart.
_PERIODS_AROUND = """SELECT
    coalesce((SELECT max(period) FROM periods WHERE time_h <= :from_h), 0),
    coalesce((SELECT min(period) FROM periods WHERE time_h >= :to_h), max(period), 0)
    FROM periods"""
_PERIODS = f"""SELECT avg(time_h), max(mode != 'tracking'),
    {", ".join(f"avg({name})" for name in _AVERAGED)}
    FROM periods WHERE period BETWEEN :first AND :last GROUP BY period / :stride ORDER BY 1"""
_IN_BINS = f"""reading_bins WHERE bin BETWEEN
    CAST(:from_h * {BINS_PER_H} AS INTEGER) AND CAST(:to_h * {BINS_PER_H} AS INTEGER)"""
_FROM_BINS = f"""SELECT quantity, sum(time_sum_h) / sum(count), sum(value_sum) / sum(count),
    min(least), max(most) FROM {_IN_BINS}
    GROUP BY quantity, CAST(bin / :bins_per_group AS INTEGER) ORDER BY 2"""
_FROM_READINGS = f"""SELECT quantity, avg(time_h), avg(value), min(value), max(value)
    FROM readings WHERE time_h BETWEEN :from_h AND :to_h
    AND source != 'offline' AND flag NOT IN {UNUSED_FLAGS}
    GROUP BY quantity, CAST(time_h * {BINS_PER_H} / :bins_per_group AS INTEGER) ORDER BY 2"""
_OFFLINE = f"""SELECT quantity, time_h, value, value, value FROM readings
    WHERE source = 'offline' AND time_h BETWEEN :from_h AND :to_h
    ORDER BY time_h DESC LIMIT {_MOST_OFFLINE}"""


def read_history(
    journal: JournalReader, span_h: float = math.inf, to_h: float = math.inf
) -> dict[str, Any]:
    """The `span_h` hours up to `to_h`, as far as the run reaches."""
    status, reference = journal.meta("status"), journal.meta("reference")
    to_h = min(to_h, status["time_h"])
    window = {"from_h": max(to_h - span_h, 0.0), "to_h": to_h}
    periods = _periods(journal, window, status)
    light_by_period = {name: periods.pop(name) for name in LightChange._fields[1:]}
    return {
        **window,
        "reference_steps": "setpoint" in reference or reference["interpolation"] == "hold",
        "periods": periods,
        "lights": _lights(journal, window) or {"time_h": periods["time_h"], **light_by_period},
        "readings": _readings(journal, window),
        "offline": _by_quantity(journal.connection.execute(_OFFLINE, window)),
        "events": _newest_events(journal, window),
    }


def count_events(journal: JournalReader) -> int:
    return int(journal.connection.execute("SELECT max(rowid) FROM events").fetchone()[0] or 0)


def _periods(
    journal: JournalReader, window: dict[str, float], status: dict[str, Any]
) -> dict[str, Column]:
    first, last = journal.connection.execute(_PERIODS_AROUND, window).fetchone()
    picked = {"first": first, "last": last, "stride": (last - first) // MOST_PERIODS + 1}
    rows = journal.connection.execute(_PERIODS, picked).fetchall()
    names = ("time_h", "not_tracking", *_AVERAGED)
    if not rows or rows[-1][0] < window["to_h"] == status["time_h"]:
        # The period in progress has a reference and a light, but no estimate of its end.
        now = status | dict(zip(("b1_ref", "b2_ref"), status["reference_g_l"], strict=True))
        rows.append([now.get(name) for name in names])
    columns = dict(zip(names, np.array(rows, dtype=float).T, strict=True))
    for strain in ("b1", "b2"):
        estimate = columns[f"{strain}_estimate"]
        factor = np.exp(_Z_95 * columns.pop(f"{strain}_log_sd").clip(max=10))
        columns |= {f"{strain}_low": estimate / factor, f"{strain}_high": estimate * factor}
    return {name: _rounded(name, column.tolist()) for name, column in columns.items()}


def _lights(journal: JournalReader, window: dict[str, float]) -> dict[str, Column] | None:
    """Every change, such as a lease that ran out within a period, unless there are too many."""
    from_h, to_h = window["from_h"], window["to_h"]
    changes = itertools.takewhile(lambda change: change.time_h <= to_h, journal.lights(from_h))
    rows = list(itertools.islice(changes, MOST_PERIODS + 1))
    if not 0 < len(rows) <= MOST_PERIODS:
        return None
    return _columns(LightChange._fields, [*rows, rows[-1]._replace(time_h=to_h)])


def _readings(journal: JournalReader, window: dict[str, float]) -> dict[str, dict[str, Column]]:
    bins = max(window["to_h"] - window["from_h"], 1e-3) * BINS_PER_H
    # A power of two, so that the groups of a growing run stay put from one look to the next.
    bins_per_group = 2.0 ** math.ceil(math.log2(bins / MOST_GROUPS))
    (count,) = journal.connection.execute(f"SELECT total(count) FROM {_IN_BINS}", window).fetchone()
    query = _FROM_BINS if count > _MOST_SCANNED else _FROM_READINGS
    return _by_quantity(
        journal.connection.execute(query, window | {"bins_per_group": bins_per_group})
    )


def _by_quantity(rows: Iterable[tuple[Any, ...]]) -> dict[str, dict[str, Column]]:
    groups: dict[str, list[list[float]]] = {}
    for quantity, *numbers in rows:
        groups.setdefault(quantity, []).append(numbers)
    names = ("time_h", "mean", "least", "most")
    return {quantity: _columns(names, group) for quantity, group in groups.items()}


def _newest_events(journal: JournalReader, window: dict[str, float]) -> list[dict[str, Any]]:
    query = f"""SELECT * FROM events WHERE time_h BETWEEN :from_h AND :to_h
        ORDER BY rowid DESC LIMIT {MOST_EVENTS}"""
    return [Event._make(row)._asdict() for row in journal.connection.execute(query, window)]


def _columns(names: Iterable[str], rows: Iterable[Iterable[float]]) -> dict[str, Column]:
    columns = zip(names, zip(*rows, strict=True), strict=True)
    return {name: _rounded(name, column) for name, column in columns}


def _rounded(name: str, values: Iterable[float]) -> Column:
    form = ".5f" if name == "time_h" else ".4g"
    return [float(format(value, form)) if math.isfinite(value) else None for value in values]
