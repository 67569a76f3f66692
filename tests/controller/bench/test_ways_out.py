"""However `controller run` ends or is refused, no LED is left on unnoticed."""

import signal
import sys

import pytest

from controller.status import read_status
from drivers.emulator.mqtt import MqttDevice
from drivers.interface import DARK
from drivers.mqtt.settings import MqttSettings
from tests.controller.bench.bench import WatchedRig, on_broker
from tests.drivers.serial_peers import FaultyEmulator
from tests.waiting import wait_until

# The real command, with a fault planted in its loop that goes off when a file appears.
WITH_A_FAULT = """
import os
from controller import cli, lights
maintain = lights.Lights.maintain
lights.Lights.maintain = lambda self: 1 / 0 if os.path.exists("fault") else maintain(self)
cli.main()
"""


@pytest.fixture
def device(bench):
    bench.configure()
    return bench.enter_context(FaultyEmulator(WatchedRig(), bench.port))


def end(bench, run, way):
    if way == "stop":
        return bench.start("stop", "run")
    if way == "fault":
        return (bench.folder / "fault").touch()
    return run.process.send_signal(getattr(signal, way))


def state(bench):
    return read_status(bench.folder / "run")["state"]


def test_the_end_of_a_run_is_dark(bench, device):
    bench.run("--hours", 0.001).ends_with(0)
    assert any(levels != DARK for levels in device.rig.applied)
    assert (device.rig.levels, state(bench)) == (DARK, "finished")


@pytest.mark.parametrize(
    ("way", "status", "left"),
    [
        ("stop", 0, "stopped"),
        ("SIGINT", 0, "interrupted"),
        ("SIGTERM", 0, "interrupted"),
        ("fault", 1, "failed"),
    ],
)
def test_every_way_out_is_dark(bench, device, way, status, left):
    run = bench.run(program=(sys.executable, "-c", WITH_A_FAULT))
    device.rig.wait_until_lit()
    end(bench, run, way)
    assert "did not confirm" not in run.ends_with(status)
    assert (device.rig.levels, state(bench)) == (DARK, left)


@pytest.mark.parametrize("way", ["stop", "SIGTERM", "fault"])
def test_darkness_that_is_not_confirmed_is_told(bench, device, way):
    run = bench.run(program=(sys.executable, "-c", WITH_A_FAULT))
    run.wait_for("mode ")
    device.deaf = True
    stop = end(bench, run, way)
    assert "did not confirm darkness" in run.ends_with(1)
    assert device.rig.levels != DARK
    if stop:
        assert "did not confirm darkness" in stop.ends_with(1)


def test_a_signal_leaves_a_device_on_a_broker_dark(bench, broker):
    rig, plant = WatchedRig(), on_broker(broker)
    bench.enter_context(MqttDevice(rig, MqttSettings(**plant)))
    bench.configure(plant)
    run = bench.run()
    rig.wait_until_lit()
    end(bench, run, "SIGTERM")
    run.ends_with(0)
    assert rig.levels == DARK


def test_after_sigkill_the_lease_ends_and_a_resume_allows_for_the_dark_time(bench):
    speed, lease_s = 1800, 4
    lease_h = lease_s * speed / 3600
    rig = WatchedRig(speed)
    bench.enter_context(FaultyEmulator(rig, bench.port))
    bench.configure(changes={"light": {"lease_s": lease_s}, "run": {"speed": speed}})
    run = bench.run()
    rig.wait_until_hour(5)
    end(bench, run, "SIGKILL")
    run.ends_with(-signal.SIGKILL)
    killed_h, commands = rig.hours, len(rig.applied)
    assert rig.levels != DARK
    wait_until(lambda: rig.levels == DARK, "the lease to end")
    assert DARK not in rig.applied[commands:]
    assert state(bench) == "dead"
    # However quick the restart, the last unattended row then follows two hours of darkness.
    rig.wait_until_hour(killed_h + lease_h + 4)

    run = bench.run()
    rig.wait_until_lit()
    relit_h = rig.hours
    rig.wait_until_hour(relit_h + 8)
    assert rig.true_biomass_g_l() == pytest.approx((3, 4), rel=0.15)
    end(bench, run, "SIGTERM")
    run.ends_with(0)

    rows = bench.journal("periods")
    assert [row.time_h for row in rows] == list(range(len(rows)))
    assert rows[-1].time_h == pytest.approx(relit_h + 8, abs=2)
    dark_h = next(time_h for time_h, *light in bench.journal("lights") if not any(light))
    assert dark_h == pytest.approx(killed_h + lease_h, abs=1.2)
    # With no reading to tell it, the estimate has washed out as the culture did.
    last = [row for row in rows if row.mode == "offline" and row.time_h > dark_h][-1]
    true_g_l = rig.hourly_g_l[round(last.time_h) - 1]
    assert true_g_l[0] < 2.6
    assert (last.b1_estimate, last.b2_estimate) == pytest.approx(true_g_l, rel=0.2)


def test_a_second_instance_on_the_device_is_refused_and_the_first_goes_on(bench, device):
    first = bench.run()
    device.rig.wait_until_lit()
    (bench.folder / "alias").symlink_to(bench.port)
    bench.configure({"kind": "serial", "port": "alias"})
    for second in (bench.run(run_dir="other"), bench.start("check"), bench.start("calibrate")):
        assert "in use by another controller" in second.ends_with(1)
    assert DARK not in device.rig.applied
    assert (first.process.poll(), state(bench)) == (None, "running")


def test_a_run_with_no_light_calibration_is_refused_untouched(bench, device):
    bench.configure(changes={"light.red": None})
    assert "light.red: a hardware run needs" in bench.run().ends_with(2)
    assert device.received == b""


def test_a_paper_policy_on_hardware_is_refused_untouched(bench, device):
    from tests.trainer.paper.small import small_trial
    from trainer.paper.cases import export
    from trainer.paper.trial import run_trial

    trial, policy = small_trial(epochs=1), bench.folder / "paper.onnx"
    export(trial, run_trial(trial), policy)
    assert "a paper policy needs glucose" in bench.run("--policy", policy).ends_with(2)
    assert device.received == b""
