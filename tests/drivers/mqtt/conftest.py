import pytest

from drivers.mqtt.driver import MqttDriver
from drivers.mqtt.settings import MqttSettings
from tests.brokers import Bystander, make_broker


@pytest.fixture
def broker(tmp_path):
    with make_broker(tmp_path) as broker:
        yield broker


@pytest.fixture
def settings(broker):
    return MqttSettings(**broker.address, topic="lab")


@pytest.fixture
def bystander(broker):
    with Bystander(broker) as bystander:
        yield bystander


@pytest.fixture
def driver(settings):
    """Not yet open."""
    driver = MqttDriver(settings)
    yield driver
    driver.close()
