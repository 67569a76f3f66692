import json
import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from drivers.clock import now_s
from drivers.interface import QUANTITIES
from drivers.mqtt import wire
from drivers.mqtt.driver import MqttDriver
from drivers.mqtt.freshness import REMEMBERED_SAMPLES, SeenSamples
from drivers.mqtt.settings import MqttSettings
from drivers.pioreactor.od import OdStream
from drivers.readings import MAX_WAITING_READINGS

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)
scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.floats(0, 1),
    st.text(max_size=8),
    st.datetimes().map(str),
)
keys = st.sampled_from([*QUANTITIES, "age_s", "timestamp", "seq", "blue", "red", "ttl_s"])
objects = st.dictionaries(keys, scalars | st.lists(scalars, max_size=2))
payloads = st.binary() | objects.map(lambda fields: json.dumps(fields).encode())
seqs = st.integers(0, wire.SEQ_MODULUS - 1)


@seeded
@given(payloads)
@example(b'{"seq": 1, "blue": 0, "red": 1, "ttl_s": 5, "b1": 3}')
@example(b'{"od": 1, "timestamp": "9999-12-31T23:59:59-23:00"}')
@example(b'{"od": 1, "timestamp": "\\ud800"}')
def test_any_bytes_decode_to_something_sound_or_to_nothing(payload):
    for kind in (wire.Report, wire.Command):
        if message := wire.decode(kind, payload):
            assert all(0 <= level <= 1 for level in message.levels)
    driver = MqttDriver(MqttSettings())
    driver._on_reading(payload, retained=False)
    for reading in driver.read() + OdStream().decode(payload, False, now_s()):
        assert math.isfinite(reading.value)
        assert now_s() - 8 * 24 * 3600 < reading.sampled_at_s <= now_s()


@seeded
@given(objects)
def test_what_is_sent_is_strict_json(fields):
    assert json.loads(wire.encode(fields), parse_constant=pytest.fail).keys() == fields.keys()


@seeded
@given(seqs)
@example(wire.SEQ_MODULUS - 1)
def test_the_next_seq_is_newer_and_never_zero(seq):
    following = wire.next_seq(seq)
    assert 0 < following < wire.SEQ_MODULUS
    assert wire.is_older(seq, following)
    assert not wire.is_older(following, seq)


def test_the_limits_on_size_and_nesting_are_as_stated():
    assert wire.decode_object(b"{}".ljust(4096)) == {}
    assert wire.decode_object(b"{}".ljust(4097)) is None
    assert wire.decode_object(b'{"a":' + b"[" * 31 + b"]" * 31 + b"}")
    assert wire.decode_object(b'{"a":' + b"[" * 32 + b"]" * 32 + b"}") is None


def test_a_flood_takes_bounded_memory():
    driver, seen = MqttDriver(MqttSettings()), SeenSamples()
    for count in range(max(MAX_WAITING_READINGS, REMEMBERED_SAMPLES) + 1):
        driver._on_reading(b'{"b1": 1}', retained=False)
        assert seen.is_new(count)
    assert 0 < len(driver.read()) <= MAX_WAITING_READINGS
    assert seen.is_new(0)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"topic": "lab/+"}, "wildcards"),
        ({"topic": "#"}, "wildcards"),
        ({"topic": "a\0b"}, "control"),
        ({"topic": "$SYS"}, "start with"),
        ({"topic": ""}, "at least 1"),
        ({"host": "mqtt://lab:hunter2@broker"}, "bare host"),
        ({"host": "broker:1883"}, "bare host"),
        ({"port": True}, "integer"),
        ({"username": "lab", "password": "hunter2"}, "use password_env or password_file"),
        ({"password_env": "A"}, "needs a username"),
        ({"username": "lab", "password_env": "A", "password_file": "b"}, "not both"),
        ({"ca_file": "ca.pem"}, "needs tls"),
    ],
)
def test_bad_settings_are_refused_without_showing_a_secret(fields, cause):
    with pytest.raises(ValidationError, match=cause) as raised:
        MqttSettings(**fields)
    assert "hunter2" not in str(raised.value)


def test_the_port_follows_tls():
    assert MqttSettings(host="::1").address == ("::1", 1883)
    assert MqttSettings(tls=True).address == ("localhost", 8883)
