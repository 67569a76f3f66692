import contextlib
import math
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.interface import QUANTITIES, Reading
from drivers.readings import (
    MAX_AGE_S,
    MAX_READINGS_PER_S,
    MAX_WAITING_READINGS,
    ReadingBuffer,
    to_readings,
)


def test_only_finite_numbers_of_known_quantities_are_readings():
    fields = {"b1": 3, "b2": True, "total": "7", "od": math.nan, "fraction": 10**400, "ph": 7}
    assert to_readings(fields, arrived_s=50) == [Reading("b1", 3.0, 50)]


@pytest.mark.parametrize("zone", [UTC, timezone(timedelta(hours=-7)), None])
def test_a_timestamp_is_in_its_own_zone_or_else_local(zone):
    timestamp = (datetime.now(zone) - timedelta(minutes=30)).isoformat()
    [reading] = to_readings({"od": 1, "timestamp": timestamp}, arrived_s=0)
    assert reading.sampled_at_s == pytest.approx(-1800, abs=30)


def test_an_age_wins_over_a_timestamp():
    assert to_readings({"od": 1, "age_s": 5, "timestamp": "1970-01-01"}, 50)[0].sampled_at_s == 45


def test_a_clock_slightly_ahead_dates_nothing_after_its_arrival():
    timestamp = (datetime.now(UTC) + timedelta(seconds=50)).isoformat()
    assert to_readings({"od": 1, "timestamp": timestamp}, 50)[0].sampled_at_s == 50


@pytest.mark.parametrize(
    "date",
    [{"age_s": age} for age in (-1, "5", math.inf, MAX_AGE_S + 1)]
    + [{"timestamp": at} for at in (17e8, "noon", "0001-01-01", "1970-01-01", "9999-12-30T00:00Z")],
)
def test_an_impossible_date_is_refused(date):
    with pytest.raises(ValueError, match=r"age_s|timestamp|week"):
        to_readings({"od": 1, **date}, 0)


@settings(derandomize=True, deadline=None)
@given(
    st.dictionaries(
        st.sampled_from([*QUANTITIES, "age_s", "timestamp"]),
        st.none() | st.floats() | st.integers() | st.text() | st.datetimes().map(str),
    )
)
def test_any_fields_give_sound_readings_or_a_value_error(fields):
    with contextlib.suppress(ValueError):
        for reading in to_readings(fields, 0):
            assert math.isfinite(reading.value)
            assert -MAX_AGE_S <= reading.sampled_at_s <= 0


def test_a_flood_is_cut_to_the_rate_and_spares_other_quantities():
    buffer = ReadingBuffer(now_s=lambda: 0)
    buffer.add([Reading("od", 1, 2)] * (MAX_READINGS_PER_S + 7) + [Reading("fraction", 0.4, 1)])
    readings = buffer.take()
    assert (len(readings), buffer.dropped) == (MAX_READINGS_PER_S + 1, 7)
    assert readings[0].quantity == "fraction"
    assert buffer.take() == []


def test_a_full_buffer_keeps_the_newest():
    buffer = ReadingBuffer(now_s=iter(range(10**6)).__next__)
    for index in range(MAX_WAITING_READINGS + 3):
        buffer.add([Reading("od", index, index)])
    assert [reading.value for reading in buffer.take()] == list(range(3, MAX_WAITING_READINGS + 3))
