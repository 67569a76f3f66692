"""How well a run has tracked."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from controller.journal.records import Period
from sim_plant.scenarios import naae


class Tracking(NamedTuple):
    naae: float
    naae_second_half: float
    judged_on: str
    """`true biomass` for a simulated run, `the estimate` otherwise."""


def tracking_error(periods: Iterable[Period]) -> Tracking | None:
    """At the end of each period. None until one has ended with something to judge."""
    ended = [row for row in periods if row.period > 0]
    if judged := [
        (r.b1_true, r.b2_true, r.b1_ref, r.b2_ref) for r in ended if r.b1_true is not None
    ]:
        judged_on = "true biomass"
    elif judged := [
        (r.b1_estimate, r.b2_estimate, r.b1_ref, r.b2_ref) for r in ended if r.b1_estimate
    ]:
        judged_on = "the estimate"
    else:
        return None
    whole = np.array(judged, dtype=float)
    late = whole[len(whole) // 2 :]
    scores = (float(naae(rows[:, :2], rows[:, 2:])) for rows in (whole, late))
    return Tracking(next(scores), next(scores), judged_on)
