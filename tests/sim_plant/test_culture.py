import json
from dataclasses import replace

import numpy as np
import pytest

from sim_plant.culture import Culture
from sim_plant.model import BIOMASS, ESTABLISHED, holding_light
from sim_plant.parameters import PLACE, Parameters
from sim_plant.scenarios import SCENARIOS
from sim_plant.variation import BENCH, PAPER

MODEL = Parameters()
HOLDING = holding_light(MODEL)


def test_plants_vary_as_stated():
    rng, nominal = np.random.default_rng(0), MODEL.vector()
    states, vectors = BENCH.draw(ESTABLISHED, nominal, 20_000, rng)
    shares = vectors / nominal
    gains = 1 / shares[:, PLACE.half_light]
    assert (gains.min(), gains.max()) == pytest.approx((1 / 1.4, 1.4), abs=1e-3)
    for off in shares[:, PLACE.mu_max], shares[:, PLACE.synthesis_max], states[:, BIOMASS] / (3, 4):
        assert off.std() == pytest.approx(0.07, abs=0.002)
        assert np.abs(off - 1).max() <= 0.21
    states, vectors = PAPER.draw(ESTABLISHED, nominal, 20_000, rng)
    assert (states / ESTABLISHED).std(axis=0) == pytest.approx([0.07] * 5, abs=0.003)
    assert np.flatnonzero(np.ptp(vectors, axis=0)).tolist() == [8, 9]


def test_cytometry_samples_come_as_stated():
    culture = Culture(replace(SCENARIOS["cytometry"], variation=PAPER), MODEL, seed=0)
    culture.advance(300, (0, 0))
    samples = culture.collect()
    totals = np.log([s.value for s in samples if s.quantity == "total"])
    fractions = [s for s in samples if s.quantity == "fraction"]
    assert len(totals) == 300 * 60 + 1
    assert np.diff(totals).std() / np.sqrt(2) == pytest.approx(0.015, rel=0.05)
    assert len(fractions) == pytest.approx(270, abs=15)
    assert np.std([s.value for s in fractions]) == pytest.approx(0.02, rel=0.15)
    assert {s.arrives_h - s.taken_h for s in fractions} == {0.5}
    assert max(s.taken_h for s in fractions) < 300


def test_ageing_leds_lose_what_is_stated():
    ageing = replace(SCENARIOS["nominal"], led_loss_per_h=SCENARIOS["ageing"].led_loss_per_h)
    culture = Culture(ageing, MODEL, seed=0)
    culture.advance(1000, (0, 0))
    culture.advance(1001, HOLDING / 0.9997**1001)
    before = culture.state[BIOMASS]
    culture.advance(1002, HOLDING / 0.9997**1001.5)
    assert culture.state[BIOMASS] / before == pytest.approx([1, 1], abs=1e-3)


def test_a_saved_culture_carries_on_alike():
    first, second = (Culture(SCENARIOS["cytometry"], MODEL, seed=3) for _ in range(2))
    first.advance(2.2, HOLDING)
    second.restore(json.loads(json.dumps(first.save())))
    for culture in first, second:
        culture.advance(5, HOLDING)
    assert first.collect() == second.collect()
