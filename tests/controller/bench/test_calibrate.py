import contextlib
import math
import signal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.bench.calibrate import LEVELS
from controller.bench.trial import TRIAL_LEASE_S
from controller.bench.worksheet import Meter, Worksheet
from controller.calibration.light import Led, LedSettings
from controller.commands.bench import init
from controller.config import Config
from controller.errors import FaultError, InputError
from controller.files.toml import read_settings, validate
from controller.plan import make_plan
from drivers.interface import DARK
from tests.controller.bench.bench import WatchedRig
from tests.drivers.serial_peers import FaultyEmulator
from tests.waiting import wait_until


def plug_in(bench, **options):
    init("serial", bench.folder / "bench.toml", str(bench.port))
    return bench.enter_context(FaultyEmulator(WatchedRig(**options), bench.port))


def led_from(table):
    return Led(validate(LedSettings, {"table": table}, "test"), "W/m2")


def test_typed_values_become_the_curves_of_a_run_despite_slips(bench):
    rig = plug_in(bench).rig
    command = bench.start("calibrate")
    # Blue bends, in a room that adds 0.5 W/m².
    blue = [f"{0.5 + 8 * level**0.9:.4f}".replace(".", ",") for level in LEVELS]
    command.type("0,5", "", "o.5 W/m2", "0,5 lux", "0,5 W/m²", *blue[1:4])
    command.type("0,7", "back", blue[4], "0,05", "66", *blue[5:])
    command.type("0 µW/cm2", "skip", *(5 * level for level in LEVELS[2:]))
    output = command.ends_with(0)
    assert output.count("Not taken") == 5
    blue, red = make_plan(read_settings(Config, bench.folder / "bench.toml")).leds
    for level in LEVELS:
        assert blue.irradiance(level) == pytest.approx(8 * level**0.9, rel=0.02)
        assert red.irradiance(level) == pytest.approx(5 * level, rel=0.01)
    assert rig.levels == DARK
    assert not any(all(levels) for levels in rig.applied)
    assert not list(bench.folder.glob("*unfinished*"))


@pytest.mark.parametrize("way", ["end of input", "SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_an_interruption_loses_no_value_and_ends_dark(bench, way):
    rig = plug_in(bench).rig
    command = bench.start("calibrate", "--led", "blue")
    command.type(*(f"{10 * level} W/m2" for level in LEVELS[:5]))
    command.wait_for("blue 6/13")
    assert rig.levels == pytest.approx((LEVELS[5], 0), abs=1e-4)
    if way != "end of input":
        command.process.send_signal(getattr(signal, way))
    if way == "SIGKILL":
        wait_until(lambda: rig.levels == DARK, "the lease to end")
    else:
        assert "What you typed is kept" in command.ends_with(1)
    assert rig.levels == DARK
    assert not (bench.folder / "bench-blue.csv").exists()

    command = bench.start("calibrate", "--led", "blue")
    command.type(*(f"{10 * level} W/m2" for level in LEVELS[5:]))
    command.ends_with(0)
    led = led_from(bench.folder / "bench-blue.csv")
    assert [led.irradiance(level) / level for level in LEVELS[1:]] == pytest.approx([10] * 12, 0.01)


def test_the_lease_is_renewed_at_the_prompt_and_a_lost_device_is_told(bench):
    device = plug_in(bench)
    command = bench.start("calibrate")
    command.type("0 W/m2")
    command.wait_for("blue 2/13")
    renewals = len(device.rig.applied) + TRIAL_LEASE_S + 1
    wait_until(lambda: device.rig.levels == DARK or len(device.rig.applied) > renewals)
    assert device.rig.levels != DARK
    device.deaf = True
    command.wait_for("did not confirm darkness")
    command.ends_with(1)


def test_a_coarse_led_is_measured_once_at_each_step_that_it_makes(bench):
    rig = bench.enter_context(FaultyEmulator(WatchedRig(led_bits=8), bench.port)).rig
    bench.configure()
    table = bench.folder / "bench-red.csv"
    table.write_text("the old one")
    steps = sorted({round(level * 255) for level in LEVELS})
    command = bench.start("calibrate", "--led", "red")
    command.type(*(f"{step} W/m2" for step in steps))
    assert 'table = "bench-red.csv"' in command.ends_with(0)
    assert [led_from(table).irradiance(step / 255) for step in steps] == pytest.approx(steps, 1e-3)
    assert (bench.folder / "bench-red.old1.csv").read_text() == "the old one"
    assert rig.levels == DARK


def test_an_led_that_gave_no_light_gets_no_table(tmp_path):
    sheet = Worksheet(tmp_path / "red.csv", "uW/cm2")
    for level in LEVELS:
        sheet.enter(level, 0.2 + 0.001 * level)
    with pytest.raises(FaultError, match="saw no light"):
        sheet.finish()
    assert [path.name for path in tmp_path.iterdir()] == ["red.unlit1.csv"]


@pytest.mark.parametrize(
    "typed", ["1,234", "1 5", "-0.1", "1e999", "nan", "2 lux", "1.2.3", "W/m2"]
)
def test_a_doubtful_entry_is_refused_and_leaves_the_unit_as_it_was(typed):
    meter = Meter()
    assert meter.read_w_m2("12,5uW/cm^2") == pytest.approx(0.125)
    with pytest.raises(InputError):
        meter.read_w_m2(typed)
    assert meter.read_w_m2("2e2") == pytest.approx(2)


@settings(derandomize=True, deadline=None)
@given(st.text() | st.text("0123456789.,e+- W/m2"))
def test_whatever_is_typed_is_a_light_or_a_clear_error(typed):
    meter = Meter()
    meter.unit = "W/m2"
    with contextlib.suppress(InputError):
        assert 0 <= meter.read_w_m2(typed) < math.inf
