import re
import shlex
import signal
import tomllib

import pytest

from controller.bench import emulate as emulator
from controller.bench.trial import TRIAL_LEASE_S
from controller.commands.emulate import emulate
from controller.config import Config
from controller.errors import InputError
from controller.files.toml import validate
from controller.reference import Reference
from drivers.emulator.rig import RawResponse
from drivers.interface import DARK, Levels
from sim_plant.parameters import Parameters
from sim_plant.scenarios import SCENARIOS
from tests.controller.bench.bench import HOLD, WatchedRig
from tests.waiting import wait_until

READY = "Ctrl-C ends the emulator"


def end(command):
    command.process.send_signal(signal.SIGINT)
    return command.ends_with(0)


@pytest.mark.parametrize("link", ["its own broker", "a given broker"])
def test_the_printed_command_closes_the_loop(bench, link, request):
    flags = ["--speed", 3600, "--setpoint", "3.5,3.5", "--write-config", "my rig.toml"]
    if link == "a given broker":
        flags += ["--broker", "{host}:{port}".format(**request.getfixturevalue("broker").address)]
    device = bench.start("emulate", "--plant", "mqtt", *flags)
    device.wait_for(READY)
    words = shlex.split(re.search(r"controller (run .*) --hours", device.output)[1])
    bench.start(*words, "--hours", 12).ends_with(0)
    device.wait_for("washing out")
    error, hours = re.search(r"biomass: (\S+) over (\d+) h.*\(3.5, 3.5\)", end(device)).groups()
    assert float(error) < 0.1
    assert 6 <= int(hours) <= 14


def test_a_config_is_kept_if_it_fits_and_never_overwritten(bench):
    config = bench.folder / "e.toml"

    def start(*flags):
        return bench.start("emulate", "--write-config", config.name, *flags)

    (first := start()).wait_for(READY)
    assert "another emulator is serving" in start().ends_with(1)
    end(first)
    assert not (bench.folder / "emulator-port").is_symlink()
    config.write_text(edited := config.read_text() + "# mine\n")
    (again := start()).wait_for(READY)
    end(again)
    assert "differs from this emulator in [run]" in start("--speed", 60).ends_with(2)
    assert config.read_text() == edited


@pytest.mark.parametrize("raw", [None, RawResponse()])
@pytest.mark.parametrize("name", SCENARIOS)
def test_every_scenario_has_a_config_that_gives_its_biomass_back(name, raw):
    reference = Reference(**SCENARIOS[name].reference)
    tables = emulator.describe(SCENARIOS[name], Parameters(), reference, raw)
    text = emulator.as_toml({"plant": {"kind": "serial", "port": "p"}} | tables)
    config = validate(Config, tomllib.loads(text), name)
    assert config.reference.model_dump() == reference.model_dump()
    rig = WatchedRig(scenario=name, raw=raw)
    (fields,), (b1, b2) = rig.take_messages(), rig.true_biomass_g_l()
    true = {"b1": b1, "b2": b2, "total": b1 + b2, "fraction": b1 / (b1 + b2)}
    assert fields
    for quantity, value in fields.items():
        seen = config.sensors.calibrate(quantity, value, 0).observation
        assert seen.value == pytest.approx(true[seen.quantity], rel=0.15, abs=0.02)


def test_only_a_run_starts_the_culture_and_only_its_hours_are_scored():
    rig = WatchedRig(speed=360_000, scenario="case2")
    rig.set_light(Levels(1, 1), TRIAL_LEASE_S)
    rig.set_light(DARK, 1)
    assert (rig.true_biomass_g_l(), rig.tracking_error(HOLD)) == ((3, 4), None)

    def grow_until(hour):
        wait_until(lambda: rig.true_biomass_g_l() and rig.hours > hour)

    rig.set_light(DARK, 600)
    grow_until(10)
    rig.set_light(DARK, 1)
    error, hours = rig.tracking_error(HOLD)
    # In the dark, both strains leave at the dilution rate.
    washed_out = [1 - 0.5 ** (hour / 4.62) for hour in range(1, hours + 1)]
    assert error == pytest.approx(sum(washed_out) / hours, abs=0.01)
    grow_until(hours + 10)
    assert rig.tracking_error(HOLD) == (error, hours)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"plant": "pioreactor"}, "serial or mqtt"),
        ({"plant": "serial", "broker": "127.0.0.1"}, "--broker for mqtt"),
        ({"broker": "127.0.0.1:port"}, "HOST:PORT"),
        ({"speed": float("nan")}, "speed"),
        ({"scenario": "holt"}, "should be one of"),
        ({"seed": -1}, "seed"),
        ({"setpoint": "30,40"}, "glucose"),
    ],
)
def test_bad_flags_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        emulate(**options)
