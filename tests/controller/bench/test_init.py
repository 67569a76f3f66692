import configparser
import re
import shlex
import shutil
import socket
import subprocess
import tomllib

import pytest

from controller.bench import starter
from controller.commands.bench import init
from controller.config import Config
from controller.errors import InputError
from controller.files.toml import read_settings, validate
from controller.plan import make_plan
from drivers.emulator.serial import SerialEmulator
from tests.controller.bench.bench import PATIENCE_S, WatchedRig
from tests.waiting import require


def write_tables(config):
    for colour in ("blue", "red"):
        table = config.with_name(starter.table_name(config, colour))
        table.write_text("level,irradiance_w_m2\n1,10\n")


@pytest.mark.parametrize("plant", ["serial", "mqtt", "pioreactor"])
def test_a_new_config_is_refused_until_it_is_calibrated(tmp_path, plant):
    config = tmp_path / 'my "first" $bench é.toml'
    init(plant, config)
    with pytest.raises(InputError, match=r"blue\.csv does not exist.*controller calibrate"):
        read_settings(Config, config)
    write_tables(config)
    assert make_plan(read_settings(Config, config)).config.plant.kind == plant


@pytest.mark.parametrize("plant", starter.PLANTS)
def test_every_commented_example_is_valid(tmp_path, plant):
    config = tmp_path / "bench.toml"
    write_tables(config)
    (tmp_path / "schedule.csv").write_text("time_h,b1,b2\n0,3,4\n")
    text = re.sub(r"(?m)^# (\[|\w+ = )", r"\1", starter.config_text(config, plant, None))
    fields = tomllib.loads(text)
    del fields["reference"]["setpoint"]
    assert make_plan(validate(Config, fields, config, tmp_path)).hours == 168


def test_nothing_is_overwritten(bench):
    (bench.folder / "bench.toml").write_text("mine")
    assert "bench.toml: exists already" in bench.start("init").ends_with(2)
    assert (bench.folder / "bench.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"plant": "../run"}, "--plant: should be one of"),
        ({"plant": "mqtt", "port": "1883"}, "--port: is for"),
        ({"port": "a\nb"}, "--port: should be"),
        ({"systemd": True}, "No such file"),
        ({"systemd": True, "plant": "sim"}, "from the config"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        init(config=tmp_path / "bench.toml", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("folder", ["plain", "50% of $HOME; é"])
def test_systemd_finds_no_fault_in_the_unit(tmp_path, folder):
    require(shutil.which("systemd-analyze"), "systemd-analyze")
    config = tmp_path / folder / "reactor 1.toml"
    config.parent.mkdir()
    init("sim", config)
    init(config=config, systemd=True)
    unit = shutil.copy(config.with_name("optoloop-reactor_1.service"), tmp_path)
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "optoloop" not in done.stderr


def test_a_path_cannot_add_a_line_to_the_unit(tmp_path):
    with pytest.raises(InputError, match="cannot name this path"):
        starter.unit_text(tmp_path / "a\nUser=root" / "bench.toml", tmp_path)


def test_the_units_command_reports_to_systemd_and_exits_as_the_unit_expects(bench):
    bench.configure()
    init(config=bench.folder / "bench.toml", systemd=True)
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(bench.folder / "optoloop-bench.service")
    service = unit["Service"]
    assert (service["Type"], service["Restart"]) == ("notify", "on-failure")

    systemd = bench.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    # Relative to the command's folder, since a socket's path may have only 107 bytes.
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(bench.folder)
        systemd.bind("notify")
    systemd.settimeout(PATIENCE_S)

    def start():
        return bench.start(program=shlex.split(service["ExecStart"]), NOTIFY_SOCKET="notify")

    assert "Is it plugged in?" in start().ends_with(1)

    bench.enter_context(SerialEmulator(WatchedRig(), bench.port))
    run = start()
    for _ in range(3):
        assert systemd.recv(100).split() == [b"READY=1", b"WATCHDOG=1"]
    bench.start("stop", "runs/bench").ends_with(0)
    run.ends_with(0)

    # At the next boot. Without READY=1, systemd would take the exit for a failure, and restart it.
    run = start()
    while systemd.recv(100) != b"READY=1":
        pass
    assert "stays so" in run.ends_with(0)

    bench.configure(changes={"light.red": None})
    start().ends_with(int(service["RestartPreventExitStatus"]))
