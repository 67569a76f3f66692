import pytest

from drivers.clock import RealClock
from drivers.sim import SimDriver
from sim_plant.parameters import Parameters
from tests.drivers.contract import Bench, DriverContract, talkative_culture


class TestSimDriver(DriverContract):
    @pytest.fixture
    def bench(self):
        driver = SimDriver(talkative_culture(), RealClock(), Parameters().light_max)
        return Bench(new_driver=lambda: driver, levels=lambda: driver.levels)
