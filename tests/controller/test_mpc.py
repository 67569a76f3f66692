import contextlib
import functools

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.config import Config, ControlSettings, SimSettings
from controller.connect import make_clock, make_driver
from controller.estimation.estimate import Estimate
from controller.journal.reader import JournalReader
from controller.journal.writer import Journal
from controller.laws import mpc
from controller.laws.interface import Situation
from controller.loop import Loop
from controller.plan import make_plan
from controller.summary import tracking_error
from controller.timekeeping import Timeline
from sim_plant.model import holding_light, steady_amino
from sim_plant.parameters import PLACE, Coefficients, Parameters

PAPER = Parameters()
STEADY_AMINO = steady_amino(0.15, Coefficients.of(ca.DM(PAPER.vector()))).full().ravel()


def run(scenario, law="mpc"):
    """The periods and the alarms of a whole run."""
    config = Config(plant=SimSettings(scenario=scenario, seed=3), control=ControlSettings(law=law))
    plan, clock = make_plan(config), make_clock(config)
    with make_driver(plan, clock) as driver, contextlib.closing(Journal(None)) as journal:
        Loop(plan, driver, Timeline(clock), journal).run()
        journal.flush()
        written = JournalReader(journal.connection)
        return list(written.periods()), [e for e in written.events() if e.kind == "alarm"]


def situation(biomass_g_l, reference_g_l, amino=STEADY_AMINO, vector=None):
    vector = PAPER.vector() if vector is None else vector
    sd = np.full(2, 0.02)
    estimate = Estimate(np.log(biomass_g_l), sd, np.array(amino), sd, vector)
    return Situation(0, estimate, np.broadcast_to(reference_g_l, (mpc.HORIZON_PERIODS + 1, 2)), {})


@pytest.mark.parametrize(
    ("scenario", "most_naae"), [("case1", 0.387), ("case2", 0.0005), ("hold", 0.03)]
)
def test_tracks_in_the_real_loop_and_prints_nothing(scenario, most_naae, capfd):
    periods, alarms = run(scenario)
    assert tracking_error(periods).naae < most_naae
    assert not alarms
    assert capfd.readouterr().out == ""


def test_acts_ahead_of_a_step_and_so_beats_pi():
    periods, _ = run("steps")
    assert periods[23].b2_true < 0.9 * periods[23].b2_ref
    assert tracking_error(periods).naae < 0.8 * tracking_error(run("steps", "pi")[0]).naae


def test_a_solver_that_gives_up_means_the_holding_light_and_an_alarm(monkeypatch, capfd):
    monkeypatch.setattr(mpc, "_MOST_ITERATIONS", 0)
    monkeypatch.setattr(mpc, "_problem", functools.cache(mpc._problem.__wrapped__))
    periods, alarms = run("case2")
    assert alarms[0].name == "law_fault"
    assert "Maximum_Iterations_Exceeded" in alarms[0].message
    for period in periods[:-1]:
        assert period.mode == "holding"
        assert (period.b1_true, period.b2_true) == pytest.approx((3, 4), rel=0.02)
    assert capfd.readouterr().out == ""


def test_a_decision_owes_nothing_to_earlier_ones_even_failed_ones(capfd):
    law, asked = mpc.MpcLaw(PAPER), situation((3, 4), (3.3, 3.9))
    first = law.decide(asked)
    law.decide(situation((0.01, 9), (5, 1)))
    with pytest.raises(ArithmeticError, match="gave up"):
        law.decide(situation((np.nan, 4), (3, 4)))
    assert law.decide(asked).tolist() == first.tolist()
    assert capfd.readouterr().out == ""


def test_uses_the_light_response_that_the_estimator_has_learnt():
    dimmed = PAPER.vector()
    dimmed[PLACE.half_light] *= (2, 1.5)
    light = mpc.MpcLaw(PAPER).decide(situation((3, 4), (3, 4), vector=dimmed))
    assert light == pytest.approx(holding_light(PAPER) * (2, 1.5), rel=0.01)


def pairs(least, most):
    return st.tuples(*[st.floats(np.log(least), np.log(most))] * 2).map(np.exp)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    biomass_g_l=pairs(1e-9, 20),
    levels_g_l=st.tuples(pairs(0.05, 8), pairs(0.05, 8)),
    step_period=st.integers(0, mpc.HORIZON_PERIODS),
    amino=pairs(1e-10, 0.02),
    gain=pairs(0.1, 10),
    period_h=st.sampled_from([0.1, 1, 4]),
)
def test_solves_whatever_a_culture_may_come_to(
    biomass_g_l, levels_g_l, step_period, amino, gain, period_h
):
    vector = PAPER.vector()
    vector[PLACE.half_light] /= gain
    reference = np.repeat(levels_g_l, [step_period, mpc.HORIZON_PERIODS + 1 - step_period], axis=0)
    law = mpc.MpcLaw(Parameters(period_h=period_h))
    light = law.decide(situation(biomass_g_l, reference, amino, vector))
    assert ((light >= 0) & (light <= PAPER.light_max)).all()
