import casadi as ca
import pytest

from sim_plant import model
from sim_plant.parameters import Coefficients, Parameters
from tests.trainer.lab import LAB, PRIOR, identifying, simulate

KEEN = Parameters(
    dilution_per_h=0.1, strain1={"half_light_w_m2": 0.3}, strain2={"half_light_uw_cm2": 0.4}
)


@pytest.mark.parametrize("lab", [PRIOR, LAB, KEEN], ids=["as modelled", "dull", "keen"])
def test_the_whole_response_is_tried_within_safe_bounds(lab):
    lights, states, _ = simulate(lab, identifying())
    levels = states[:, model.BIOMASS] / (3, 4)
    assert levels.min() > 1 / 3
    assert levels.max() < 1.5
    c = Coefficients.of(ca.DM(lab.vector()))
    for shares in [(-1, 0.05), (0.05, 0.75), (0.75, 0.999)]:
        low, high = (model.steady_light(max(share, 0) * c.mu_max, c).full().T for share in shares)
        low = low * (shares[0] > 0)
        assert ((low <= lights) & (lights <= high)).sum(axis=0).min() >= 4


def test_a_reference_near_the_glucose_limit_leaves_glucose():
    _, states, _ = simulate(PRIOR, identifying(reference=(8.0, 9.0)))
    assert states[:, model.GLUCOSE].min() > 10
