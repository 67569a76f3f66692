import json
import time
from contextlib import closing

import pytest

from drivers.interface import DARK, Levels, LinkError
from drivers.mqtt import lights
from drivers.pioreactor import driver as driver_module
from drivers.pioreactor.driver import PioreactorDriver
from tests.brokers import Bystander, Mosquitto
from tests.drivers.contract import LIT, Bench, LinkContract, collect
from tests.drivers.pioreactor.unit import PLUGIN_JOB, ROOT, Unit
from tests.waiting import wait_until

LIGHT = f"{ROOT}/optoloop/light"
# A job has one client for listening and one for publishing, which reconnect in either order.
SLOW_PUBLISHER = """
import time
from pioreactor.background_jobs.led_automation import LEDAutomationJob

create = LEDAutomationJob._create_pub_client

def create_slow(job):
    client = create(job)
    client.on_pre_connect = lambda *_: time.sleep(1)
    return client

LEDAutomationJob._create_pub_client = create_slow
"""


@pytest.fixture(scope="class")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.fixture(scope="class")
def bystander(broker):
    with Bystander(broker) as bystander:
        yield bystander


@pytest.fixture(scope="class")
def unit(broker, tmp_path_factory):
    with Unit(tmp_path_factory.mktemp("unit"), broker) as unit:
        yield unit


@pytest.fixture(scope="class")
def bench(unit, bystander):
    (unit.folder / "plugins/slow_publisher.py").write_text(SLOW_PUBLISHER)
    unit.start(bystander, "od_reading")
    unit.start(bystander, *PLUGIN_JOB)
    return Bench(lambda: PioreactorDriver(unit.settings), unit.levels, frozenset({"od"}), 0.5 / 255)


class TestPioreactorDriver(LinkContract):
    def test_confirms_the_nearest_step_of_the_dac(self, bench, driver):
        confirmed = driver.set_light(Levels(0.014, 0.001), 600)
        assert confirmed == (4 * driver.level_step, 0)
        assert bench.levels() == pytest.approx(confirmed)

    def test_no_confirmed_command_is_lost_to_an_od_reading(self, bench, driver):
        step, readings = 0, []
        while len(readings) < 3:
            step = step % 255 + 1
            confirmed = driver.set_light(Levels(step / 255, 1 - step / 255), 600)
            assert bench.levels() == pytest.approx(confirmed)
            readings += driver.read()

    def test_the_end_of_a_lease_is_reported(self, bench, driver):
        driver.set_light(LIT, ttl_s=2)
        wait_until(driver.take_blackout)
        assert bench.levels() == DARK

    def test_a_leased_led_is_put_back_and_a_free_one_left_alone(self, unit, bench, driver):
        driver.set_light(LIT, 600)
        while unit.percents()["B"] != 30:  # A write during an OD reading is dropped.
            assert unit.pio("run", "led_intensity", "--B", "30", "--C", "99").wait() == 0
        bench.wait_for(LIT)
        driver.off()
        assert unit.percents()["B"] == 30

    def test_bad_and_old_commands_change_nothing(self, unit, bench, driver, bystander):
        confirmed = driver.set_light(LIT, 600)
        good = json.loads(wait_until(lambda: bystander.payloads(f"{LIGHT}/set"))[-1])
        good |= {"seq": driver.save()["seq"] + 1, "blue": 1}
        faults = [
            {"blue_channel": "A"},
            {"blue_channel": "D"},
            {"blue_channel": []},
            {"red": float("nan")},
            {"red": 1.1},
            {"ttl_s": float("inf")},
            {"ttl_s": 10**400},
            {"seq": "9"},
        ]
        for payload in [b"", b"\xff", b"[" * 500, b"7", *(json.dumps(good | f) for f in faults)]:
            bystander.say(f"{LIGHT}/set", payload)
        reports = len(bystander.payloads(LIGHT))
        bystander.say(f"{LIGHT}/set", json.dumps(good | {"seq": good["seq"] - 10}))
        wait_until(lambda: len(bystander.payloads(LIGHT)) > reports)
        assert json.loads(bystander.payloads(LIGHT)[-1])["seq"] < good["seq"]
        assert bench.levels() == pytest.approx(confirmed)
        assert unit.percents()["A"] == 0

    def test_a_paused_automation_is_dark_and_says_so(self, bench, driver, bystander, monkeypatch):
        driver.set_light(LIT, 600)
        bystander.say(f"{ROOT}/led_automation/$state/set", "sleeping")
        try:
            wait_until(driver.take_blackout)
            with monkeypatch.context() as patch:
                patch.setattr(lights, "ATTEMPT_S", 0.2)
                with pytest.raises(LinkError, match="paused"):
                    driver.set_light(LIT, 600)
            assert bench.levels() == DARK
        finally:
            bystander.say(f"{ROOT}/led_automation/$state/set", "ready")
            wait_until(lambda: driver.connected)

    def test_both_jobs_come_back_after_a_broker_restart(self, broker, bench, driver, bystander):
        driver.set_light(LIT, 600)
        broker.stop()
        wait_until(lambda: not driver.connected)
        driver.read()
        broker.start()
        wait_until(lambda: driver.connected and bystander.subscribed.is_set())
        collect(driver, bool)
        assert bench.shows(LIT)
        driver.off()
        assert bench.levels() == DARK


class TestWithoutThePlugin:
    def test_od_arrives_and_lights_are_refused_with_advice(self, unit, bystander, monkeypatch):
        monkeypatch.setattr(driver_module, "PLUGIN_WAIT_S", 0.2)
        job = unit.start(bystander, "od_reading")
        with pytest.raises(LinkError, match="install the plugin"):
            PioreactorDriver(unit.settings).open()
        with PioreactorDriver(unit.settings, lights=False) as driver:
            reading, *_ = collect(driver, bool)
            wait_until(lambda: reading.value in ods(bystander))
            job.kill()
            wait_until(lambda: not driver.connected)


def ods(bystander):
    return [json.loads(sent)["od"] for sent in bystander.payloads(f"{ROOT}/od_reading/od2") if sent]


class TestThePluginsLife:
    def test_locks_stops_and_crashes(self, unit, bystander, monkeypatch):
        job = unit.start(bystander, *PLUGIN_JOB)
        with closing(PioreactorDriver(unit.settings)) as driver:
            driver.open()

            # A lease that ends while the channels are locked ends when they are free.
            driver.set_light(LIT, ttl_s=2)
            unit.sql("INSERT INTO cache_led_locks VALUES ('C', 'an OD reading')")
            time.sleep(2.2)
            assert driver.take_blackout() is None
            unit.sql("DELETE FROM cache_led_locks")
            wait_until(driver.take_blackout)
            assert unit.levels() == DARK

            driver.set_light(LIT, 600)
            job.terminate()
            job.wait()
            assert unit.levels() == DARK
            wait_until(driver.take_blackout)

            job = unit.start(bystander, *PLUGIN_JOB)
            driver.set_light(LIT, 600)
            job.kill()
            job.wait()
            wait_until(lambda: not driver.connected)
            monkeypatch.setattr(lights, "ATTEMPT_S", 0.05)
            with pytest.raises(LinkError, match="may still be on"):
                driver.off()
            assert unit.levels() != DARK

            assert unit.pio("jobs", "purge", "--job-name", "led_automation").wait() == 0
            unit.start(bystander, *PLUGIN_JOB)
            wait_until(driver.take_blackout)
            assert unit.levels() == DARK
