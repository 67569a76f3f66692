import pytest

from drivers.emulator.serial import SerialEmulator
from drivers.interface import DeviceBusyError, LinkError
from tests.drivers.contract import collect, talkative_rig
from tests.drivers.emulator.test_rig import fast_rig
from tests.drivers.serial_peers import serial_driver


def test_the_port_exists_only_while_it_is_served(tmp_path):
    with SerialEmulator(talkative_rig(), tmp_path / "port") as emulator:
        assert emulator.serving
        assert emulator.port.is_char_device()
        with pytest.raises(DeviceBusyError), SerialEmulator(talkative_rig(), emulator.port):
            pass
        assert emulator.port.is_char_device()
    assert not emulator.serving
    assert not emulator.port.is_symlink()


def test_the_link_of_a_killed_emulator_is_replaced(tmp_path):
    (tmp_path / "port").symlink_to("/dev/pts/99999")
    with SerialEmulator(talkative_rig(), tmp_path / "port") as emulator:
        assert emulator.port.is_char_device()


def test_nothing_else_is_overwritten(tmp_path):
    (tmp_path / "notes").write_text("precious")
    (tmp_path / "link").symlink_to("notes")
    for path in (tmp_path / "notes", tmp_path / "link"):
        with pytest.raises(LinkError, match="File exists"), SerialEmulator(talkative_rig(), path):
            pass
        assert path.read_text() == "precious"


def test_a_reading_a_minute_arrives_at_36000_times_real_speed(tmp_path):
    rig = fast_rig("cytometry", wait_for_command=True)
    with SerialEmulator(rig, tmp_path / "port") as device, serial_driver(device.port) as driver:
        driver.set_light((0.014, 0.117), 600)
        readings = collect(driver, lambda got: len(got) > 600)
    assert {reading.quantity for reading in readings} == {"total", "fraction"}
