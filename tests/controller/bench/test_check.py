import signal

import numpy as np
import pytest

from controller.bench import findings
from controller.calibration.light import Led, LedSettings
from controller.calibration.sensors import SensorSettings
from controller.config import Config
from controller.connect import hardware_driver
from drivers.emulator.mqtt import MqttDevice
from drivers.emulator.rig import RawResponse
from drivers.interface import DARK, Reading
from drivers.mqtt.settings import MqttSettings
from sim_plant.parameters import Parameters
from tests.controller.bench.bench import WatchedRig, on_broker
from tests.drivers.serial_peers import FaultyEmulator


def lines(output, verdict):
    rows = (line.split(maxsplit=1) for line in output.splitlines())
    return [" ".join(row[1].split()) for row in rows if row[:1] == [verdict]]


def test_a_sound_serial_bench_passes_with_no_claim_about_its_lease(bench):
    rig = WatchedRig(speed=3600)
    bench.enter_context(FaultyEmulator(rig, bench.port))
    bench.configure()
    output = bench.start("check").ends_with(0)
    subjects = {line.split()[0] for line in lines(output, "ok")}
    assert subjects == {"config", "policy", "link", "blue", "red", "b1", "b2", "readings", "dark"}
    assert "lease not verified" in lines(output, "look")[-1]
    assert "Warnings: 0" in output
    assert (rig.levels, rig.hours) == (DARK, 0)
    assert (np.max(rig.applied, axis=0) < (0.02, 0.16)).all()


class LeaselessRig(WatchedRig):
    @property
    def levels(self):
        return self.applied[-1] if self.applied else DARK


@pytest.mark.parametrize(
    ("kind", "verdict", "text"),
    [(WatchedRig, "ok", "reported going dark"), (LeaselessRig, "warning", "did not report")],
)
def test_on_a_broker_the_end_of_the_lease_is_verified(bench, broker, kind, verdict, text):
    rig, plant = kind(), on_broker(broker)
    bench.enter_context(MqttDevice(rig, MqttSettings(**plant)))
    bench.configure(plant)
    output = bench.start("check").ends_with(0)
    assert any(line.startswith(f"lease the device {text}") for line in lines(output, verdict))
    assert rig.levels == DARK


def test_a_poor_bench_is_told_all_that_is_wrong_with_it(bench):
    rig = WatchedRig(led_bits=8, raw=RawResponse())
    device = bench.enter_context(FaultyEmulator(rig, bench.port))
    bench.configure(changes={"light.red": {"full_scale": "0.5 uW/cm2"}})
    command = bench.start("check", "--wait", 0)
    command.wait_for("should go out by themselves")
    device.reboot()
    output = command.ends_with(1)
    warnings = "\n".join(lines(output, "warning"))
    for text in ("blue coarse", "led_bits", "red too dim", "will wash out", "without [sensors.od]"):
        assert text in warnings
    assert [line.split()[0] for line in lines(output, "FAILED")] == ["lease", "readings"]
    assert rig.levels == DARK


def test_an_interrupted_check_ends_dark(bench):
    rig = bench.enter_context(FaultyEmulator(WatchedRig(), bench.port)).rig
    bench.configure()
    command = bench.start("check")
    rig.wait_until_lit()
    command.process.send_signal(signal.SIGINT)
    assert "Passed" not in command.ends_with(1)
    assert rig.levels == DARK


def test_a_missing_device_is_a_fault_and_a_bad_policy_is_bad_input(bench):
    bench.configure()
    assert "Is it plugged in?" in bench.start("check").ends_with(1)
    bench.configure(changes={"control": {"policy": "bench.toml"}})
    assert "bench.toml" in bench.start("check").ends_with(2)


def test_the_holding_light_is_the_models():
    assert findings.holding_light(Parameters()) == pytest.approx((0.13967, 0.58453), rel=1e-3)


def test_an_eight_bit_step_is_too_coarse_for_blue_alone():
    def verdicts(index, full_scale, unit):
        led = Led(LedSettings(full_scale=f"{full_scale} {unit}"), unit)
        holding = findings.holding_light(Parameters())[index]
        return list(findings.judge_range(index, led, holding, led.limit, 1 / 255))

    assert "one step is 28% of the holding light" in verdicts(0, 10, "W/m2")[-1].text
    assert [finding.verdict for finding in verdicts(1, 5, "uW/cm2")] == ["ok"]


@pytest.mark.parametrize("applied", [(0, 0), (0, 0.014), (0.014, 0.001), (1, 0)])
def test_a_device_that_applies_other_levels_fails(applied):
    finding = findings.judge_answers("blue", np.array([(0.014, 0)]), np.array([applied]), 0)
    assert finding.verdict == "FAILED"


OD = {"od": {"g_l_per_unit": 4, "valid": (0, 2)}}


@pytest.mark.parametrize(
    ("heard", "sensors", "verdicts"),
    [
        ({}, {}, ["FAILED"]),
        ({"od": 1.8}, OD, ["ok", "FAILED"]),
        ({"total": 7, "od": 1.8}, OD, ["ok", "ok", "FAILED"]),
        ({"od": 1.8}, OD | {"fraction": {}}, ["warning", "ok", "warning"]),
        ({"fraction": 0.4, "od": 2.5}, OD, ["ok", "warning", "ok"]),
        ({"fraction": 43, "od": 1.8}, OD, ["FAILED", "ok", "FAILED"]),
    ],
)
def test_readings_must_be_possible_and_tell_the_strains_apart(heard, sensors, verdicts):
    readings = [Reading(quantity, value, 0) for quantity, value in heard.items()]
    found = findings.judge_readings(readings, SensorSettings(**sensors))
    assert [finding.verdict for finding in found] == verdicts


@pytest.mark.parametrize("plant", [{"kind": "serial", "port": "unopened"}, {"kind": "mqtt"}])
def test_led_bits_tell_the_loop_the_step_to_dither(plant):
    assert hardware_driver(Config(plant=plant | {"led_bits": 10})).level_step == 1 / 1023
