"""Every fault goes through the real loop, and is judged by the journal and the true culture."""

import http.server
import json
import shutil
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from controller.calibration.sensors import SensorSettings
from controller.errors import FaultError
from controller.intake import MOST_READINGS_PER_MINUTE
from controller.laws.policy import PolicyLaw
from controller.run_folder import RunFolder
from drivers.interface import DARK, Levels
from sim_plant.model import BIOMASS
from sim_plant.parameters import PLACE
from tests.controller.runs import Record, plan_for, run, setting

HEALTHY = setting(distort=lambda readings: readings, wiring=lambda levels: levels, link_up=True)
SILENT = setting(distort=lambda readings: [])


def changing(quantity, change):
    def distort(readings):
        return [
            r._replace(value=change(r.value)) if r.quantity == quantity else r for r in readings
        ]

    return setting(distort=distort)


def only(*quantities):
    return setting(distort=lambda readings: [r for r in readings if r.quantity in quantities])


def dilute(plant):
    plant.culture.state[BIOMASS] *= 0.5


def assert_once(record, name, raised_h, cleared_h=None):
    (at_h,) = record.times("alarm", name)
    assert raised_h[0] <= at_h <= raised_h[1]
    if cleared_h:
        (at_h,) = record.times("cleared", name)
        assert cleared_h[0] <= at_h <= cleared_h[1]


@pytest.mark.parametrize("scenario", ["startup", "steps", "sine", "cytometry", "case1", "case2"])
@pytest.mark.parametrize("seed", range(3))
def test_a_healthy_run_raises_no_alarm(tmp_path, scenario, seed):
    record = run(tmp_path, scenario=scenario, seed=seed)
    assert record.names("alarm") == []
    assert record.names("mode") == ["tracking", "dark"]


def test_silence_leads_to_coasting_then_holding_and_back(tmp_path):
    record = run(tmp_path, [(24, SILENT), (44, HEALTHY)], hours=60)
    modes = [(event.time_h, event.name) for event in record.events if event.kind == "mode"]
    assert modes == [
        (0, "tracking"),
        (26, "coasting"),
        (32, "holding"),
        (44, "tracking"),
        (60, "dark"),
    ]
    assert_once(record, "stale_sensor.b1", (26, 26), (44, 44))
    assert len({round(row.red_uw_cm2, 2) for row in record.periods[33:44]}) <= 2
    assert record.worst_error(24) < 0.1


def test_a_run_that_never_gets_a_reading_holds_and_says_so(tmp_path):
    record = run(tmp_path, [(0, SILENT)], hours=6)
    assert record.names("mode") == ["holding", "dark"]
    assert record.periods[3].blue_w_m2 == pytest.approx(0.1397, rel=0.01)
    assert record.periods[3].b1_estimate is None
    assert_once(record, "stale_sensor.b2", (3, 3))


def test_one_silent_sensor_is_named(tmp_path):
    record = run(tmp_path, [(24, only("b1")), (36, HEALTHY)])
    assert record.names("alarm") == ["stale_sensor.b2"]
    assert record.worst_error(24) < 0.08


def test_a_stuck_sensor_is_set_aside(tmp_path):
    record = run(tmp_path, [(24, changing("b2", lambda _: 3.95)), (40, HEALTHY)], hours=60)
    assert_once(record, "stuck_sensor.b2", (28, 30), (40, 40))
    assert {r.flag for r in record.readings if r.quantity == "b2" and 30 < r.time_h < 40} == {
        "stuck"
    }
    assert record.worst_error(24) < 0.15


@pytest.mark.parametrize("factor", [10, 0.1, 2, 0, -1000])
def test_a_spike_changes_nothing(tmp_path, factor):
    record = run(tmp_path, [(24, changing("b1", lambda value: factor * value)), (25, HEALTHY)])
    assert record.worst_error(20) < 0.04
    assert sum(row.rejected for row in record.periods) == (factor > 0)


@pytest.mark.parametrize("scenario", ["hold", "cytometry"])
def test_a_manual_dilution_is_followed(tmp_path, scenario):
    record = run(tmp_path, [(24, dilute)], scenario=scenario)
    assert record.periods[26].b1_estimate == pytest.approx(record.periods[26].b1_true, rel=0.15)
    assert record.worst_error(30) < 0.1


def test_suddenly_fouled_glass_is_followed(tmp_path):
    record = run(
        tmp_path, [(24, setting(wiring=lambda levels: [0.6 * x for x in levels]))], hours=60
    )
    assert record.worst_error(24, 40) < 0.45
    assert record.worst_error(40) < 0.08


def test_a_lost_link_outlasts_its_lease_and_recovers(tmp_path):
    script = [(24.25, setting(link_up=False)), (28, HEALTHY)]
    record = run(tmp_path, script, light={"lease_s": 600})
    assert_once(record, "lost_link", (24.2, 24.3), (28, 28.01))
    (dark,) = [change for change in record.lights if 24 < change.time_h < 28]
    assert dark == pytest.approx((24.25 + 1 / 6, 0, 0), abs=0.02)
    assert [row.mode for row in record.periods[25:29]] == ["dark", "dark", "dark", "tracking"]
    # The estimator knows of the darkness, though no reading came in it.
    assert record.periods[27].b2_estimate == pytest.approx(record.periods[27].b2_true, rel=0.04)
    assert record.worst_error(33) < 0.08


def test_a_rebooted_device_is_lit_again_at_once(tmp_path):
    record = run(tmp_path, [(24.5, lambda plant: plant.reboot())], light={"lease_s": 600})
    dark, lit = [change for change in record.lights if 24 < change.time_h < 25]
    assert (dark[1:], lit.time_h) == ((0, 0), dark.time_h)
    assert record.worst_error(20) < 0.04


def test_a_dead_led_raises_three_alarms_and_its_repair_clears_them(tmp_path):
    dead = setting(wiring=lambda levels: Levels(0, levels.red))
    record = run(tmp_path, [(24, dead), (50, HEALTHY)], hours=90)
    assert_once(record, "unresponsive.b1", (26, 34), (50, 80))
    assert_once(record, "washout.b1", (32, 36), (50, 60))
    assert_once(record, "saturation.blue", (36, 42), (50, 60))
    assert max(abs(row.b2_true / 4 - 1) for row in record.periods[24:50]) < 0.1
    assert record.worst_error(75) < 0.1


def test_swapped_channels_are_noticed(tmp_path):
    record = run(tmp_path, [(0, setting(wiring=lambda levels: Levels(*levels[::-1])))], hours=16)
    assert {"unresponsive.b1", "unresponsive.b2"} <= set(record.names("alarm"))


def test_an_escape_mutant_is_noticed(tmp_path):
    # A strain that grows whatever the LED does is one whose LED cannot be turned down.
    escaped = setting(wiring=lambda levels: Levels(levels.blue, 0.2))
    record = run(tmp_path, [(24, escaped)])
    assert_once(record, "unresponsive.b2", (25, 32))
    assert_once(record, "overgrowth.b2", (25, 29))
    assert record.periods[40].red_uw_cm2 == 0
    assert record.periods[40].blue_w_m2 > 0


def test_a_culture_that_outgrows_its_glucose_goes_dark(tmp_path):
    def crowd(plant):
        plant.culture.state[BIOMASS] = (12, 14)

    record = run(tmp_path, [(24, crowd)])
    assert record.names("mode") == ["tracking", "dark", "tracking", "dark"]
    assert record.worst_error(42) < 0.1


def fail(situation):
    raise RuntimeError("no")


@pytest.mark.parametrize("broken", [fail, lambda _: np.array([np.nan, 1]), lambda _: np.ones(3)])
def test_a_failing_policy_gives_way_to_the_holding_light(tmp_path, monkeypatch, broken):
    script = [
        (24, lambda _: monkeypatch.setattr(PolicyLaw, "decide", staticmethod(broken))),
        (30, lambda _: monkeypatch.undo()),
    ]
    record = run(tmp_path, script)
    assert_once(record, "law_fault", (24, 24), (30, 30))
    assert {row.mode for row in record.periods[24:30]} == {"holding"}
    assert record.worst_error(24) < 0.06


def test_a_runaway_policy_stays_within_the_limits_and_is_overruled(tmp_path, monkeypatch):
    monkeypatch.setattr(PolicyLaw, "decide", lambda *_: np.array([1e9, -5.0]))
    record = run(tmp_path, light={"blue": {"full_scale": "10 W/m2", "max": "0.3 W/m2"}}, hours=24)
    assert max(change.blue_w_m2 for change in record.lights) == pytest.approx(0.3)
    assert min(change.red_uw_cm2 for change in record.lights) == 0
    assert "law_fault" in record.names("alarm")
    assert max(row.b1_true for row in record.periods) < 8


def test_a_total_alone_cannot_tell_the_strains_apart(tmp_path):
    record = run(tmp_path, [(0, only("total")), (8, HEALTHY)], scenario="cytometry", hours=12)
    assert_once(record, "inseparable", (3, 3), (8, 10))


def test_an_unrecoverable_error_ends_dark_and_can_be_resumed(tmp_path):
    plants = []

    def crash(plant):
        plants.append(plant)
        raise MemoryError

    with pytest.raises(FaultError, match="MemoryError"):
        run(tmp_path, [(10, crash)])
    assert plants[0].levels == DARK
    assert Record.of(tmp_path).names("alarm") == ["run_failed"]
    record = run(tmp_path)
    assert [row.time_h for row in record.periods] == list(range(49))
    assert record.names("cleared") == ["run_failed"]


def test_unconfirmed_darkness_is_a_fault(tmp_path):
    with pytest.raises(FaultError, match="did not confirm darkness"):
        run(tmp_path, [(3, setting(link_up=False))], hours=4)
    assert "lights_unconfirmed" in Record.of(tmp_path).names("alarm")


def test_alarms_reach_the_log_the_link_and_the_webhook(tmp_path, caplog):
    posts = []

    class Hook(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with http.server.HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever).start()
        url = f"http://127.0.0.1:{server.server_port}/s3cret"
        record = run(tmp_path, [(5, only("b1")), (12, HEALTHY)], supervision={"webhook": url})
        server.shutdown()
    expected = [("alarm", "stale_sensor.b2"), ("cleared", "stale_sensor.b2")]
    for messages in posts, record.plant.announced:
        assert [(message["kind"], message["name"]) for message in messages] == expected
    assert "alarm stale_sensor.b2" in caplog.text
    assert "s3cret" not in caplog.text
    assert b"s3cret" not in (tmp_path / "journal.sqlite").read_bytes()


def test_a_strain_that_slows_down_is_still_held(tmp_path):
    def sicken(plant):
        plant.culture.parameters[PLACE.mu_max] *= 0.5

    assert run(tmp_path, [(24, sicken)], hours=72).worst_error(44) < 0.08


def test_a_first_reading_that_the_feed_cannot_grow_is_doubted(tmp_path):
    record = run(tmp_path, [(0, changing("b1", lambda value: 10 * value)), (1, HEALTHY)], hours=4)
    assert record.periods[0].rejected == 1
    assert record.periods[0].blue_w_m2 > 0


def test_leaving_the_valid_range_is_flagged(tmp_path):
    sensors = SensorSettings(b1={"valid": (0, 2.5)}, b2={})
    record = run(tmp_path, plan=replace(plan_for(20, "steps"), sensors=sensors))
    assert_once(record, "out_of_range.b1", (0, 0), (12, 15))
    assert {r.flag for r in record.readings if r.quantity == "b1" and r.time_h < 10} == {
        "out_of_range"
    }


def test_a_slow_sensor_is_stale_only_when_it_is_overdue(tmp_path):
    def twice_a_day_then_never(readings):
        hours = {reading: round(reading.sampled_at_s / 3600) for reading in readings}
        return [r for r in readings if r.quantity == "b1" or hours[r] in (0, 12, 24, 36)]

    plan = replace(plan_for(72), sensors=SensorSettings(b1={}, b2={"interval_h": 12}))
    record = run(tmp_path, [(0, setting(distort=twice_a_day_then_never))], plan=plan)
    assert_once(record, "stale_sensor.b2", (67, 67))


def test_a_flood_of_readings_is_thinned(tmp_path):
    flood = setting(distort=lambda readings: readings[:1] * 5000 + readings[1:])
    record = run(tmp_path, [(2, flood), (3, HEALTHY)], hours=4)
    assert sum(r.time_h == 2 for r in record.readings) == MOST_READINGS_PER_MINUTE + 1
    assert record.names("notice") == ["sensor"]


def test_a_nearly_full_disk_is_announced(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    assert run(tmp_path, hours=2).names("alarm") == ["disk_space"]


def test_readings_from_a_sensor_with_a_wrong_clock_are_not_fresh(tmp_path):
    def backdate(readings):
        return [r._replace(sampled_at_s=r.sampled_at_s - 80 * 3600) for r in readings]

    record = run(tmp_path, [(10, setting(distort=backdate)), (30, HEALTHY)])
    assert record.names("mode") == ["tracking", "coasting", "holding", "tracking", "dark"]
    assert_once(record, "late_sensor.b1", (10, 10), (30, 30))


def test_a_detector_that_fails_to_zero_does_not_bring_full_light(tmp_path):
    unplugged = setting(distort=lambda readings: [r._replace(value=0.0) for r in readings])
    record = run(tmp_path, [(24, unplugged)])
    assert record.names("alarm") == ["stuck_sensor.b1", "stuck_sensor.b2"]
    assert record.periods[40].mode == "holding"
    assert record.worst_error(24) < 0.1


def test_an_inoculum_below_the_detectors_range_gets_its_light(tmp_path):
    coarse = changing("b1", lambda value: 0.0 if value < 0.5 else value)
    record = run(tmp_path, [(0, coarse)], scenario="startup")
    assert record.worst_error(30) < 0.1


def test_an_unannounced_drop_in_the_reference_raises_no_alarm(tmp_path):
    def lower(plant):
        RunFolder(tmp_path).post({"reference": {"setpoint": (1, 6)}})
        time.sleep(0.11)

    record = run(tmp_path, [(20, lower)])
    assert (record.names("operator"), record.names("alarm")) == (["reference"], [])


def test_a_culture_that_was_never_seen_raises_no_alarm_of_its_own(tmp_path):
    script = [(0, SILENT), (1, setting(link_up=False)), (12, setting(link_up=True))]
    record = run(tmp_path, script, hours=14, light={"lease_s": 3600})
    assert set(record.names("alarm")) == {"lost_link", "stale_sensor.b1", "stale_sensor.b2"}


def test_pi_too_sets_a_spike_aside(tmp_path):
    script = [(24, changing("b1", lambda value: value / 10)), (25, HEALTHY)]
    assert run(tmp_path, script, control={"law": "pi"}).worst_error(20) < 0.12
