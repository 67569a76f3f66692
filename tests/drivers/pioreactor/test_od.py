import json
import time
from datetime import UTC, datetime

import pytest
from pydantic import ValidationError

from drivers.clock import now_s
from drivers.pioreactor.od import OdStream
from drivers.pioreactor.settings import PioreactorSettings
from tests.controller.log_files import real_log

DAY_S = 24 * 3600


def message(unix_time_s, od=0.5):
    timestamp = datetime.fromtimestamp(unix_time_s, UTC).isoformat()
    return json.dumps({"timestamp": timestamp, "od": od, "angle": "90", "channel": "2"}).encode()


def ages_s(events):
    """Each reading's age, or None, for pairs of (stamped, arrived) in seconds from now."""
    stream, unix_s, start_s = OdStream(), time.time(), now_s()
    ages = []
    for stamped_s, arrived_s in events:
        readings = stream.decode(message(unix_s + stamped_s), False, start_s + arrived_s)
        ages.append(round(start_s + arrived_s - readings[0].sampled_at_s) if readings else None)
    return ages


@pytest.mark.parametrize("wrong_by_s", [0, 3 * DAY_S, -3 * DAY_S, -400 * DAY_S])
def test_a_wrong_date_on_the_unit_costs_at_most_the_first_reading(wrong_by_s):
    assert ages_s((t + wrong_by_s, t) for t in (0, 5, 10))[1:] == [0, 0]


def test_a_clock_that_is_set_back_is_followed():
    assert ages_s([(0, 0), (5, 5), (-3590, 10), (-3585, 15)]) == [0, 0, 3600, 0]


def test_a_backlog_keeps_its_age():
    backlog = [(5, 20), (10, 20.01), (15, 21), (25, 25)]
    assert ages_s([(0, 0), *backlog]) == [0, 15, 10, 6, 0]


def test_a_reading_that_is_published_again_counts_once():
    assert ages_s([(0, 0), (0, 3), (5, 5)]) == [0, None, 0]


def test_what_a_crash_left_retained_is_never_fresh():
    stream, left = OdStream(), message(time.time())
    assert stream.decode(left, True, now_s()) == stream.decode(left, False, now_s()) == []


def test_a_real_capture_gives_each_od_once_and_on_time():
    capture = real_log("pioreactor_mqtt_capture.txt").read_text()
    lines = [line.split(" ", 4) for line in capture.splitlines()]
    stream, shift_s = OdStream(), now_s() - time.time()
    expected, readings = {}, []
    for unix_time_s, _qos, _retain, topic, payload in lines:
        if topic == "pioreactor/pio1/exp1/od_reading/od2":
            readings += stream.decode(payload.encode(), False, float(unix_time_s) + shift_s)
            if payload:
                fields = json.loads(payload)
                expected[datetime.fromisoformat(fields["timestamp"]).timestamp()] = fields["od"]
    assert len(readings) > 10
    assert [reading.value for reading in readings] == list(expected.values())
    assert [r.sampled_at_s - shift_s for r in readings] == pytest.approx(list(expected), abs=0.5)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"blue_channel": "A"}, "infrared"),
        ({"red_channel": "C"}, "should differ"),
        ({"od_channel": 3}, "od_channel"),
        ({"unit": "+"}, "wildcards"),
        ({"unit": "$broadcast"}, "start with"),
        ({"experiment": "a/b"}, "cannot hold a /"),
    ],
)
def test_bad_settings_are_refused(fields, cause):
    with pytest.raises(ValidationError, match=cause):
        PioreactorSettings(**{"unit": "pio1", "experiment": "exp1"} | fields)
