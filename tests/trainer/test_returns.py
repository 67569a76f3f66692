"""The expected values are worked out by hand from the paper's equations."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from trainer.returns import quadratic_return, saturation_return

# Three steps of two states. The squared errors are (1, 9), (0, 0) and (9, 1 / 4).
ERROR = torch.tensor([[1.0, -3.0], [0.0, 0.0], [3.0, 0.5]], dtype=torch.float64)


@pytest.mark.parametrize(
    ("stage", "terminal", "expected"),
    # With beta 3 the rewards are 3/4 * 1/4 = 3/16, then 1, then 1/4 * 12/13 = 3/13.
    [(0, 1, 3 / 13), (1, 1, 295 / 208), (1, 2, 343 / 208), (1, 3, 391 / 208)],
)
def test_saturation_return_in_the_four_weighting_schemes(stage, terminal, expected):
    assert saturation_return(ERROR, 3, stage, terminal).item() == pytest.approx(expected)


@pytest.mark.parametrize("tracked", [1, 2, 5])
def test_each_state_with_a_squared_error_of_beta_halves_the_reward(tracked):
    error = torch.full((18, tracked), 3.0)
    assert saturation_return(error, 9, alpha_max=2).item() == 18 * 2 / 2**tracked


def test_each_state_may_have_its_own_beta():
    # 1/2 * 3/4, then 1, then 1/10 * 108/109.
    beta = torch.tensor([1.0, 27.0])
    assert saturation_return(ERROR, beta).item() == pytest.approx(3 / 8 + 1 + 54 / 545)


def test_quadratic_return():
    assert quadratic_return(ERROR).item() == -19.25
    # (2 * 1 + 0 * 9) + 0 + (1 * 9 + 4 * 1/4)
    assert quadratic_return(ERROR, torch.tensor([2, 0]), torch.tensor([1, 4])).item() == -12
    assert quadratic_return(torch.tensor([[1.0, 2.0, 3.0]])).item() == -14


@settings(derandomize=True, deadline=None, max_examples=40)
@given(arrays(float, array_shapes(min_dims=3, max_dims=3), elements=st.floats(-100, 100)))
def test_returns_are_bounded_fall_with_error_and_keep_episodes_apart(values):
    error = torch.from_numpy(values)
    for function, best in (
        (lambda e: saturation_return(e, 9), error.shape[1]),
        (quadratic_return, 0),
    ):
        returns = function(error)
        assert (function(0 * error) == best).all()
        assert (returns <= best).all()
        assert (function(2 * error) <= returns).all()
        assert returns.tolist() == pytest.approx([function(episode).item() for episode in error])
