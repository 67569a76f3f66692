"""The driver against exact bytes."""

import contextlib
from datetime import UTC, datetime, timedelta

import pytest

from drivers.clock import now_s
from drivers.interface import Levels, LinkError
from drivers.serial.codec import encode
from drivers.serial.driver import ACK_WAITS_S
from tests.drivers.contract import collect
from tests.drivers.serial_peers import BOOT_NOISE, ScriptedDevice, serial_driver
from tests.waiting import wait_until

HELLO = b"HELLO*58DA\n"
GREETING = b"HELLO optoloop 1*E2F4\n"
SET = b"SET 1 917 7668 600*4B58\n"
ACK = b"ACK 1 917 7668*CA6D\n"
OFF = b"SET 2 0 0 1*E02F\n"
OFF_ACK = b"ACK 2 0 0*A3A7\n"
ASKED = Levels(0.014, 0.117)
APPLIED = Levels(917 / 65535, 7668 / 65535)


@contextlib.contextmanager
def opened(script):
    """`script` gives each line's answer, or a list of answers to its repeats."""

    def answer(line):
        reply = ({HELLO: GREETING} | script).get(line, b"")
        return (reply.pop(0) if len(reply) > 1 else reply[0]) if isinstance(reply, list) else reply

    with ScriptedDevice(answer) as device, contextlib.closing(serial_driver(device.port)) as driver:
        driver.open()
        yield device, driver


def test_a_whole_session():
    with opened({SET: ACK, OFF: OFF_ACK}) as (device, driver):
        assert driver.set_light(ASKED, ttl_s=599.2) == APPLIED
        driver.off()
    assert list(dict.fromkeys(device.lines)) == [HELLO, SET, OFF]


def test_the_reset_on_opening_is_waited_out_and_is_no_blackout():
    booting = [b"", b"", BOOT_NOISE, b"\xff" + GREETING + GREETING, GREETING]
    with opened({HELLO: booting, SET: ACK}) as (_, driver):
        assert driver.set_light(ASKED, 600) == APPLIED
        assert driver.take_blackout() is None


def test_lost_corrupted_and_stale_answers_bring_the_same_command_again():
    answers = [b"", ACK.replace(b"917", b"916"), encode("ACK 65535 1 1"), ACK]
    with opened({SET: answers}) as (device, driver):
        assert driver.set_light(ASKED, 600) == APPLIED
        assert device.lines.count(SET) >= 4


def test_retries_are_bounded():
    with opened({}) as (device, driver):
        with pytest.raises(LinkError, match="did not confirm"):
            driver.set_light(ASKED, 600)
        wait_until(lambda: device.lines.count(SET) == len(ACK_WAITS_S))


def test_the_device_has_the_last_word_on_its_levels():
    with opened({SET: encode("ACK 1 0 65535"), OFF: encode("ACK 2 0 1")}) as (_, driver):
        assert driver.set_light(ASKED, 600) == (0, 1)
        with pytest.raises(LinkError, match="still on"):
            driver.off()


def test_sequence_numbers_wrap_within_16_bits():
    with opened({SET: ACK}) as (_, driver):
        driver._seq = 65535
        assert driver.set_light(ASKED, 600) == APPLIED


def test_another_protocol_version_is_refused():
    refusal = pytest.raises(LinkError, match="greets with 'HELLO optoloop 2'")
    with refusal, opened({HELLO: encode("HELLO optoloop 2")}):
        pass


def test_readings_are_dated_by_arrival_age_or_timestamp():
    hour_ago = (datetime.now(UTC) - timedelta(hours=1)).isoformat()
    with opened({}) as (device, driver):
        sent_s = now_s()
        for byte in encode("READ b1=3.01 b2=4.02"):
            device.send(bytes([byte]))
        device.send(encode("READ fraction=.4 age_s=1800"))
        device.send(encode(f"READ total=7e0 timestamp={hour_ago}"))
        readings = collect(driver, lambda got: len(got) == 4)
    assert {name: (value, round((sent_s - at_s) / 60)) for name, value, at_s in readings} == {
        "b1": (3.01, 0),
        "b2": (4.02, 0),
        "fraction": (0.4, 30),
        "total": (7, 60),
    }


def test_only_sound_values_of_sound_lines_are_read():
    with opened({}) as (device, driver):
        device.send(encode("READ b1=1").replace(b"=1", b"=2"))
        device.send(encode("READ b1=1" + " " * 20_000))
        device.send(encode("READ b1=1 age_s=soon") + encode("READ b1=1 age_s=-5"))
        device.send(encode("READ b1=nan b2=1e999 total=1_0 fraction= ph=7 od=0.5"))
        assert [reading[:2] for reading in collect(driver, bool)] == [("od", 0.5)]


def test_a_flood_does_not_stand_in_the_way_of_a_command():
    with opened({SET: [encode("READ od=1") * 5000 + b"\xaa" * 50_000 + b"\n" + ACK, ACK]}) as pair:
        assert pair[1].set_light(ASKED, 600) == APPLIED
