import pytest

from drivers.emulator.serial import SerialEmulator
from tests.drivers.contract import Bench, LinkContract, talkative_rig
from tests.drivers.serial_peers import SocketBridge, serial_driver


@pytest.fixture
def emulator(tmp_path):
    with SerialEmulator(talkative_rig(), tmp_path / "port") as emulator:
        yield emulator


class TestOverAPty(LinkContract):
    @pytest.fixture
    def bench(self, emulator):
        return Bench(lambda: serial_driver(emulator.port), lambda: emulator.rig.levels)


class TestOverASocket(LinkContract):
    @pytest.fixture
    def bench(self, emulator):
        with SocketBridge(emulator.port) as bridge:
            yield Bench(lambda: serial_driver(bridge.url), lambda: emulator.rig.levels)
