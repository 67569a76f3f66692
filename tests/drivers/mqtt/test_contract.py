import pytest

from drivers.emulator.mqtt import MqttDevice
from drivers.mqtt.driver import MqttDriver
from drivers.mqtt.settings import MqttSettings
from tests.brokers import Embedded, Mosquitto
from tests.drivers.contract import Bench, LinkContract, talkative_rig


class TestMqttDriver(LinkContract):
    @pytest.fixture(params=["mosquitto", "embedded"])
    def bench(self, request, tmp_path):
        rig = talkative_rig()
        with Mosquitto(tmp_path) if request.param == "mosquitto" else Embedded() as broker:
            settings = MqttSettings(**broker.address)
            with MqttDevice(rig, settings):
                yield Bench(lambda: MqttDriver(settings), lambda: rig.levels)
