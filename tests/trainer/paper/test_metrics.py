import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from sim_plant.scenarios import naae
from trainer.paper.experiments import PAPER_EXPERIMENTS, Weights, named_experiment
from trainer.paper.metrics import naae_of_mean, nauc, normalise, rank_sum


def test_opposite_errors_cancel_in_one_naae_and_not_in_the_other():
    reference = np.array([[2.0, 4.0]])
    biomass = np.array([[[1.0, 5.0]], [[3.0, 5.0]]])
    assert naae_of_mean(biomass, reference) == (0 + 0.25) / 2
    assert naae(biomass, reference).mean() == (0.5 + 0.25) / 2


@pytest.mark.parametrize(
    ("returns", "negative", "expected"),
    [
        ([1, 4, 2], "min-max", (0.625 + 0.75) / 2),
        ([-10, -2, -4], "min-max", (0.5 + 0.875) / 2),
        ([-10, -2, -4], "ratio", (0.6 + 0.75) / 2),
        ([-1, 1], "ratio", 0.5),
        ([-3], "min-max", 1),
    ],
)
def test_nauc(returns, negative, expected):
    assert nauc(returns, negative) == pytest.approx(expected)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e9, 1e9), min_size=1), st.sampled_from(["min-max", "ratio"]))
def test_a_normalised_return_is_between_0_and_1_and_peaks_at_the_best_epoch(returns, negative):
    curve = normalise(returns, negative)
    assert curve.min() >= 0
    assert curve[np.argmax(returns)] == curve.max() == 1


def test_rank_sum_prefers_low_naae_and_high_nauc_and_shares_ties():
    assert rank_sum([0.4, 0.3, 0.5], [0.9, 0.9, 0.1]).tolist() == [2 + 1.5, 1 + 1.5, 3 + 3]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("qc", -18 * 18),
        ("tr_beta_3", 1 / 16),
        ("1_sr_1_tr_beta_9", 18 / 4),
        ("1_sr_3_tr_β_27", 20 * 9 / 16),
        ("0.5_sr_2_tr_beta_9", 10.5 / 4),
    ],
)
def test_names_give_their_returns(name, expected):
    error = torch.full((1, 18, 2), 3.0)
    assert named_experiment(name).return_function(error).item() == pytest.approx(expected)


def test_weights_reach_the_returns():
    weights, error = Weights(alpha_max=2, q=(1, 0), q_terminal=(3, 1)), torch.ones(1, 18, 2)
    assert named_experiment("qc", weights).return_function(error).item() == -21
    assert named_experiment("tr_beta_1", weights).return_function(error).item() == 0.5


def test_the_paper_has_thirteen_returns():
    assert len({named_experiment(name).name for name in PAPER_EXPERIMENTS}) == 13


@pytest.mark.parametrize("name", ["", "QC", "tr_beta_0", "0_sr_0_tr_beta_3", "tr_beta_-3", "tr_"])
def test_other_names_are_refused(name):
    with pytest.raises(InputError):
        named_experiment(name)
