import numpy as np
import pytest

from controller import Regulator
from sim_plant.culture import Culture
from sim_plant.model import BIOMASS
from sim_plant.parameters import Parameters
from sim_plant.scenarios import SCENARIOS

HERE = [(3, 4), (3, 4)]


def test_holds_a_bench_plant_from_a_rigs_own_loop():
    regulator, culture = Regulator.load(noise=0.03), Culture(SCENARIOS["hold"], Parameters(), 2)
    for hour in range(1, 49):
        light = regulator.step([sample.value for sample in culture.collect()], HERE)
        culture.advance(hour, (light.blue_w_m2, light.red_uw_cm2))
    assert culture.state[BIOMASS] == pytest.approx([3, 4], rel=0.03)
    assert regulator.estimate_g_l == pytest.approx((3, 4), rel=0.03)


def test_pushes_each_strain_towards_its_reference():
    assert Regulator.load().step((0.5, 9), HERE) == (10, 0)
    assert Regulator.load().step((9, 0.5), HERE) == (0, 5)


def test_acts_ahead_of_a_step():
    steady = Regulator.load().step((3, 4), HERE)
    before_drop = Regulator.load().step((3, 4), [(3, 4), (3, 4), (3, 1.5)])
    assert before_drop.red_uw_cm2 < 0.5 * steady.red_uw_cm2
    assert before_drop.blue_w_m2 == pytest.approx(steady.blue_w_m2)


def test_missing_readings_lead_to_the_holding_light():
    regulator = Regulator.load()
    assert regulator.step(None, HERE) == pytest.approx((0.1397, 0.5845), rel=1e-3)
    modes = [regulator.mode]
    for biomass in [(3, None), (np.nan, 4), *[None] * 9]:
        light = regulator.step(biomass, HERE)
        modes.append(regulator.mode)
    assert modes == ["holding", *["tracking"] * 4, *["coasting"] * 6, "holding"]
    assert light == pytest.approx((0.1397, 0.5845), rel=0.1)


@pytest.mark.parametrize(
    ("biomass", "reference", "cause"),
    [
        ((3, 4, 5), HERE, "biomass"),
        (3, HERE, "biomass"),
        ((3, 4), [], "rows"),
        ((3, 4), [(3, 4), (3,)], "rows"),
        ((3, 4), [(3, 0)], "above 0"),
        ((3, 4), [(3, np.nan)], "finite"),
        ((3, 4), [(12, 12)], "glucose"),
    ],
)
def test_bad_input_changes_nothing(biomass, reference, cause):
    regulator = Regulator.load()
    with pytest.raises(ValueError, match=cause):
        regulator.step(biomass, reference)
    assert regulator.step((2.9, 4.2), HERE) == Regulator.load().step((2.9, 4.2), HERE)


def test_an_untrained_reference_is_warned_of_once(caplog):
    regulator = Regulator.load()
    for _ in range(3):
        regulator.step((12, 1), [(12, 1)])
    assert caplog.text.count("trained range") == 1
