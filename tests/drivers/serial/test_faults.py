import contextlib
import socket
import threading

import pytest
import serial

from drivers.clock import now_s
from drivers.interface import DARK, DeviceBusyError, LinkError
from drivers.serial import driver as driver_module
from drivers.serial import watch
from tests.drivers.contract import LIT, LONG_LEASE_S, collect, talkative_rig
from tests.drivers.serial_peers import FaultyEmulator, SocketBridge, serial_driver
from tests.waiting import wait_until

# pyserial leaves a socket that its peer has reset for the garbage collector to close.
pytestmark = pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")


@pytest.fixture
def device(tmp_path):
    with FaultyEmulator(talkative_rig(), tmp_path / "port") as device:
        yield device


@contextlib.contextmanager
def lit(port):
    with contextlib.closing(serial_driver(port)) as driver:
        driver.open()
        driver.set_light(LIT, LONG_LEASE_S)
        yield driver


@pytest.fixture
def driver(device):
    with lit(device.port) as driver:
        yield driver


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(watch, "QUIET_S", 0.2)
    monkeypatch.setattr(watch, "MAX_UNANSWERED", 3)


def assert_works_again(device, driver):
    wait_until(lambda: driver.connected, "the link")
    assert driver.set_light(LIT, LONG_LEASE_S) == device.rig.levels != DARK
    driver.read()
    assert collect(driver, bool)


def test_a_reboot_is_reported_once_with_its_time(device, driver):
    before_s = now_s()
    device.reboot()
    assert before_s <= wait_until(driver.take_blackout, "the blackout") <= now_s()
    assert driver.take_blackout() is None
    assert device.rig.levels == DARK
    assert_works_again(device, driver)


def test_a_reboot_in_the_dark_is_no_blackout(device, driver):
    driver.off()
    device.reboot()
    assert_works_again(device, driver)
    assert driver.take_blackout() is None


def test_a_quiet_device_stays_connected_and_its_answers_are_no_blackout(
    device, driver, monkeypatch
):
    monkeypatch.setattr(watch, "QUIET_S", 0.2)
    monkeypatch.setattr(watch, "ANSWER_S", 2)  # for a busy machine
    device.rig.take_messages = list
    asked = device.received.count(b"HELLO")
    wait_until(lambda: device.received.count(b"HELLO") >= asked + 4, "two rounds of questions")
    assert driver.connected
    assert driver.take_blackout() is None


def test_a_port_that_vanishes_and_returns(device, driver):
    for _ in range(3):
        device.unplug()
        wait_until(lambda: not driver.connected, "the loss")
        with pytest.raises(LinkError, match=str(device.port)):
            driver.set_light(LIT, LONG_LEASE_S)
        assert driver.take_blackout()
        device.replug()
        assert_works_again(device, driver)
        assert driver.take_blackout() is None


def test_a_port_stays_reserved_while_it_is_away(device, driver):
    device.unplug()
    wait_until(lambda: not driver.connected, "the loss")
    with pytest.raises(DeviceBusyError):
        serial_driver(device.port).open()


def test_a_device_that_goes_silent_is_given_up_and_found_again(device, driver, impatient):
    device.mute = True
    wait_until(lambda: not driver.connected, "the loss")
    with pytest.raises(LinkError, match="does not answer"):
        driver.off()
    device.mute = False
    assert_works_again(device, driver)
    assert driver.take_blackout()


def test_a_device_that_talks_but_does_not_listen_is_reopened(device, driver, monkeypatch):
    device.deaf = True
    with monkeypatch.context() as patch:
        patch.setattr(driver_module, "ACK_WAITS_S", (0.01,))
        for _ in range(driver_module.MAX_FAILED_COMMANDS):
            with pytest.raises(LinkError, match="did not confirm"):
                driver.off()
    wait_until(lambda: not driver.connected, "the reopening")
    device.deaf = False
    assert_works_again(device, driver)


def test_corrupted_lines_change_no_level_and_no_reading(device, driver):
    device.corrupt_share = 0.1
    confirmed = 0
    for step in range(1, 41):
        levels = LIT._replace(blue=step / 65535)
        with contextlib.suppress(LinkError):
            assert driver.set_light(levels, LONG_LEASE_S).blue == levels.blue
            assert device.rig.levels.blue == levels.blue
            confirmed += 1
    assert confirmed >= 39
    readings = collect(driver, lambda _: device.corrupted >= 10)
    assert all(abs(value - {"b1": 3, "b2": 4}[name]) < 0.01 for name, value, _ in readings)


def test_a_dropped_socket_is_dialled_again(device):
    with SocketBridge(device.port) as bridge, lit(bridge.url) as driver:
        bridge.hang_up()
        wait_until(lambda: bridge.connections == 2, "a second connection")
        assert_works_again(device, driver)


def test_no_other_name_of_a_busy_port_gets_as_far_as_opening_it(device, driver, monkeypatch):
    openings = []
    monkeypatch.setattr(serial.Serial, "open", openings.append)
    alias = device.port.with_name("alias")
    alias.symlink_to(device.port)
    monkeypatch.chdir(alias.parent)
    for name in (device.port, device.port.resolve(), alias, "alias", f"alt://{alias}"):
        with pytest.raises(DeviceBusyError):
            serial_driver(name).open()
    assert openings == []


def test_no_other_name_of_a_busy_socket_gets_as_far_as_connecting(device):
    with SocketBridge(device.port) as bridge, lit(bridge.url):
        for url in (bridge.url.replace("127.0.0.1", "localhost"), bridge.url.upper() + "/"):
            with pytest.raises(DeviceBusyError):
                serial_driver(url).open()


def test_a_port_that_another_program_has_locked_is_busy(device):
    with serial.Serial(str(device.port), exclusive=True), pytest.raises(DeviceBusyError):
        serial_driver(device.port).open()


def test_a_failed_opening_says_why_and_keeps_nothing(device, tmp_path, impatient):
    device.mute = True
    (tmp_path / "file").touch()
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        for name, reason in {
            device.port: "Is the optoloop firmware on it",
            tmp_path / "absent": "No such file or directory. Is it plugged in",
            tmp_path / "file": "cannot open",
            "sockit://127.0.0.1:1": "'sockit' not known",
            "socket://127.0.0.1": "expected socket://host:port",
            f"socket://127.0.0.1:{unheard.getsockname()[1]}": "refused",
        }.items():
            with pytest.raises(LinkError, match=reason):
                serial_driver(name).open()
    assert "serial link" not in [thread.name for thread in threading.enumerate()]
    device.mute = False
    with lit(device.port):
        assert device.rig.levels != DARK
