"""What the self-test makes of a calibration, of confirmed levels and of readings."""

import statistics
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import casadi as ca
import numpy as np

from controller.calibration.light import COLOURS, UNITS, Led
from controller.calibration.sensors import SensorSettings
from controller.estimation.fusion import separates_strains
from drivers.interface import QUANTITIES, Reading
from sim_plant import model
from sim_plant.arrays import Array
from sim_plant.parameters import Coefficients, Parameters

# Real cells may need this much more light than the model's, and must also be able to grow.
_LEAST_HEADROOM = 1.5
_COARSE_SHARE = 0.05
_NO_ROUNDING = 1e-4
_WORST_ROUNDING = 0.04


class Finding(NamedTuple):
    verdict: Literal["ok", "look", "warning", "FAILED"]
    """`look` is for what only the operator's eyes can tell."""
    subject: str
    text: str


def holding_light(parameters: Parameters) -> Array:
    """The light at which each strain grows as fast as it is washed out."""
    c = Coefficients.of(ca.DM(parameters.vector()))
    light = model.light_for_synthesis(model.steady_synthesis(c.dilution, c), c)
    return np.asarray(np.nan_to_num(light.full().ravel(), nan=np.inf))


def judge_range(
    index: int, led: Led, holding: float, limit: float, step: float
) -> Iterator[Finding]:
    colour, unit, level = COLOURS[index], UNITS[index], led.level(holding)
    needed = f"the holding light of {holding:.3g} {unit}"
    if limit < _LEAST_HEADROOM * holding:
        fate = "will wash out" if limit <= holding else "can barely outgrow the flow"
        text = (
            f"too dim: at most {limit:.3g} {unit}, against {needed}, so strain {index + 1} {fate}"
        )
        yield Finding("warning", colour, text)
        return
    yield Finding("ok", colour, f"reaches {limit:.3g} {unit}; {needed} is level {level:.3g}")
    share = (led.irradiance(level + step / 2) - led.irradiance(level - step / 2)) / holding
    if share > _COARSE_SHARE:
        dithered = "It is dithered, but a" if step > _NO_ROUNDING else "A"
        text = f"one step is {share:.0%} of the holding light. {dithered} dimmer LED holds steadier"
        yield Finding("warning", colour, f"coarse: {text}")


def judge_answers(colour: str, asked: Array, confirmed: Array, step: float) -> Finding:
    """Both have a row of (blue, red) levels for each command."""
    misses = np.abs(confirmed - asked).max(axis=1)
    worst = "asked for levels ({:.4g}, {:.4g}), the device applied ({:.4g}, {:.4g})".format(
        *asked[misses.argmax()], *confirmed[misses.argmax()]
    )
    if misses.max() > _WORST_ROUNDING or not confirmed.any() or confirmed[asked == 0].any():
        return Finding("FAILED", colour, worst)
    if misses.max() > step / 2 + _NO_ROUNDING:
        advice = "Set led_bits under [plant] to the device's resolution, so that it is dithered"
        return Finding("warning", colour, f"coarse: {worst}. {advice}")
    return Finding("ok", colour, f"the device confirmed {len(asked)} levels")


def heard_enough(readings: Sequence[Reading], sensors: SensorSettings) -> bool:
    heard = {reading.quantity for reading in readings}
    return heard.issuperset(sensors.configured()) and _separates(heard, sensors)


def judge_readings(readings: Sequence[Reading], sensors: SensorSettings) -> Iterator[Finding]:
    usable, silent = set(), set()
    for quantity in QUANTITIES:
        if values := [reading.value for reading in readings if reading.quantity == quantity]:
            finding = _judge_sensor(quantity, values, sensors)
            yield finding
            if finding.verdict != "FAILED" and sensors.measures(quantity):
                usable.add(quantity)
        elif quantity in sensors.configured():
            silent.add(quantity)
            yield Finding("warning", quantity, "is configured, but sent nothing in this time")
    slow = "For a slow sensor, give a longer --wait"
    if not usable:
        text = "none of them is usable" if readings else f"none came. {slow}"
        yield Finding("FAILED", "readings", text)
    elif _separates(usable, sensors):
        yield Finding("ok", "readings", "they tell the two strains apart")
    elif _separates(usable | silent, sensors):
        text = f"only with {' and '.join(sorted(silent))} do they tell the strains apart. {slow}"
        yield Finding("warning", "readings", text)
    else:
        text = (
            f"{' and '.join(sorted(usable))} alone cannot tell the strains apart; that takes two "
            f"of b1, b2, total (or od) and fraction. {slow}"
        )
        yield Finding("FAILED", "readings", text)


def _separates(quantities: set[str], sensors: SensorSettings) -> bool:
    return separates_strains(sensors.measures(quantity) or "" for quantity in quantities)


def _judge_sensor(quantity: str, values: list[float], sensors: SensorSettings) -> Finding:
    raw = statistics.median(values)
    text = f"reads {raw:.4g} (median of {len(values)})"
    if (calibrated := sensors.calibrate(quantity, raw, 0.0)) is None:
        return Finding("warning", quantity, f"{text}, and is ignored without [sensors.{quantity}]")
    if (seen := calibrated.observation).quantity != quantity:
        text += f", so {seen.quantity} is {seen.value:.3g} g/L"
    if calibrated.flag == "impossible":
        return Finding("FAILED", quantity, f"{text}, which no culture can be")
    if valid := calibrated.flag and sensors.channel(quantity).valid:
        return Finding("warning", quantity, f"{text}, outside its valid range {list(valid)}")
    return Finding("ok", quantity, text)
