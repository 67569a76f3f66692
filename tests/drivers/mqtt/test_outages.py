"""Broker restarts, dead networks, crashes and rivals, on both brokers."""

import json
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

from drivers.emulator.mqtt import MqttDevice
from drivers.interface import DARK, DeviceBusyError, Levels, LinkError
from drivers.mqtt import lights
from drivers.mqtt.driver import MqttDriver
from drivers.mqtt.settings import MqttSettings
from tests.brokers import Bystander, Embedded, Mosquitto
from tests.drivers.contract import LIT, collect, talkative_rig
from tests.drivers.mqtt.relay import Relay
from tests.waiting import wait_until

HOLD_THE_TOPIC = """
import sys
from drivers.mqtt.driver import MqttDriver
from drivers.mqtt.settings import MqttSettings
driver = MqttDriver(MqttSettings(host="127.0.0.1", port=int(sys.argv[1]), topic="lab"))
driver.open()
sys.stdin.read()
"""


@pytest.fixture(params=["mosquitto", "embedded"])
def broker(request, tmp_path):
    with Mosquitto(tmp_path) if request.param == "mosquitto" else Embedded() as broker:
        yield broker


@pytest.fixture
def relay(broker):
    with Relay(broker) as relay:
        yield relay


@pytest.fixture
def distant_driver(relay):
    with closing(MqttDriver(MqttSettings(**relay.address, topic="lab"))) as driver:
        yield driver


def stored_status(broker):
    with Bystander(broker) as latecomer:
        return wait_until(lambda: latecomer.payloads("lab/status"))[0]


def test_status_and_announcements(broker, driver, bystander):
    driver.open()
    assert stored_status(broker) == b"online"
    when = datetime(2026, 5, 1, tzinfo=UTC)
    driver.announce("telemetry", {"b1": np.float32(3), "b2": float("nan"), "timestamp": when})
    driver.close()
    assert stored_status(broker) == b"offline"
    (row,) = wait_until(lambda: bystander.payloads("lab/telemetry"))
    assert json.loads(row) == {"b1": 3, "b2": None, "timestamp": "2026-05-01T00:00:00Z"}


def test_everything_comes_back_after_a_broker_restart(broker, settings, driver, monkeypatch):
    rig = talkative_rig()
    with MqttDevice(rig, settings) as device:
        driver.open()
        driver.set_light(LIT, 600)
        broker.stop()
        wait_until(lambda: not driver.connected)
        with monkeypatch.context() as patch:
            patch.setattr(lights, "ATTEMPT_S", 0.05)
            with pytest.raises(LinkError, match="the broker at"):
                driver.set_light(Levels(1, 1), 600)
        driver.read()
        broker.start()
        wait_until(lambda: driver.connected and device.connected)
        collect(driver, bool)
        assert stored_status(broker) == b"online"
        assert rig.levels == pytest.approx(LIT, abs=1e-4)
        driver.off()
        assert rig.levels == DARK


def test_an_unacknowledged_command_is_never_sent_again_but_an_alarm_waits(
    relay, distant_driver, bystander, monkeypatch
):
    monkeypatch.setattr(lights, "ATTEMPT_S", 0.05)
    distant_driver.open()
    relay.go_silent()
    with pytest.raises(LinkError):
        distant_driver.set_light(LIT, 600)
    wait_until(lambda: b"lab/light/set" in relay.swallowed)
    relay.hang_up_on_clients()
    wait_until(lambda: not distant_driver.connected)
    distant_driver.announce("alarm", {"name": "link"})
    wait_until(lambda: bystander.payloads("lab/alarm"))
    assert bystander.payloads("lab/light/set") == []


def test_a_controller_elsewhere_is_refused_and_touches_nothing(bystander, driver, distant_driver):
    driver.open()
    with pytest.raises(DeviceBusyError, match="another controller has lab"), distant_driver:
        pass
    bystander.say("lab/done", "")
    assert {heard.topic for heard in bystander.heard} == {"lab/claim", "lab/status", "lab/done"}
    assert bystander.payloads("lab/status") == [b"online"]
    driver.close()
    distant_driver.open()


def test_another_topic_is_free(broker, driver):
    driver.open()
    with MqttDriver(MqttSettings(**broker.address, topic="lab/2"), lights=False) as other:
        assert other.connected
        assert driver.connected


def test_after_sigkill_the_will_is_published_and_the_topic_is_free(broker, driver, bystander):
    command = [sys.executable, "-c", HOLD_THE_TOPIC, str(broker.port)]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        wait_until(lambda: bystander.payloads("lab/status"))
        with pytest.raises(DeviceBusyError):
            driver.open()
        process.kill()
    wait_until(lambda: bystander.payloads("lab/status") == [b"online", b"lost"])
    driver.open()
    assert stored_status(broker) == b"online"


def test_a_silent_controller_is_replaced_and_stays_out_when_it_returns(
    broker, relay, driver, distant_driver, monkeypatch
):
    """To the broker, this is a power cut: the old session stands, and its status is `online`."""
    monkeypatch.setattr(lights, "ATTEMPT_S", 0.01)

    def is_refused():
        with pytest.raises(LinkError) as raised:
            distant_driver.set_light(LIT, 600)
        return raised.type is DeviceBusyError

    distant_driver.open()
    relay.go_silent()
    driver.open()
    relay.hang_up_on_clients()
    wait_until(is_refused)
    distant_driver.close()
    assert driver.connected
    assert stored_status(broker) == b"online"


def test_a_late_will_is_put_right(broker, driver, bystander):
    driver.open()
    bystander.say("lab/status", "lost", retain=True)
    wait_until(lambda: bystander.payloads("lab/status")[-2:] == [b"lost", b"online"])
    assert stored_status(broker) == b"online"
