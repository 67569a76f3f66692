"""The self-test of a bench, from its config to its sensors."""

from collections.abc import Callable, Iterator

import numpy as np

from controller.bench import findings
from controller.bench.findings import Finding
from controller.bench.trial import TRIAL_LEASE_S, Trial, alone, trial_of
from controller.calibration.light import COLOURS
from controller.connect import hardware_driver
from controller.estimation.estimator import Estimator
from controller.laws.interface import Situation
from controller.plan import Plan
from controller.supervision.modes import Patience, Supervisor
from drivers.clock import now_s
from drivers.interface import DARK, Levels, Reading

# Shares of the holding level, uneven so that no LED's steps can fall on all of them.
_PROBES = np.array([0.71, 0.83, 0.92, 1.07, 1.19, 1.31, 1.0])
_LOOK_S = 1.5
_LEASE_SLACK_S = 2.5


def check_bench(plan: Plan, wait_s: float, report: Callable[[Finding], None]) -> None:
    """A link that fails raises. The LEDs stay near the holding light, which a culture can bear."""
    report(Finding("ok", "config", f"{plan.config.plant.kind} plant, {plan.reference.describe()}"))
    report(_try_law(plan))
    if plan.scenario:
        return
    if (speed := plan.config.run.speed or 1) != 1:
        report(Finding("look", "speed", f"run.speed is {speed:g}, which suits only an emulator"))
    with trial_of(hardware_driver(plan.config)) as trial:
        for finding in _try_device(plan, trial, wait_s):
            report(finding)
    report(Finding("ok", "dark", "the device confirmed that both LEDs are off"))


def _try_law(plan: Plan) -> Finding:
    law, parameters = plan.new_law(), plan.parameters
    reference = plan.reference.at(np.arange(law.preview_periods + 1) * parameters.period_h)
    situation = Situation(0.0, Estimator(parameters, reference[0]).estimate(0.0), reference, {})
    supervisor = Supervisor(law, parameters, plan.light_limits, Patience.of(parameters.period_h))
    if fault := supervisor.decide(situation, 0.0).law_fault:
        return Finding("FAILED", "policy", fault)
    kind = plan.config.control.law
    name = plan.policy.path.name if kind == "policy" else f"the {kind} law"
    return Finding("ok", "policy", f"{name} loads, and decides every {parameters.period_h:g} h")


def _try_device(plan: Plan, trial: Trial, wait_s: float) -> Iterator[Finding]:
    opened_s, step = now_s(), trial.driver.level_step
    trial.light(DARK)
    others = len(plan.config.sensor_links)
    yield Finding(
        "ok", "link", "the device answers" + f"; sensor links open: {others}" * bool(others)
    )

    holding, limits, levels = findings.holding_light(plan.parameters), plan.light_limits, []
    for index, (colour, led) in enumerate(zip(COLOURS, plan.leds, strict=True)):
        yield from findings.judge_range(index, led, holding[index], limits[index], step)
        probes = np.maximum(led.level(holding[index]) * _PROBES, step)
        asked = [alone(index, p) for p in np.minimum(probes, led.level(limits[index])).tolist()]
        confirmed = [trial.light(each) for each in asked]
        yield findings.judge_answers(colour, np.array(asked), np.array(confirmed), step)
        yield Finding("look", colour, f"the {colour} LED, and no other, should be glowing now")
        trial.wait(_LOOK_S)
        levels.append(asked[-1][index])

    yield from _try_lease(trial, Levels(*levels), is_reported=plan.config.plant.kind != "serial")

    readings: list[Reading] = []

    def heard_enough() -> bool:
        readings.extend(trial.driver.read())
        return findings.heard_enough(readings, plan.sensors)

    trial.light(DARK)
    trial.wait(opened_s + wait_s - now_s(), heard_enough)
    yield from findings.judge_readings(readings, plan.sensors)


def _try_lease(trial: Trial, levels: Levels, *, is_reported: bool) -> Iterator[Finding]:
    """`is_reported` is whether the protocol lets a device say that it has gone dark."""
    trial.driver.take_blackout()
    lit_s = now_s()
    trial.light(levels)
    yield Finding("look", "lease", f"both LEDs should go out by themselves in {TRIAL_LEASE_S} s")
    went_dark = trial.wait(TRIAL_LEASE_S + _LEASE_SLACK_S, trial.driver.take_blackout, renew=False)
    after_s = now_s() - lit_s
    unseen = "If they were on until this line, they would stay on when this computer fails"
    if went_dark and after_s < TRIAL_LEASE_S - 1:
        text = (
            f"the light was lost after {after_s:.1f} s: the device restarted, or ends leases early"
        )
        yield Finding("FAILED", "lease", text)
    elif not is_reported:
        yield Finding("look", "lease", f"not verified, as a serial device cannot say. {unseen}")
    elif went_dark:
        yield Finding("ok", "lease", f"the device reported going dark after {after_s:.1f} s")
    else:
        yield Finding("warning", "lease", f"the device did not report going dark. {unseen}")
