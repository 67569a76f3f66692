"""What a journal holds. The names here are its column names, so they are part of its format."""

from typing import NamedTuple

FORMAT_VERSION = 1
JOURNAL_NAME = "journal.sqlite"


class Period(NamedTuple):
    """The state at a period's start, and the light applied from then on."""

    period: int
    time_h: float
    timestamp: str
    b1_ref: float
    b2_ref: float
    b1_measured: float | None
    b2_measured: float | None
    b1_estimate: float | None
    b2_estimate: float | None
    blue_w_m2: float
    red_uw_cm2: float
    mode: str
    b1_true: float | None
    b2_true: float | None
    b1_log_sd: float | None
    b2_log_sd: float | None
    rejected: int
    """Readings newly set aside as spikes."""

    def exported(self, *, simulated: bool) -> dict[str, object]:
        return {name: getattr(self, name) for name in export_columns(simulated=simulated)}


def export_columns(*, simulated: bool) -> tuple[str, ...]:
    return Period._fields[1 : Period._fields.index("b1_log_sd" if simulated else "b1_true")]


class StoredReading(NamedTuple):
    """The first four fields are an `Observation`."""

    time_h: float
    quantity: str
    value: float
    sd: float
    source: str
    """The quantity as the device reported it, or `offline`."""
    raw: float
    flag: str
    """Empty, `out_of_range`, or one of `UNUSED_FLAGS`."""


UNUSED_FLAGS = ("stuck", "impossible", "too_old")
"""A reading with one of these was kept from the estimator."""

BINS_PER_H = 10
"""Usable sensor readings are also summed in bins, so that a month can be drawn without a scan."""


class LightChange(NamedTuple):
    """What the device confirmed, or darkness where a lease ran out."""

    time_h: float
    blue_w_m2: float
    red_uw_cm2: float


class Event(NamedTuple):
    time_h: float
    timestamp: str
    kind: str
    """`run`, `mode`, `alarm`, `cleared`, `operator` or `notice`."""
    name: str
    message: str


Record = Period | StoredReading | LightChange | Event
TABLES: dict[type[Record], str] = {
    Period: "periods",
    StoredReading: "readings",
    LightChange: "lights",
    Event: "events",
}

SCHEMA = (
    "CREATE TABLE meta (key TEXT PRIMARY KEY, json TEXT NOT NULL)",
    """CREATE TABLE periods (
        period INTEGER PRIMARY KEY, time_h REAL NOT NULL, timestamp TEXT NOT NULL,
        b1_ref REAL, b2_ref REAL, b1_measured REAL, b2_measured REAL,
        b1_estimate REAL, b2_estimate REAL, blue_w_m2 REAL, red_uw_cm2 REAL, mode TEXT NOT NULL,
        b1_true REAL, b2_true REAL, b1_log_sd REAL, b2_log_sd REAL, rejected INTEGER)""",
    """CREATE TABLE readings (
        time_h REAL, quantity TEXT, value REAL, sd REAL, source TEXT, raw REAL, flag TEXT)""",
    "CREATE INDEX readings_by_time ON readings (time_h)",
    "CREATE INDEX offline_readings ON readings (time_h) WHERE source = 'offline'",
    """CREATE TABLE reading_bins (
        bin INTEGER, quantity TEXT, count INTEGER, time_sum_h REAL, value_sum REAL,
        least REAL, most REAL, PRIMARY KEY (bin, quantity)) WITHOUT ROWID""",
    f"""CREATE TRIGGER bin_reading AFTER INSERT ON readings
        WHEN new.source != 'offline' AND new.flag NOT IN {UNUSED_FLAGS} BEGIN
        INSERT INTO reading_bins VALUES (
            CAST(new.time_h * {BINS_PER_H} AS INTEGER), new.quantity, 1, new.time_h,
            new.value, new.value, new.value)
        ON CONFLICT (bin, quantity) DO UPDATE SET
            count = count + 1, time_sum_h = time_sum_h + new.time_h,
            value_sum = value_sum + new.value,
            least = min(least, new.value), most = max(most, new.value);
        END""",
    "CREATE TABLE lights (time_h REAL, blue_w_m2 REAL, red_uw_cm2 REAL)",
    "CREATE INDEX lights_by_time ON lights (time_h)",
    "CREATE TABLE events (time_h REAL, timestamp TEXT, kind TEXT, name TEXT, message TEXT)",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
