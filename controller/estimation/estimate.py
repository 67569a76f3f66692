"""What goes into the estimator, and what comes out."""

from typing import NamedTuple

import numpy as np

from sim_plant.arrays import Array


class Observation(NamedTuple):
    """A reading in physical units."""

    time_h: float
    """When the sample was taken."""
    quantity: str
    """`b1`, `b2` or `total` in g/L, or `fraction`, strain 1's share."""
    value: float
    sd: float
    """The standard deviation of its error: relative, except for a fraction."""


class Estimate(NamedTuple):
    """Pairs, one value for each strain. In training each field has a leading batch axis."""

    log_biomass: Array
    log_biomass_sd: Array
    amino_mmol_g: Array
    log_gain_sd: Array
    parameters: Array
    """The model's parameter vector, with the light response and `mu_max` learnt so far."""
    ratio_is_assumed: bool = False
    """Only totals have been measured, so the split is the reference's."""

    @property
    def reported_log_sd(self) -> Array:
        """`log_biomass_sd`, with the doubt that an assumed ratio deserves."""
        return np.hypot(self.log_biomass_sd, float(self.ratio_is_assumed))

    @property
    def biomass_g_l(self) -> Array:
        return np.exp(self.log_biomass)
