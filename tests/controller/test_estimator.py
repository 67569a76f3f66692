import json
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.estimation.estimate import Observation
from controller.estimation.estimator import MEMORY_H, Estimator
from controller.estimation.fusion import ESTIMATED
from controller.laws.inverse import Inverse
from sim_plant.culture import Culture
from sim_plant.model import AMINO, BIOMASS, INOCULUM, holding_light
from sim_plant.parameters import Parameters
from sim_plant.reactor import integrate
from sim_plant.scenarios import Scenario
from sim_plant.sensors import Sensor

MODEL = Parameters()
HOLDING = holding_light(MODEL)


def lit_estimator():
    estimator = Estimator(MODEL, (1, 1))
    estimator.illuminate(0, HOLDING)
    return estimator


def sampled(sensors, hours):
    """Observations of an open-loop bench plant, and its final biomass."""
    culture = Culture(Scenario({}, sensors=sensors), MODEL, seed=1)
    culture.advance(hours, HOLDING)
    noise = {sensor.quantity: sensor.noise for sensor in sensors}
    samples = culture.collect()
    observations = [Observation(s.taken_h, s.quantity, s.value, noise[s.quantity]) for s in samples]
    return observations, culture.state[BIOMASS]


@pytest.mark.parametrize(
    ("sensors", "tolerance"),
    [
        ((Sensor("b1", 0.03), Sensor("b2", 0.03)), 0.05),
        ((Sensor("total", 0.01, 5 / 3600), Sensor("fraction", 0.02, 0.5)), 0.08),
        ((Sensor("total", 0.013, 1 / 60), Sensor("b1", 0.02, 1 / 60)), 0.02),
        ((Sensor("total", 0.01, 5 / 3600, spiked_share=0.05), Sensor("b2", 0.03)), 0.1),
    ],
    ids=["strains", "od and cytometer", "od and fluorescence", "bubbles"],
)
def test_any_two_quantities_give_both_strains(sensors, tolerance):
    estimator, (observations, truth) = lit_estimator(), sampled(sensors, 6)
    for observation in observations:
        estimator.observe(observation)
    estimate = estimator.estimate(6)
    assert estimate.biomass_g_l == pytest.approx(truth, rel=tolerance)
    assert (np.abs(estimate.log_biomass - np.log(truth)) < 4 * estimate.log_biomass_sd).all()


def test_a_total_alone_claims_nothing_about_the_ratio():
    estimator, (observations, truth) = lit_estimator(), sampled((Sensor("total", 0.01, 1 / 60),), 3)
    for observation in observations:
        estimator.observe(observation)
    estimate = estimator.estimate(3)
    assert estimate.biomass_g_l.sum() == pytest.approx(truth.sum(), rel=0.02)
    assert estimate.reported_log_sd.min() > 0.5


def test_plate_counts_a_day_late_reveal_the_ratio():
    estimator = lit_estimator()
    for minute in range(48 * 60):
        estimator.observe(Observation(minute / 60, "total", 7, 0.01))
    assert estimator.estimate(48).biomass_g_l == pytest.approx([3.5, 3.5], rel=0.05)
    for time_h in 0.5, 12, 24:
        estimator.observe(Observation(time_h, "fraction", 0.2, 0.05))
    assert estimator.estimate(48).biomass_g_l == pytest.approx([1.4, 5.6], rel=0.15)


def test_arrival_order_does_not_matter():
    observations, _ = sampled((Sensor("total", 0.015, 0.1), Sensor("fraction", 0.02)), 8)
    prompt, shuffled = lit_estimator(), lit_estimator()
    for observation in observations:
        prompt.observe(observation)
        prompt.estimate(observation.time_h)
    random.Random(0).shuffle(observations)
    for observation in observations:
        shuffled.observe(observation)
        shuffled.estimate(8)
    assert np.array_equal(prompt.estimate(8).log_biomass, shuffled.estimate(8).log_biomass)


def test_a_restored_estimator_agrees_and_old_readings_are_let_go():
    observations, _ = sampled((Sensor("b1", 0.03), Sensor("b2", 0.03)), 100)
    first, second = lit_estimator(), lit_estimator()
    for observation in observations:
        first.observe(observation)
    expected = first.estimate(100).log_biomass
    assert first.settled_h == 100 - MEMORY_H
    second.restore(json.loads(json.dumps(first.save())))
    for observation in observations:
        second.observe(observation)
    assert np.array_equal(second.estimate(100).log_biomass, expected)


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(
            st.floats(0, 30), st.sampled_from(ESTIMATED), st.floats(-1, 1000), st.floats(0, 1)
        )
    ),
    st.lists(st.tuples(st.floats(0, 30), st.tuples(st.floats(0, 10), st.floats(0, 5)))),
)
def test_no_readings_can_break_the_estimate(observations, lights):
    estimator = Estimator(MODEL, (3, 4))
    for fields in observations:
        estimator.observe(Observation(*fields))
    for time_h, light in lights:
        estimator.illuminate(time_h, light)
    estimate = estimator.estimate(30)
    assert all(np.isfinite(field).all() for field in estimate)
    light = Inverse(MODEL).light(0.15, estimate)
    assert ((light >= 0) & (light <= MODEL.light_max)).all()


@pytest.mark.parametrize("growth_per_h", [0.15, 0.4, 0.8])
def test_the_inverse_gives_the_growth_asked_for_even_after_full_light(growth_per_h):
    estimate = Estimator(MODEL, (1, 1)).estimate(0)._replace(amino_mmol_g=INOCULUM[AMINO])
    light = Inverse(MODEL).light(growth_per_h, estimate)
    grown = integrate(INOCULUM, light, MODEL.vector(), 1)[-1, BIOMASS] / INOCULUM[BIOMASS]
    assert np.log(grown) + 0.15 == pytest.approx([growth_per_h] * 2, abs=1e-3)


def test_an_error_in_growth_is_not_put_down_to_an_unmeasured_ratio():
    estimator = Estimator(MODEL, (3, 4))
    estimator.illuminate(0, HOLDING)
    for minute in range(61):
        estimator.observe(Observation(minute / 60, "total", 7 * np.exp(0.15 * minute / 60), 0.015))
    b1, b2 = estimator.estimate(1).biomass_g_l
    assert b1 / (b1 + b2) == pytest.approx(3 / 7, abs=0.06)
    estimator.observe(Observation(1, "fraction", 0.1, 0.01))
    b1, b2 = estimator.estimate(1).biomass_g_l
    assert b1 / (b1 + b2) == pytest.approx(0.1, abs=0.01)


def test_a_sensor_twice_as_noisy_as_stated_is_not_chased():
    estimator, rng, errors = lit_estimator(), np.random.default_rng(0), []
    for hour in range(300):
        for strain in "b1", "b2":
            estimator.observe(Observation(hour, strain, np.exp(rng.normal(0, 0.06)), 0.03))
        errors.append(estimator.estimate(hour).log_biomass)
    assert np.abs(errors[100:]).mean() < 0.024  # half the error of one reading
