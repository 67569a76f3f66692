"""Interrupted runs, changed settings, replaced policies and clocks that jump."""

import contextlib
import signal
import sqlite3
import time
from dataclasses import replace

import pytest

from controller.calibration.sensors import SensorSettings
from controller.errors import InputError
from controller.policy_file import PolicyFile
from controller.resume import Earlier
from controller.run_folder import RunFolder
from controller.status import read_status
from controller.timekeeping import HostTime, Timeline
from drivers.clock import RealClock
from drivers.interface import LinkError
from sim_plant.parameters import Parameters
from tests.controller.runs import FaultyPlant, Record, assert_alike, controller, plan_for, run
from tests.controller.test_policy_file import redescribed

HOUR_S = 3600


def interrupt(plant):
    signal.raise_signal(signal.SIGTERM)
    # Signals are looked at between steps, and a simulated step is over at once.
    time.sleep(0.11)


def other_policy(path, **parameters):
    return redescribed(path, parameters=Parameters(**parameters).model_dump(mode="json"))


@pytest.mark.parametrize("law", ["policy", "pi"])
def test_a_resumed_run_is_the_run_that_would_have_been(tmp_path, law):
    settings = {"scenario": "cytometry", "hours": 85, "control": {"law": law}}
    assert run(tmp_path / "a", [(80, interrupt)], **settings).periods[-1].time_h == 80
    resumed, whole = run(tmp_path / "a", **settings), run(tmp_path / "b", **settings)
    assert_alike(resumed.periods, whole.periods, 1e-5)


def test_an_outage_is_allowed_for(tmp_path, monkeypatch):
    settings = {"scenario": "sine", "light": {"lease_s": 1800}}
    with monkeypatch.context() as killed:
        # As after SIGKILL: the LEDs are left on their lease.
        killed.setattr("controller.lights.Lights.off", lambda self: True)
        run(tmp_path, [(24, interrupt)], **settings)

    def restore_5_5_h_later(plant, saved):
        super(FaultyPlant, plant).restore(saved)
        plant.culture.advance(24.5, plant._full_scale * saved["levels"])
        plant.culture.advance(29.5, (0, 0))
        plant.culture.collect()

    monkeypatch.setattr(FaultyPlant, "restore", restore_5_5_h_later)
    monkeypatch.setattr(Earlier, "outage", lambda *_: (5.5, True))
    record = run(tmp_path, **settings)
    assert [row.time_h for row in record.periods] == list(range(49))
    assert [row.mode for row in record.periods[24:31]] == [
        *("tracking", *["offline"] * 4, "coasting", "tracking")
    ]
    assert (24.5, 0, 0) in record.lights
    late = record.periods[29]
    assert late.b1_true < 0.55 * late.b1_ref
    assert late.b1_estimate == pytest.approx(late.b1_true, rel=0.05)
    assert record.worst_error(33) < 0.06


def test_a_finished_run_stays_so_unless_it_is_extended(tmp_path):
    first = run(tmp_path, hours=4.5)
    assert [row.time_h for row in first.periods] == [0, 1, 2, 3, 4, 4.5]
    assert run(tmp_path, hours=4.5).events == first.events
    longer = run(tmp_path, hours=7)
    assert [(row.time_h, row.mode) for row in longer.periods[4:]] == [
        *((4, "tracking"), (5, "tracking"), (6, "tracking"), (7, "dark"))
    ]


def test_changed_settings_are_recorded(tmp_path):
    run(tmp_path / "run", [(10, interrupt)])
    policy = other_policy(tmp_path / "new.onnx", blue_max_w_m2=8)
    record = run(tmp_path / "run", reference={"setpoint": (2, 2)}, control={"policy": policy})
    (event,) = [event for event in record.events if event.name == "settings_changed"]
    assert event.message == "control.policy, reference, policy"
    assert record.worst_error(20) < 0.06


def test_another_experiment_is_refused(tmp_path):
    before = run(tmp_path / "run", [(10, interrupt)])
    with pytest.raises(InputError, match=r"plant\.seed cannot change"):
        run(tmp_path / "run", seed=2)
    with pytest.raises(InputError, match="the control period cannot change"):
        run(tmp_path / "run", control={"policy": other_policy(tmp_path / "p.onnx", period_h=0.5)})
    with pytest.raises(InputError, match="is past 5 h"):
        run(tmp_path / "run", hours=5)
    assert Record.of(tmp_path / "run").events == before.events


def test_a_policy_is_replaced_live_and_stays_so_after_a_restart(tmp_path):
    folder = RunFolder(tmp_path / "run")

    def offer(policy):
        def post(plant):
            folder.keep_policy(policy.sha256, policy.content)
            folder.post({"policy_sha256": policy.sha256})
            time.sleep(0.11)

        return post

    unfit = PolicyFile(other_policy(tmp_path / "unfit.onnx", feed_glucose_mmol_l=50))
    new = PolicyFile(other_policy(tmp_path / "new.onnx", strain1={"half_light_w_m2": 1.2}))
    run(folder.path, [(20, offer(unfit)), (24, offer(new)), (30, interrupt)])
    record = run(folder.path)
    assert record.names("operator") == ["refused", "policy"]
    assert Earlier.read(folder).policy["sha256"] == new.sha256
    assert record.periods[25].b1_log_sd < 0.02
    assert record.worst_error(20) < 0.04


def test_a_short_period_has_a_row_each(tmp_path):
    policy = other_policy(tmp_path / "p.onnx", period_h=1 / 3)
    record = run(tmp_path / "run", plan=plan_for(24, "cytometry", control={"policy": policy}))
    assert [row.time_h for row in record.periods] == pytest.approx([k / 3 for k in range(73)])
    assert record.worst_error(16) < 0.08


def test_the_wall_clock_does_not_move_a_run(monkeypatch):
    timeline, before = Timeline(RealClock()), HostTime.now()
    for jump_s in 1e9, -1e9:
        monkeypatch.setattr(time, "time", lambda jump_s=jump_s: before.wall_s + jump_s)
        assert 0 <= timeline.now_h() < 0.1
        assert 0 <= HostTime.now().seconds_since(before)[0] < 360


@pytest.mark.parametrize(
    ("was_synchronised", "wall_moved_s", "is_synchronised", "expected"),
    [
        (True, 5 * HOUR_S, True, (5 * HOUR_S, True)),
        (True, 200 * HOUR_S, True, (200 * HOUR_S, True)),
        (False, 5 * HOUR_S, False, (5 * HOUR_S, True)),
        (True, -1.7e9, False, (40, False)),
        (True, -1800, False, (40, False)),
        (False, 1.7e9, False, (40, False)),
        (True, 1e8, True, (40, False)),
        (False, 5 * HOUR_S, True, (40, False)),
    ],
    ids=["network", "long", "battery", "1970", "last saved", "years on", "years", "corrected"],
)
def test_the_time_across_a_reboot(was_synchronised, wall_moved_s, is_synchronised, expected):
    before = HostTime("first boot", 9e5, 1.8e9, was_synchronised)
    after = HostTime("second boot", 40, 1.8e9 + wall_moved_s, is_synchronised)
    assert after.seconds_since(before) == expected


def test_a_device_that_is_missing_on_resuming_raises_one_alarm(tmp_path, monkeypatch):
    def fail(plant):
        raise LinkError("no such port")

    run(tmp_path, [(10, interrupt)])
    with monkeypatch.context() as unplugged:
        unplugged.setattr(FaultyPlant, "open", fail)
        for _ in range(3):
            with pytest.raises(LinkError):
                run(tmp_path)
    assert read_status(tmp_path)["link"] == "down"
    record = run(tmp_path)
    assert record.names("alarm") == record.names("cleared") == ["lost_link"]
    assert len(record.periods) == 49


def test_a_sensor_taken_out_of_the_config_takes_its_alarm_along(tmp_path):
    def plan(**sensors):
        return replace(plan_for(20, sensors=sensors), sensors=SensorSettings(**sensors))

    run(tmp_path, [(10, interrupt)], plan=plan(fraction={}))
    record = run(tmp_path, plan=plan())
    assert record.names("alarm") == record.names("cleared") == ["stale_sensor.fraction"]


def test_a_run_that_ended_between_periods_is_lit_again_when_extended(tmp_path):
    run(tmp_path, hours=20.1)
    assert run(tmp_path, hours=24).worst_error(20) < 0.04


def test_a_policy_that_cannot_run_is_refused_live(tmp_path):
    folder = RunFolder(tmp_path / "run")
    policy = PolicyFile(redescribed(tmp_path / "p.onnx", preview_periods=3))

    def offer(plant):
        folder.keep_policy(policy.sha256, policy.content)
        folder.post({"policy_sha256": policy.sha256})
        time.sleep(0.11)

    record = run(folder.path, [(5, offer)], hours=8)
    assert (record.names("operator"), record.names("alarm")) == (["refused"], [])


def test_a_run_resumes_though_its_policy_file_has_gone(tmp_path):
    policy = other_policy(tmp_path / "mine.onnx", blue_max_w_m2=8)
    run(tmp_path / "run", [(10, interrupt)], control={"policy": policy})
    policy.unlink()
    assert controller("run", "--run-dir", tmp_path / "run").returncode == 0


def test_a_locked_journal_on_resuming_is_a_fault_worth_retrying(tmp_path):
    run(tmp_path, [(10, interrupt)])
    with contextlib.closing(sqlite3.connect(tmp_path / "journal.sqlite")) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert controller("run", "--run-dir", tmp_path).returncode == 1
