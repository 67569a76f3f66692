import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim_plant.kernel import Kernel, compiled
from sim_plant.model import BIOMASS, ESTABLISHED, GLUCOSE, INOCULUM, holding_light
from sim_plant.parameters import Parameters
from sim_plant.reactor import integrate
from sim_plant.surrogate import step_function

PAPER = Parameters()
VECTOR = PAPER.vector()
LIGHTS = {
    "near holding": lambda rng: holding_light(PAPER) * np.exp(rng.normal(0, (0.4, 0.15))),
    "dark": lambda rng: np.zeros(2),
    "full": lambda rng: PAPER.light_max,
    "on and off": lambda rng: rng.integers(0, 2, 2) * PAPER.light_max,
    "anything": lambda rng: rng.random(2) ** 3 * PAPER.light_max,
}


@pytest.mark.parametrize("start", [INOCULUM, ESTABLISHED], ids=["inoculum", "established"])
@pytest.mark.parametrize("pattern", LIGHTS)
def test_follows_cvodes_over_whole_episodes(start, pattern):
    step, rng = Kernel(step_function()), np.random.default_rng(7)
    for _ in range(4):
        exact, approximate, exhausted = np.array(start), np.array(start), False
        for _ in range(18):
            light = LIGHTS[pattern](rng)
            track = integrate(exact, light, VECTOR, 1, points=10)
            exact, approximate = track[-1], step(approximate, light, VECTOR, 1)[0][0]
            exhausted |= track[:, GLUCOSE].min() < 0.1
            tolerance = 0.03 if exhausted else 0.003
            assert approximate[BIOMASS] == pytest.approx(exact[BIOMASS], rel=tolerance)


@pytest.mark.parametrize(
    "state", [INOCULUM, ESTABLISHED, (1e-4, 9, 10, 1e-2, 1e-3)], ids=["thin", "fed", "exhausted"]
)
def test_gradients_match_finite_differences(state):
    step, point = Kernel(step_function(jacobians=True)), np.array([*state, 0.4, 0.9])
    _, by_state, by_light = step(point[:5], point[5:], VECTOR, 1)
    slopes = np.hstack([by_state.reshape(5, 5), by_light.reshape(5, 2)])
    for index, nudge in enumerate(np.diag(1e-5 * point)):
        above, below = (step(p[:5], p[5:])[0][0] for p in (point + nudge, point - nudge))
        change = (above - below) / 2
        assert slopes[:, index] * nudge[index] == pytest.approx(change, rel=1e-4, abs=1e-13)


@given(
    st.tuples(st.floats(0, 300), *[st.floats(1e-9, 30)] * 2, *[st.floats(0, 0.02)] * 2),
    st.tuples(st.floats(0, 10), st.floats(0, 5)),
)
def test_no_state_turns_negative_or_nan(state, light):
    after, *slopes = Kernel(step_function(jacobians=True))(state, light, VECTOR, 1)
    assert (after >= 0).all()
    assert all(np.isfinite(values).all() for values in (after, *slopes))
    assert (integrate(state, light, VECTOR, 1) >= 0).all()


def test_compiled_code_and_batches_change_no_bit():
    lights = np.random.default_rng(0).random((20, 2))
    one = Kernel(step_function())
    singly = [one(ESTABLISHED, light, VECTOR, 1)[0][0] for light in lights]
    (batched,) = Kernel(compiled(step_function()), 20)(ESTABLISHED, lights, VECTOR, 1)
    assert np.array_equal(batched, singly)


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_works_without_a_compiler(monkeypatch, compiler):
    monkeypatch.setenv("CC", compiler)
    function = step_function.__wrapped__()
    assert compiled(function) is function
