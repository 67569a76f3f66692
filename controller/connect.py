"""The driver and the clock that a config asks for."""

import numpy as np

from controller.config import Config, LinkSettings, SimSettings
from controller.errors import InputError
from controller.plan import Plan
from drivers.clock import Clock, RealClock, VirtualClock
from drivers.combined import CombinedDriver
from drivers.interface import Driver
from drivers.sim import SimDriver
from sim_plant.culture import Culture


def make_clock(config: Config) -> Clock:
    if isinstance(config.plant, SimSettings):
        return VirtualClock(pace=config.run.speed)
    return RealClock(config.run.speed or 1.0)


def make_driver(plan: Plan, clock: Clock) -> Driver:
    """Not yet open."""
    plant = plan.config.plant
    if not isinstance(plant, SimSettings):
        return hardware_driver(plan.config)
    assert plan.scenario is not None
    if plan.config.sensor_links:
        raise InputError("sensor_links: the simulated plant has its own sensors")
    culture = Culture(plan.scenario, plant.params or plan.parameters, plant.seed)
    return SimDriver(culture, clock, np.array([led.irradiance(1) for led in plan.leds]))


def hardware_driver(config: Config) -> Driver:
    if isinstance(config.plant, SimSettings):
        raise InputError("plant.kind: this needs a device, real or from `controller emulate`")
    lights = _link(config.plant, lights=True)
    sensors = [_link(link, lights=False) for link in config.sensor_links]
    return CombinedDriver(lights, sensors) if sensors else lights


def _link(settings: LinkSettings, *, lights: bool) -> Driver:
    if settings.kind == "serial":
        from drivers.serial.driver import SerialDriver

        return SerialDriver(settings)
    if settings.kind == "mqtt":
        from drivers.mqtt.driver import MqttDriver

        return MqttDriver(settings, lights=lights)
    from drivers.pioreactor.driver import PioreactorDriver

    return PioreactorDriver(settings, lights=lights)
