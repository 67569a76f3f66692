"""Configs, references and calibrations, from the files that people save."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.calibration.light import Led, LedSettings, parse_irradiance_w_m2
from controller.calibration.sensors import SensorSettings
from controller.config import Config, overridden
from controller.errors import InputError
from controller.files.toml import read_settings
from controller.plan import make_plan
from controller.reference import Reference

BENCH = """\
# Gärtner's bench
[plant]
kind = "serial"
port = "/dev/ttyACM0"

[reference]
setpoint = [3.0, 4.0]

[light.blue]
full_scale = "10 W/m2"

[light.red]
full_scale = "5 µW/cm²"
"""


def load(folder, text, encoding="utf-8", newline="\n"):
    (folder / "bench.toml").write_text(text, encoding, newline=newline)
    return read_settings(Config, folder / "bench.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_config_from_notepad_loads(tmp_path, encoding):
    config = load(tmp_path, BENCH, encoding, "\r\n")
    assert make_plan(config).light_limits == pytest.approx([10, 5])
    assert Config.model_validate(config.stored()) == config


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("setpoint", "set_point", "bench.toml: reference.set_point: unknown key"),
        ("[3.0, 4.0]", "[3.0, -4]", "reference.setpoint.1: should be greater than 0"),
        ("[3.0, 4.0]", "[3.0, nan]", "finite"),
        ("[3.0, 4.0]", "[3.0, 4.0", "not valid TOML"),
        ("[3.0, 4.0]", "[" * 5000, "nested too deeply|not valid TOML"),
        ("[3.0, 4.0]", "[10, 10]", r"\(10, 10\) g/L needs 102% of the feed"),
        ('"10 W/m2"', "10", "light.blue.full_scale: should be a number and its unit"),
        ('"10 W/m2"', '"1,000 W/m2"', "thousands or a decimal"),
        ('"10 W/m2"', '"0 W/m2"', "never give any light"),
        ('full_scale = "10 W/m2"', 'table = "gone.csv"', "gone.csv does not exist"),
        ('[light.blue]\nfull_scale = "10 W/m2"', "", "light.blue: a hardware run needs"),
        ("[reference]\nsetpoint = [3.0, 4.0]", "", "reference: is required"),
        ('"serial"', '"usb"', "plant: .*'sim', 'serial', 'mqtt', 'pioreactor'"),
        ("# G", "#" * 1_000_001, "larger than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        make_plan(load(tmp_path, BENCH.replace(old, new)))


def test_sensors_that_cannot_separate_the_strains_are_warned_of(tmp_path, caplog):
    make_plan(load(tmp_path, BENCH + "[sensors.od]\ng_l_per_unit = 0.4\n[sensors.total]\n"))
    assert "cannot tell the strains apart" in caplog.text


def test_flags_override_the_config(tmp_path):
    fields = load(tmp_path, BENCH).stored()
    flags = {"plant": {"kind": "sim", "seed": None}, "reference": {"schedule": [(0, 1, 2)]}}
    config = Config.model_validate(overridden(fields, flags))
    assert (config.plant.kind, config.reference.at(5).tolist()) == ("sim", [[1, 2]])


def test_a_schedule_is_joined_by_lines_or_held(tmp_path):
    (tmp_path / "plan.csv").write_text("B2;Time_h;b1\n4;2;3\n6;4;1,5\n1;4;1\n")
    text = BENCH.replace("setpoint = [3.0, 4.0]", 'schedule = "plan.csv"')
    times_h = [0, 3, 3.999999, 4, 99]
    lines = [[3, 4], [2.25, 5], [1.5, 6], [1, 1], [1, 1]]
    assert load(tmp_path, text).reference.at(times_h) == pytest.approx(np.array(lines), abs=1e-5)
    held = load(tmp_path, text.replace("schedule =", 'interpolation = "hold"\nschedule ='))
    assert held.reference.at(times_h).tolist() == [[3, 4]] * 3 + [[1, 1]] * 2


@pytest.mark.parametrize(
    ("rows", "message"),
    [("0,3,4\n5,3,4\n4,3,4", "line 4, column time_h"), ("0,3,4\n1,0,4", "line 3, column b1")],
)
def test_a_bad_schedule_row_is_named(tmp_path, rows, message):
    (tmp_path / "plan.csv").write_text("time_h,b1,b2\n" + rows)
    with pytest.raises(InputError, match=f"plan.csv, {message}"):
        load(tmp_path, BENCH.replace("setpoint = [3.0, 4.0]", 'schedule = "plan.csv"'))


@given(
    st.lists(st.tuples(st.floats(0, 99), *[st.floats(0.01, 9)] * 2), min_size=1), st.floats(0, 200)
)
def test_a_reference_stays_between_its_extremes(rows, time_h):
    reference = Reference(schedule=sorted(rows))
    assert (reference.at(time_h) >= reference.extremes().min(axis=0) - 1e-9).all()
    assert (reference.at(time_h) <= reference.extremes().max(axis=0) + 1e-9).all()


def test_the_papers_sinusoid():
    wave = Reference(sinusoid={"mean": (3.5, 3.5), "amplitude": (-0.5, 0.5), "cycle_h": 36})
    assert wave.at([0, 9, 18]) == pytest.approx(np.array([[3, 4], [3.5, 3.5], [4, 3]]))


@pytest.mark.parametrize("text", ["2 W/m2", "200uW/cm^2", "200 μW/cm²", "0,2 mw/cm2", "2e3 mW/m2"])
def test_irradiance_units(text):
    assert parse_irradiance_w_m2(text) == pytest.approx(2)


def test_a_measured_table_is_used_both_ways_and_in_the_colours_unit(tmp_path):
    path = tmp_path / "red.csv"
    path.write_text("level,irradiance_w_m2\n1,0.04\n0.1,0\n0.5,0.03\n")
    led = Led(LedSettings(table=path), "uW/cm2")
    assert [led.irradiance(level) for level in (0.05, 0.3, 1)] == pytest.approx([0, 1.5, 4])
    assert [led.level(light) for light in (0, 1.5, 99)] == pytest.approx([0, 0.3, 1])
    path.write_text("level,irradiance_w_m2\n1,0.02\n0.5,0.03\n")
    with pytest.raises(ValueError, match=r"falls from level 0\.5 to 1"):
        LedSettings(table=path)


def test_raw_signals_become_biomass():
    sensors = SensorSettings(
        od={"g_l_per_unit": 4, "offset": 0.05, "valid": (0, 2), "noise": 0.01},
        fluorescence={"strain": 2, "g_l_per_unit": 10, "offset": 0.9, "noise": 0.005, "lag_h": 0.5},
    )
    assert sensors.calibrate("od", 1.05, 3) == ((3, "total", 4, pytest.approx(0.0105)), "")
    assert sensors.calibrate("od", 2.5, 3).flag == "out_of_range"
    assert sensors.calibrate("fraction", 43, 3).flag == "impossible"
    # Nine tenths of this signal are background, so its noise weighs ten times as much.
    observation, _ = sensors.calibrate("fluorescence", 1.0, 3)
    assert observation == (2.5, "b2", pytest.approx(1), pytest.approx(0.05))
    assert SensorSettings().calibrate("od", 1, 3) is None


@given(st.floats(0.01, 100), st.floats(0, 100))
def test_a_level_never_gives_more_light_than_was_asked_for(full_scale, light):
    led = Led(LedSettings(full_scale=f"{full_scale} W/m2"), "uW/cm2")
    assert led.irradiance(led.level(light)) <= light
