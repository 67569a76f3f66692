"""The reference values come from SciPy's LSODA on the same equations."""

import numpy as np
import pytest
from pydantic import ValidationError

from sim_plant.model import BIOMASS, ESTABLISHED, GLUCOSE, INOCULUM, holding_light
from sim_plant.parameters import PLACE, VECTOR_NAMES, Parameters
from sim_plant.reactor import integrate
from sim_plant.scenarios import naae

PAPER = Parameters()


def hourly(start, light, hours=18):
    return integrate(start, light, PAPER.vector(), hours, points=hours)


def test_holding_light_holds():
    assert holding_light(PAPER) == pytest.approx([0.13967, 0.58453], abs=1e-5)
    biomass = hourly(ESTABLISHED, holding_light(PAPER))[:, BIOMASS]
    assert biomass[-1] == pytest.approx(biomass[0], rel=1e-4)


@pytest.mark.parametrize(
    ("setpoint", "bound"),
    [((1, 6), 0.3616), ((2, 5), 0.3797), ((3, 4), 0.3859), ((3.5, 3.5), 0.3870)],
)
def test_full_light_bounds_case_1(setpoint, bound):
    capped = np.minimum(hourly(INOCULUM, PAPER.light_max)[:, BIOMASS], setpoint)
    assert naae(capped, np.array(setpoint)) == pytest.approx(bound, abs=1e-4)


def test_full_light_exhausts_the_glucose():
    track = hourly(ESTABLISHED, PAPER.light_max)
    b1 = 3.5 - 0.5 * np.cos(2 * np.pi * 0.5 * np.arange(1, 19) / 18)
    assert naae(track[:, BIOMASS], np.column_stack([b1, 7 - b1])) == pytest.approx(1.484, abs=1e-3)
    assert 0 < track[-1, GLUCOSE] < 1e-3


def test_biomass_integrates_a_light_error():
    final = hourly(ESTABLISHED, 1.1 * holding_light(PAPER))[-1, BIOMASS]
    assert final == pytest.approx([4.7, 13.2], abs=0.05)


def test_darkness_halves_both_strains_every_4_6_h():
    biomass = hourly(ESTABLISHED, (0, 0))[:, BIOMASS]
    assert np.log(2) / np.log(biomass[-2] / biomass[-1]) == pytest.approx([4.62, 4.62], abs=0.01)


def test_a_year_of_darkness_can_be_lit_again():
    state = integrate(ESTABLISHED, (0, 0), PAPER.vector(), 8760)[-1]
    before, after = integrate(state, PAPER.light_max, PAPER.vector(), 2, points=2)
    assert np.isfinite(after).all()
    assert (after[BIOMASS] > 2 * before[BIOMASS]).all()


def test_vector_names_match_their_places():
    assert VECTOR_NAMES[PLACE.hill] == ("strain1.hill", "strain2.hill")
    assert VECTOR_NAMES[PLACE.dilution] == "dilution_per_h"
    assert PAPER.vector()[PLACE.half_light].tolist() == [1.052, 1.34]


@pytest.mark.parametrize(
    "fields",
    [
        {"dilution_per_h": 1.5},
        {"dilution_per_h": True},
        {"feed_glucose_mmol_l": float("nan")},
        {"strain1": {"hill": -2}},
        {"strain2": {"half_light_w_m2": 1}},
        {"strain1": {"uncertainty": {"colour": 0.1}}},
        {"format_version": 2},
    ],
)
def test_impossible_parameters_are_refused(fields):
    with pytest.raises(ValidationError):
        Parameters(**fields)
