"""A config worked out into everything that a run needs, and checked before anything is touched."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from controller.calibration.light import COLOURS, UNITS, Led, LedSettings
from controller.calibration.sensors import SensorSettings
from controller.config import Config, ControlSettings, SimSettings
from controller.errors import InputError
from controller.estimation.fusion import separates_strains
from controller.files.toml import validate
from controller.laws.interface import Law
from controller.laws.policy import PolicyLaw
from controller.policy_file import SHIPPED_POLICY, PolicyFile
from controller.reference import Reference, refuse_unsupported, warn_if_untrained
from sim_plant.arrays import Array
from sim_plant.parameters import Parameters
from sim_plant.scenarios import SCENARIOS, Scenario
from sim_plant.sensors import Sensor

log = logging.getLogger(__name__)

HARDWARE_LEASE_S = 600.0
# A simulated host never fails, and renewing every minute would only slow the run.
_SIM_LEASE_S = 86_400.0
_DEMO_SCENARIO = "startup"


@dataclass(frozen=True)
class Plan:
    config: Config
    policy: PolicyFile
    parameters: Parameters
    """The regulator's model."""
    reference: Reference
    hours: float | None
    leds: tuple[Led, Led]
    lease_s: float
    sensors: SensorSettings
    scenario: Scenario | None
    """What to simulate, or None for hardware."""

    @property
    def light_limits(self) -> Array:
        return np.minimum(self.parameters.light_max, [led.limit for led in self.leds])

    def check_reference(self, reference: Reference) -> None:
        refuse_unsupported(reference.extremes(), self.parameters)
        if self.config.control.law == "policy" and self.policy.info.kind == "bench":
            warn_if_untrained(reference.extremes(), self.policy.info.trained_range_g_l)

    def new_law(self) -> Law:
        control = self.config.control
        if control.law == "pi":
            from controller.laws.pi import PiLaw

            return PiLaw(self.parameters, control.pi)
        if control.law == "mpc":
            from controller.laws.mpc import MpcLaw

            return MpcLaw(self.parameters)
        if control.law == "identify":
            from controller.laws.identify import IdentifyLaw

            return IdentifyLaw(self.parameters)
        if self.policy.info.kind == "paper":
            from controller.laws.paper import PaperLaw

            return PaperLaw(self.policy)
        return PolicyLaw(self.policy)


def make_plan(
    config: Config, policy: PolicyFile | None = None, scenario: Scenario | None = None
) -> Plan:
    """`policy` and `scenario`, if given, stand in for the ones that the config names."""
    policy = policy or PolicyFile(config.control.policy or SHIPPED_POLICY)
    parameters = config.control.params or policy.info.parameters
    if config.control.law == "policy" and parameters != policy.info.parameters:
        raise InputError(
            "control.params: a policy works with the model that it was trained on; make one for "
            "these parameters with `trainer train --params`, or choose another law"
        )
    sensors = config.sensors
    if isinstance(config.plant, SimSettings):
        scenario = scenario or _scenario(config.plant, policy)
        noise = {sensor.quantity: {"noise": sensor.noise} for sensor in scenario.sensors}
        known = {key: value for key, value in noise.items() if key in SensorSettings.model_fields}
        sensors = validate(SensorSettings, known, "scenario")
    elif policy.info.kind == "paper":
        raise InputError(
            f"{policy.path}: a paper policy needs glucose and the amino acids inside the cells, "
            "which no bench measures, and knows one reference for 18 h; it runs on --plant sim only"
        )
    reference = config.reference
    if scenario and reference is None:
        reference = validate(Reference, scenario.reference, "scenario")
    if reference is None:
        raise InputError("reference: is required; give --setpoint, --schedule or [reference]")
    blue, red = (_led(config, index, parameters) for index in range(2))
    plan = Plan(
        config=config,
        policy=policy,
        parameters=parameters,
        reference=reference,
        hours=config.run.hours or (scenario.hours if scenario else None),
        leds=(blue, red),
        lease_s=config.light.lease_s or (_SIM_LEASE_S if scenario else HARDWARE_LEASE_S),
        sensors=sensors,
        scenario=scenario,
    )
    plan.check_reference(reference)
    configured = sensors.configured()
    if configured and not separates_strains(sensors.measures(name) or "" for name in configured):
        log.warning(
            "the configured sensors (%s) cannot tell the strains apart; that takes two of b1, b2, "
            "total (or od) and fraction",
            ", ".join(configured),
        )
    return plan


def with_policy(plan: Plan, policy: PolicyFile) -> Plan:
    """The plan of a run in progress, with another policy in charge."""
    if "paper" in (policy.info.kind, plan.policy.info.kind):
        raise InputError("policy: a paper policy cannot join or leave a run in progress")
    if (period_h := policy.info.parameters.period_h) != plan.parameters.period_h:
        raise InputError(
            f"policy: its period is {period_h:g} h and the run's {plan.parameters.period_h:g} h; "
            "start a new run"
        )
    config = plan.config.model_copy(update={"control": ControlSettings(policy=policy.path)})
    return replace(plan, config=config, policy=policy, parameters=policy.info.parameters)


def _scenario(plant: SimSettings, policy: PolicyFile) -> Scenario:
    if (task := policy.info.task) is None:
        return SCENARIOS[plant.scenario or _DEMO_SCENARIO]
    scenario = SCENARIOS[plant.scenario or str(task["scenario"])]
    if plant.scenario is None and isinstance(reference := task["reference"], dict):
        scenario = replace(scenario, reference=reference)
    period_h = policy.info.parameters.period_h
    hidden = (Sensor(name, interval_h=period_h) for name in ("glucose", "a1", "a2"))
    return replace(scenario, sensors=(*scenario.sensors, *hidden))


def _led(config: Config, index: int, parameters: Parameters) -> Led:
    colour, unit = COLOURS[index], UNITS[index]
    settings: LedSettings | None = getattr(config.light, colour)
    if isinstance(config.plant, SimSettings):
        # Simulated LEDs are linear. Of a bench's calibration they keep the limit.
        fields = {"full_scale": f"{parameters.light_max[index]} {unit}"}
        if settings:
            fields["max"] = f"{Led(settings, unit).limit} {unit}"
        settings = validate(LedSettings, fields, "light")
    if settings is None:
        raise InputError(
            f"light.{colour}: a hardware run needs each LED's calibration; set full_scale, or "
            "measure a table with `controller calibrate`"
        )
    return Led(settings, unit)
