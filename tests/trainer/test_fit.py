import re
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from controller.errors import InputError
from controller.files.toml import read_settings
from controller.logs import Series
from sim_plant import model
from sim_plant.parameters import PLACE, Coefficients, Parameters
from sim_plant.reactor import integrate
from sim_plant.scenarios import BENCH_SENSORS, CYTOMETRY_SENSORS
from tests.controller.log_files import real_log, write_chi_bio
from tests.trainer.lab import LAB, PRIOR, identifying, write_run
from trainer.commands.fit import fit
from trainer.fit.growth import PLACES, GrowthModel
from trainer.fit.record import Measured, Record, Source


@pytest.fixture
def fitted(tmp_path, capsys):
    def run(*sources, prior="dilution_per_h = 0.1", config=None):
        (tmp_path / "prior.toml").write_text(prior)
        fit(list(sources), tmp_path / "fit.toml", tmp_path / "prior.toml", config)
        return read_settings(Parameters, tmp_path / "fit.toml"), capsys.readouterr().out

    return run


def assert_is_the_lab(found):
    """Each value lies within its stated uncertainty, and they combine to the lab's light."""
    error = np.abs(np.log(found.vector() / LAB.vector()))
    assert (error <= 3.5 * found.log_uncertainty()).all()
    assert error[PLACE.mu_max].max() < 0.05
    for growth_per_h in (0.1, 0.3):
        ours, true = (
            model.steady_light(growth_per_h, Coefficients.of(ca.DM(each.vector()))).full()
            for each in (found, LAB)
        )
        assert_allclose(ours, true, rtol=0.08)


@pytest.mark.parametrize("sensors", [BENCH_SENSORS, CYTOMETRY_SENSORS], ids=["hourly", "cytometry"])
def test_a_very_different_lab_is_recovered(tmp_path, fitted, sensors):
    found, text = fitted(
        write_run(tmp_path / "a.csv", LAB, identifying(), seed=21, sensors=sensors)
    )
    assert_is_the_lab(found)
    ours, prior = map(float, re.search(r"([\d.]+)% fitted, ([\d.]+)% with", text).groups())
    assert ours < 4 < 10 < prior
    assert "cannot be identified" not in text
    assert "poor" not in text
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_spikes_and_a_manual_dilution_do_not_bend_the_fit(tmp_path, fitted):
    sensors = tuple(replace(sensor, spiked_share=0.04) for sensor in BENCH_SENSORS)
    run = write_run(tmp_path / "a.csv", LAB, identifying(), 96, 22, sensors, halved_at_h=40)
    found, text = fitted(run)
    assert_is_the_lab(found)
    assert "as outliers" in text


def test_more_runs_narrow_the_uncertainty(tmp_path, fitted):
    runs = [write_run(tmp_path / f"{seed}.csv", LAB, identifying(), 72, seed) for seed in (23, 24)]
    one, both = fitted(runs[0])[0], fitted(*runs)[0]
    assert_is_the_lab(both)
    assert both.log_uncertainty().sum() < 0.9 * one.log_uncertainty().sum()


def test_settings_are_kept_and_absorbed_parameters_do_not_widen_training(tmp_path, fitted):
    prior = (
        "dilution_per_h = 0.1\nperiod_h = 0.5\nred_max_uw_cm2 = 8\n"
        "[strain1.uncertainty]\nsynthesis_max_mmol_g_h = 1\nglucose_per_biomass_mmol_g = 0.1"
    )
    found, text = fitted(write_run(tmp_path / "a.csv", LAB, identifying(), seed=25), prior=prior)
    assert (found.period_h, found.red_max_uw_cm2) == (0.5, 8)
    assert found.strain1.synthesis_max_mmol_g_h == PRIOR.strain1.synthesis_max_mmol_g_h
    assert "strain1.synthesis_max_mmol_g_h" in text.partition("Not identified")[2]
    assert "synthesis_max_mmol_g_h" not in found.strain1.uncertainty
    assert found.strain1.uncertainty["glucose_per_biomass_mmol_g"] == 0.1


def test_a_steady_light_identifies_nothing(tmp_path, fitted):
    run = write_run(tmp_path / "a.csv", LAB, lambda *_: model.holding_light(LAB))
    found, text = fitted(run)
    assert text.count("cannot be identified") == 2
    assert found.vector().tolist() == PRIOR.vector().tolist()


def test_switching_between_dark_and_full_light_shows_only_the_top_speed(tmp_path, fitted):
    run = write_run(tmp_path / "a.csv", LAB, lambda _, biomass: LAB.light_max * (biomass < 2))
    found, text = fitted(run)
    assert text.count("cannot be identified") == 2
    changed = np.flatnonzero(found.vector() != PRIOR.vector())
    assert changed.tolist() == [0, 1]
    assert_allclose(found.vector()[changed], [0.6, 0.75], rtol=0.05)


def test_a_strain_that_was_never_measured_stays_at_its_prior(tmp_path, fitted):
    run = write_run(tmp_path / "a.csv", LAB, identifying(), sensors=BENCH_SENSORS[:1])
    found, text = fitted(run)
    assert re.findall(r"strain (\d) cannot be identified", text) == ["2"]
    assert found.strain2.mu_max_per_h == PRIOR.strain2.mu_max_per_h


def test_hours_without_glucose_are_left_out(tmp_path, fitted):
    law = identifying()
    run = write_run(
        tmp_path / "a.csv", LAB, lambda h, b: law(h, b) if h < 96 else LAB.light_max, 120, 26
    )
    found, text = fitted(run)
    assert_is_the_lab(found)
    assert "of the feed's glucose" in text


def test_a_wrong_dilution_rate_shows_as_a_poor_fit(tmp_path, fitted):
    run = write_run(tmp_path / "a.csv", LAB, identifying())
    assert "The fit is poor" in fitted(run, prior="dilution_per_h = 0.15")[1]


@pytest.mark.parametrize("real", [False, True], ids=["written", "real"])
def test_a_chi_bio_log_cannot_identify_the_light_response(tmp_path, fitted, real):
    log = real_log("chibio_coculture_240908_M0.csv") if real else write_chi_bio(tmp_path / "a.csv")
    found, text = fitted(log)
    assert "The light response of strain 1 cannot be identified" in text
    assert found.vector().tolist() == PRIOR.vector().tolist()


@pytest.mark.parametrize(
    "rows", ["0,3,,1,1", "0,,0.5,1,1\n1,,0.5,0,0", "5,3,1,0,0\n5,4,0,1e9,0\n6,1e-3,,1,1"]
)
def test_next_to_no_data_leaves_the_prior(tmp_path, fitted, rows):
    (log := tmp_path / "a.csv").write_text("time_h,b1,fraction,blue_w_m2,red_uw_cm2\n" + rows)
    assert fitted(log)[0].vector().tolist() == PRIOR.vector().tolist()


def test_bad_input_is_refused_before_anything_is_written(tmp_path):
    log, prior = write_chi_bio(tmp_path / "a.csv"), tmp_path / "prior.toml"
    prior.write_text("")
    for sources, out, message in [
        ([log, log], tmp_path / "fit.toml", "given twice"),
        ([log], prior, "is also an input"),
        ([log], tmp_path / "none" / "fit.toml", "does not exist"),
        ([tmp_path / "none.csv"], tmp_path / "fit.toml", "none.csv: No such file"),
    ]:
        with pytest.raises(InputError, match=message):
            fit(sources, out, prior)
    assert sorted(tmp_path.iterdir()) == [log, prior]


def growth_model(changes_h, lights):
    readings = {"b1": Measured(np.array([0, 1.5, 2.5]), np.ones(3), np.ones(3))}
    return GrowthModel(Record.of([Source("", readings, Series(changes_h, lights))]))


def test_slopes_match_finite_differences():
    grow = growth_model(np.array([0, 0.7, 2]), np.array([[5, 0.5], [0, 2], [0.3, 0]]))
    exact = grow(LAB.vector())
    for kinetic, places in enumerate(PLACES.T):
        vector = LAB.vector()
        vector[places] *= np.exp(1e-6)
        slope = (grow(vector).hourly - exact.hourly) / 1e-6
        assert_allclose(exact.hourly_slope[..., kinetic], slope, atol=1e-5)


def test_light_switched_every_few_seconds_acts_as_in_the_reactor():
    lights = np.tile([[2, 3], [0, 0], [0, 0]], (120, 1))
    state = np.array([100, 1, 1, 0, 0])
    for light in lights:
        state = integrate(state, light, LAB.vector(), 1 / 120)[-1]
    grown = growth_model(np.arange(360) / 120, lights)(LAB.vector()).hourly.sum(axis=0)
    assert_allclose(grown, np.log(state[model.BIOMASS]), atol=0.01)
