"""`controller run` holds a bench plant through real links, judged on the true biomass."""

import itertools
import json
from datetime import UTC, datetime

from drivers.emulator.mqtt import MqttDevice
from drivers.emulator.rig import RawResponse
from drivers.emulator.serial import SerialEmulator
from drivers.interface import DARK
from drivers.mqtt.settings import MqttSettings
from tests.brokers import Bystander
from tests.controller.bench.bench import HOLD, WatchedRig, on_broker
from tests.drivers.serial_peers import FaultyEmulator

# Any faster, and each stall of a loaded machine is hours of lost control.
SPEED = 1800
FLAGS = ("--speed", SPEED, "--hours", 48)


def assert_held(rig, run, within=0.03):
    run.ends_with(0)
    error, hours = rig.tracking_error(HOLD)
    print(f"NAAE {error:.4f} over {hours} h")
    assert hours >= 44
    assert error <= within
    assert rig.levels == DARK


def link_events(bench):
    return [event.kind for event in bench.journal("events") if event.name == "lost_link"]


def test_over_a_pty_through_corrupted_lines_and_an_unplugged_port(bench):
    rig = WatchedRig(SPEED)
    device = bench.enter_context(FaultyEmulator(rig, bench.port, corrupt_share=0.1))
    bench.configure()
    run = bench.run(*FLAGS)
    rig.wait_until_hour(20)
    device.unplug()
    run.wait_for("lost_link")
    device.replug()
    assert_held(rig, run)
    assert device.corrupted >= 5
    assert link_events(bench)[:2] == ["alarm", "cleared"]
    assert any(15 < time_h < 40 and not any(light) for time_h, *light in bench.journal("lights"))


def test_over_a_broker_through_its_restart(bench, broker):
    rig, plant = WatchedRig(SPEED), on_broker(broker)
    bench.enter_context(MqttDevice(rig, MqttSettings(**plant)))
    bench.configure(plant)
    run = bench.run(*FLAGS)
    rig.wait_until_hour(20)
    broker.stop()
    run.wait_for("lost_link")
    broker.start()
    assert_held(rig, run)
    assert link_events(bench)[:2] == ["alarm", "cleared"]


def test_eight_bit_leds_are_dithered(bench):
    rig = WatchedRig(SPEED, led_bits=8)
    bench.enter_context(SerialEmulator(rig, bench.port))
    bench.configure(bench.serial | {"led_bits": 8})
    assert_held(rig, bench.run(*FLAGS))
    blue_steps = [round(levels.blue * 255) for levels in rig.applied]
    # Undithered, the level could change only once in each of the 48 periods.
    assert sum(abs(a - b) == 1 for a, b in itertools.pairwise(blue_steps)) > 60


class SplitRig(WatchedRig):
    """Its serial port says nothing. OD leaves as a Pioreactor's, and the fraction on MQTT."""

    def __init__(self, client):
        super().__init__(SPEED, "cytometry", raw=RawResponse())
        self._client = client

    def take_messages(self):
        for fields in super().take_messages():
            if "od" in fields:
                od = {"od": fields.pop("od"), "timestamp": datetime.now(UTC).isoformat()}
                self._client.send("pioreactor/pio1/exp/od_reading/od2", json.dumps(od))
            if "fraction" in fields:
                self._client.send("lab/cytometer/reading", json.dumps(fields))
        return []


def test_lights_on_serial_with_od_from_a_pioreactor_and_a_fraction_on_mqtt(bench, broker):
    client = bench.enter_context(Bystander(broker))
    rig = SplitRig(client)
    bench.enter_context(SerialEmulator(rig, bench.port))
    sensors = {
        "sensors.od": {"offset": 0.05, "g_l_per_unit": 4, "noise": 0.015},
        "sensors.fraction": {"noise": 0.02},
    }
    address = f'host = "{broker.host}"\nport = {broker.port}'
    links = f"""
        [[sensor_links]]
        kind = "pioreactor"
        unit = "pio1"
        experiment = "exp"
        {address}

        [[sensor_links]]
        kind = "mqtt"
        topic = "lab/cytometer"
        {address}
    """
    bench.configure(changes=sensors, more=links)
    assert "they tell the two strains apart" in bench.start("check").ends_with(0)
    # With these sensors, single episodes reach 0.027 on the simulated plant, with no link at all.
    assert_held(rig, bench.run(*FLAGS), within=0.04)
    assert {reading.source for reading in bench.journal("readings")} == {"od", "fraction"}
    assert not [heard for heard in client.heard if heard.topic.endswith("light/set")]


def test_a_run_starts_at_hour_zero_however_long_it_took_to_set_up(bench):
    rig = WatchedRig(SPEED)
    bench.enter_context(SerialEmulator(rig, bench.port))
    bench.configure()
    bench.run("--speed", SPEED, "--hours", 1).ends_with(0)
    started = next(event for event in bench.journal("events") if event.name == "started")
    assert started.time_h < 0.1


def test_a_dead_link_that_outlasts_each_period_is_noticed_after_one_command(bench):
    rig = WatchedRig(speed=36_000)
    device = bench.enter_context(FaultyEmulator(rig, bench.port))
    bench.configure()
    run = bench.run("--speed", 36_000)
    rig.wait_until_hour(5)
    device.mute = True
    before = len(rig.applied)
    run.wait_for("lost_link")
    # A command is tried 6 times, and the next may have begun by now.
    assert len(rig.applied) - before <= 12
