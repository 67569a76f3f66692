import json
from datetime import UTC, datetime, timedelta

import pytest

from drivers.clock import now_s
from drivers.interface import LinkError
from drivers.mqtt import wire
from drivers.mqtt.driver import MqttDriver
from drivers.mqtt.settings import MqttSettings
from tests.drivers.contract import LIT, collect
from tests.drivers.mqtt.relay import Relay

HOSTILE = [
    b"",
    b"\xff\xfe\x00",
    b"null",
    b"[1]",
    b"[" * 4000,
    b'{"b1": NaN, "b2": 1e999, "od": true, "total": "7", "fraction": [1]}',
    b'{"b1": 1' + b"0" * 4000 + b"}",
    b'{"b1": 1, "age_s": -1}',
    b'{"b1": 1, "timestamp": "0001-01-01T00:00:00"}',
    b'{"b1": 1, "timestamp": {}}',
    b'{"b1": 1, "pad": "' + b"x" * 1_000_000 + b'"}',
    b'{"seq": [], "blue": 0, "red": 0}',
]


def values_so_far(driver, bystander):
    """Send a marker, and return all that arrived before it."""
    bystander.say("lab/reading", '{"od": 99}')
    readings = collect(driver, lambda got: any(reading.value == 99 for reading in got))
    return [reading.value for reading in readings if reading.value != 99]


def stamped(b1, ago_s):
    timestamp = (datetime.now(UTC) - timedelta(seconds=ago_s)).isoformat()
    return json.dumps({"b1": b1, "timestamp": timestamp})


def test_a_retained_reading_is_not_fresh_but_a_live_one_with_the_flag_is(driver, bystander):
    bystander.say("lab/reading", '{"b1": 1}', retain=True)
    driver.open()
    bystander.say("lab/reading", '{"b1": 2}', retain=True)
    assert values_so_far(driver, bystander) == [2]


def test_a_stamped_sample_counts_once_and_never_if_it_was_retained(driver, bystander):
    stored, first, second = stamped(1, 30), stamped(2, 20), stamped(2, 10)
    bystander.say("lab/reading", stored, retain=True)
    driver.open()
    for payload in (stored, first, first, second, first):
        bystander.say("lab/reading", payload)
    assert values_so_far(driver, bystander) == [2, 2]


def test_a_sensor_that_repeats_its_value_is_seen_to(driver, bystander):
    driver.open()
    for _ in range(3):
        bystander.say("lab/reading", '{"b1": 3}')
    assert values_so_far(driver, bystander) == [3, 3, 3]


@pytest.mark.parametrize("late", [lambda: '{"b1": 1, "age_s": 1800}', lambda: stamped(1, 1800)])
def test_a_late_reading_keeps_its_sample_time(driver, bystander, late):
    driver.open()
    start_s = now_s()
    bystander.say("lab/reading", late())
    (reading,) = collect(driver, bool)
    assert start_s - 0.1 <= reading.sampled_at_s + 1800 <= now_s() + 0.1


def test_no_payload_on_any_topic_stops_the_link(driver, bystander, caplog):
    driver.open()
    for topic in ("reading", "light", "status", "claim"):
        for payload in HOSTILE:
            bystander.say(f"lab/{topic}", payload)
    assert values_so_far(driver, bystander) == []
    assert not any(record.exc_info for record in caplog.records)
    assert caplog.text.count("not a JSON object") == 1


def test_even_a_fault_in_the_decoder_costs_one_message(driver, bystander, monkeypatch):
    decode = wire.decode_object
    monkeypatch.setattr(wire, "decode_object", lambda p: 1 / 0 if p == b"bad" else decode(p))
    driver.open()
    bystander.say("lab/reading", b"bad")
    assert values_so_far(driver, bystander) == []
    assert bystander.payloads("lab/status") == [b"online"]


def test_a_sensor_only_link_reads_and_announces_but_never_commands(settings, bystander):
    with MqttDriver(settings, lights=False) as driver:
        driver.announce("alarm", {"name": "stale"})
        with pytest.raises(LinkError, match="sensors only"):
            driver.set_light(LIT, 600)
        assert values_so_far(driver, bystander) == []
    bystander.say("lab/done", "")
    assert bystander.payloads("lab/alarm") == [b'{"name":"stale"}']
    assert bystander.payloads("lab/light/set") == []


def test_a_redelivery_is_not_fresh(broker, bystander):
    """Neither broker redelivers within a session, as older ones do, so the relay plays one."""
    body = b'\x00\x0blab/reading\x7f\x7f{"b1": 5}'
    first, again = (bytes([header, len(body)]) + body for header in (0x32, 0x3A))
    with (
        Relay(broker) as relay,
        MqttDriver(MqttSettings(**relay.address, topic="lab"), lights=False) as driver,
    ):
        relay.tell_last_client(first + again)
        assert values_so_far(driver, bystander) == [5]
