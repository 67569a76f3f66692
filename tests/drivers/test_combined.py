from unittest.mock import create_autospec

import pytest

from drivers.combined import CombinedDriver
from drivers.emulator.rig import RawResponse
from drivers.emulator.serial import SerialEmulator
from drivers.interface import DARK, DeviceBusyError, Driver, LinkError
from tests.drivers.contract import LIT, Bench, LinkContract, collect, talkative_rig
from tests.drivers.serial_peers import FaultyEmulator, serial_driver
from tests.waiting import wait_until


@pytest.fixture
def lamp(tmp_path):
    with SerialEmulator(talkative_rig(), tmp_path / "lamp") as lamp:
        yield lamp


@pytest.fixture
def meter(tmp_path):
    with FaultyEmulator(talkative_rig(raw=RawResponse()), tmp_path / "meter") as meter:
        yield meter


@pytest.fixture
def bench(lamp, meter):
    return Bench(
        lambda: CombinedDriver(serial_driver(lamp.port), [serial_driver(meter.port)]),
        lambda: lamp.rig.levels,
        frozenset({"b1", "b2", "od", "fluorescence"}),
    )


@pytest.fixture
def links():
    return [create_autospec(Driver, instance=True) for _ in range(3)]


class TestCombinedDriver(LinkContract):
    pass


def test_a_sensor_link_is_never_lit_and_its_loss_leaves_the_rest_working(bench, meter):
    with bench.new_driver() as driver:
        driver.set_light(LIT, 600)
        meter.unplug()
        wait_until(lambda: not driver.sensors[0].connected, "the loss")
        assert driver.connected
        assert driver.take_blackout() is None
        assert collect(driver, lambda got: "b1" in {reading.quantity for reading in got})
    assert bench.levels() == DARK
    assert b"SET" not in meter.received


def test_a_failed_opening_names_every_problem_and_closes_every_link(links):
    links[0].open.side_effect = LinkError("no lamp")
    links[2].open.side_effect = DeviceBusyError("meter in use")
    with pytest.raises(DeviceBusyError, match="no lamp; meter in use"):
        CombinedDriver(links[0], links[1:]).open()
    assert [(link.open.call_count, link.close.call_count) for link in links] == [(1, 1)] * 3


def test_a_failed_closing_skips_nothing(links):
    links[0].close.side_effect = links[1].close.side_effect = OSError
    CombinedDriver(links[0], links[1:]).close()
    links[2].close.assert_called_once()


def test_announcements_and_saved_state_reach_every_link(links):
    driver = CombinedDriver(links[0], links[1:])
    for index, link in enumerate(links):
        link.save.return_value = {"seq": index}
    driver.announce("alarm", {"text": "dark"})
    driver.restore(driver.save())
    for index, link in enumerate(links):
        link.announce.assert_called_once_with("alarm", {"text": "dark"})
        link.restore.assert_called_once_with({"seq": index})


def test_a_resumed_run_has_its_lights_at_once_and_a_missing_sensor_when_it_returns(bench, meter):
    meter.unplug()
    driver = bench.new_driver()
    with pytest.raises(LinkError, match="Is it plugged in"):
        driver.open()
    driver.restore({})
    with driver:
        driver.set_light(LIT, 600)
        assert bench.levels() != DARK
        meter.replug()
        assert collect(driver, lambda got: "od" in {reading.quantity for reading in got})
    with serial_driver(meter.port) as successor:
        assert successor.connected


def test_a_resumed_run_still_needs_its_lights(links):
    links[0].open.side_effect = LinkError("no lamp")
    driver = CombinedDriver(links[0], links[1:])
    driver.restore({})
    with pytest.raises(LinkError, match="no lamp"):
        driver.open()
