"""What every driver promises. A driver's tests inherit `DriverContract` and supply `bench`."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import pytest

from drivers.clock import now_s
from drivers.emulator.rig import Rig
from drivers.interface import DARK, QUANTITIES, DeviceBusyError, Driver, Levels, LinkError
from sim_plant.culture import Culture
from sim_plant.parameters import Parameters
from sim_plant.scenarios import SCENARIOS
from sim_plant.sensors import Sensor
from tests.waiting import wait_until

LIT = Levels(0.25, 0.6)
LONG_LEASE_S = 600


def talkative_culture():
    """A nominal plant whose exact biomasses are read every 50 ms."""
    sensors = tuple(Sensor(name, interval_h=0.05 / 3600) for name in ("b1", "b2"))
    return Culture(replace(SCENARIOS["nominal"], sensors=sensors), Parameters(), seed=0)


def talkative_rig(**options):
    return Rig(talkative_culture(), Parameters().light_max, **options)


@dataclass
class Bench:
    """A running device that sends readings every few seconds at most. Tests may share one."""

    new_driver: Callable[[], Driver]
    """Makes a driver for the device, not yet open."""
    levels: Callable[[], Levels]
    """What the LEDs are doing, seen at the device and not through the driver."""
    quantities: frozenset[str] = frozenset({"b1", "b2"})
    tolerance: float = 1e-4
    """How far the LEDs may be from a level asked for."""

    def shows(self, levels):
        return self.levels() == pytest.approx(levels, abs=self.tolerance)

    def wait_for(self, levels):
        seen = (lambda: self.levels() == DARK) if levels == DARK else (lambda: self.shows(levels))
        wait_until(seen, f"the LEDs to show {levels}")


def collect(driver, enough):
    """Read until `enough(readings)`."""
    readings = []
    wait_until(lambda: readings.extend(driver.read()) or enough(readings), "readings")
    return readings


class DriverContract:
    @pytest.fixture
    def driver(self, bench):
        driver = bench.new_driver()
        driver.open()
        yield driver
        try:
            if driver.connected:
                driver.off()
        finally:
            driver.close()

    def test_is_connected_once_open(self, driver):
        assert driver.connected

    @pytest.mark.parametrize("levels", [LIT, Levels(1.0, 0.0), Levels(0.0, 1.0)])
    def test_confirms_the_levels_that_the_leds_show(self, bench, driver, levels):
        confirmed = driver.set_light(levels, LONG_LEASE_S)
        assert isinstance(confirmed, Levels)
        assert confirmed == pytest.approx(levels, abs=bench.tolerance)
        bench.wait_for(confirmed)

    def test_levels_out_of_range_are_clipped(self, bench, driver):
        assert driver.set_light(Levels(-0.5, 1.5), LONG_LEASE_S) == (0, 1)
        bench.wait_for(Levels(0, 1))

    def test_the_last_command_wins(self, bench, driver):
        for step in range(1, 6):
            driver.set_light(Levels(step / 10, 0.1), LONG_LEASE_S)
        bench.wait_for(Levels(0.5, 0.1))

    def test_off_is_exactly_dark(self, bench, driver):
        driver.set_light(LIT, LONG_LEASE_S)
        bench.wait_for(LIT)
        driver.off()
        bench.wait_for(DARK)

    def test_a_lease_lasts_its_time_and_is_not_renewed_by_the_driver(self, bench, driver):
        start_s = now_s()
        assert driver.set_light(LIT, ttl_s=2) != DARK
        bench.wait_for(LIT)
        bench.wait_for(DARK)
        assert now_s() - start_s > 1.9

    def test_a_new_lease_replaces_the_old(self, bench, driver):
        driver.set_light(LIT, ttl_s=1)
        driver.set_light(LIT, LONG_LEASE_S)
        time.sleep(1.3)
        bench.wait_for(LIT)

    def test_closing_changes_no_light(self, bench, driver):
        driver.set_light(LIT, LONG_LEASE_S)
        driver.close()
        bench.wait_for(LIT)
        with bench.new_driver():
            pass

    def test_leaving_the_block_goes_dark_even_on_an_error(self, bench):
        def fail_while_lit():
            with bench.new_driver() as driver:
                driver.set_light(LIT, LONG_LEASE_S)
                bench.wait_for(LIT)
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            fail_while_lit()
        bench.wait_for(DARK)

    def test_readings_are_finite_dated_and_given_once(self, bench, driver):
        readings = collect(driver, lambda got: len(got) >= 2 * len(bench.quantities))
        readings += collect(driver, lambda got: {r.quantity for r in got} >= bench.quantities)
        assert {reading.quantity for reading in readings} == bench.quantities <= set(QUANTITIES)
        assert all(math.isfinite(reading.value) for reading in readings)
        assert all(now_s() - 120 < reading.sampled_at_s <= now_s() for reading in readings)
        assert len(set(readings)) == len(readings)

    def test_a_sound_link_reports_no_blackout(self, driver):
        driver.set_light(LIT, LONG_LEASE_S)
        collect(driver, bool)
        assert driver.take_blackout() is None

    def test_closing_and_announcing_are_safe_at_any_time(self, bench):
        driver = bench.new_driver()
        for step in (driver.close, driver.open, driver.close, driver.close):
            step()
            driver.announce("telemetry", {"time_h": 1.0})
            assert isinstance(driver.read(), list)


class LinkContract(DriverContract):
    """What is promised besides by a driver whose device is outside the process."""

    def test_a_second_controller_is_refused_and_disturbs_nothing(self, bench, driver):
        driver.set_light(LIT, LONG_LEASE_S)
        with pytest.raises(DeviceBusyError), bench.new_driver():
            pass
        bench.wait_for(LIT)
        assert driver.take_blackout() is None
        assert driver.set_light(DARK, ttl_s=1) == DARK

    def test_a_closed_driver_confirms_nothing(self, driver):
        driver.close()
        assert not driver.connected
        with pytest.raises(LinkError):
            driver.set_light(LIT, LONG_LEASE_S)

    def test_opens_again_after_closing(self, bench, driver):
        driver.close()
        driver.open()
        bench.wait_for(driver.set_light(LIT, LONG_LEASE_S))
