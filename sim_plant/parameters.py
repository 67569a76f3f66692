"""What describes one lab's reactor and strains. The defaults are the paper's."""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sim_plant.arrays import Array, Symbolic
from sim_plant.settings import Number, Positive, Settings


class Strain(Settings):
    mu_max_per_h: Annotated[Positive, Field(le=5)] = 0.982
    glucose_per_biomass_mmol_g: Positive = 10.18
    # Not in the paper's table: it follows from the steady state in the table's note 4.
    amino_decay_per_h: Annotated[Number, Field(ge=0.1, le=200)] = 20.8
    amino_half_saturation_mmol_l: Positive
    synthesis_max_mmol_g_h: Positive
    hill: Annotated[Number, Field(ge=0.5, le=12)]
    uncertainty: dict[str, Annotated[Number, Field(ge=0, le=3)]] = Field(default_factory=dict)
    """Standard deviation of a parameter's logarithm, by the parameter's name."""

    @model_validator(mode="after")
    def _uncertainty_names_parameters(self) -> Self:
        for name in self.uncertainty:
            if name == "uncertainty" or name not in type(self).model_fields:
                raise ValueError(f"uncertainty names {name!r}, which is not a parameter")
        return self


class BlueStrain(Strain):
    """Strain 1: blue light drives its lysine synthesis."""

    amino_half_saturation_mmol_l: Positive = 1.7
    synthesis_max_mmol_g_h: Positive = 0.337
    hill: Annotated[Number, Field(ge=0.5, le=12)] = 2.0
    half_light_w_m2: Positive = 1.052


class RedStrain(Strain):
    """Strain 2: red light drives its leucine synthesis."""

    amino_half_saturation_mmol_l: Positive = 0.182
    synthesis_max_mmol_g_h: Positive = 0.036
    hill: Annotated[Number, Field(ge=0.5, le=12)] = 4.865
    half_light_uw_cm2: Positive = 1.34


class Coefficients(NamedTuple):
    """A parameter vector by name. The first seven are pairs, one value for each strain."""

    mu_max: Symbolic
    glucose_per_biomass: Symbolic
    amino_decay: Symbolic
    amino_half_saturation: Symbolic
    synthesis_max: Symbolic
    hill: Symbolic
    half_light: Symbolic
    glucose_half_saturation: Symbolic
    cell_density: Symbolic
    dilution: Symbolic
    feed_glucose: Symbolic

    @classmethod
    def of(cls, vector: Symbolic) -> Self:
        return cls(*(vector[place] for place in PLACE))


PLACE = Coefficients(*(slice(2 * pair, 2 * pair + 2) for pair in range(7)), *range(14, 18))
"""Where each coefficient lies in a parameter vector."""

VECTOR_NAMES = (
    *(
        f"{strain}.{name}"
        for name in (
            "mu_max_per_h",
            "glucose_per_biomass_mmol_g",
            "amino_decay_per_h",
            "amino_half_saturation_mmol_l",
            "synthesis_max_mmol_g_h",
            "hill",
        )
        for strain in ("strain1", "strain2")
    ),
    "strain1.half_light_w_m2",
    "strain2.half_light_uw_cm2",
    "glucose_half_saturation_mmol_l",
    "cell_density_g_l",
    "dilution_per_h",
    "feed_glucose_mmol_l",
)
"""The key in a parameter file of each entry of a parameter vector."""


class Parameters(Settings):
    format_version: Literal[1] = 1
    period_h: Annotated[Number, Field(ge=0.1, le=4)] = 1.0
    dilution_per_h: Annotated[Number, Field(ge=0.005)] = 0.15
    feed_glucose_mmol_l: Positive = 200.0
    blue_max_w_m2: Positive = 10.0
    red_max_uw_cm2: Positive = 5.0
    glucose_half_saturation_mmol_l: Positive = 2.964e-4
    cell_density_g_l: Positive = 1100.0
    strain1: BlueStrain = Field(default_factory=BlueStrain)
    strain2: RedStrain = Field(default_factory=RedStrain)

    @model_validator(mode="after")
    def _strains_can_outgrow_the_flow(self) -> Self:
        for name, strain in (("strain1", self.strain1), ("strain2", self.strain2)):
            if strain.mu_max_per_h <= self.dilution_per_h:
                raise ValueError(
                    f"{name}.mu_max_per_h ({strain.mu_max_per_h:g}) is not above dilution_per_h "
                    f"({self.dilution_per_h:g}), so the strain washes out in any light"
                )
        return self

    @property
    def light_max(self) -> Array:
        """Blue in W/m² and red in µW/cm², as is every pair of lights."""
        return np.array([self.blue_max_w_m2, self.red_max_uw_cm2])

    def vector(self) -> Array:
        return np.array([getattr(*self._locate(name)) for name in VECTOR_NAMES])

    def log_uncertainty(self) -> Array:
        """The standard deviation of the logarithm of each entry of `vector`."""
        owners = (self._locate(name) for name in VECTOR_NAMES)
        return np.array(
            [own.uncertainty.get(key, 0.0) if isinstance(own, Strain) else 0 for own, key in owners]
        )

    def glucose_share(self, biomass_g_l: Array) -> Array:
        """The share of the feed's glucose that each row of (b1, b2) needs to stay as it is."""
        strains = self.strain1, self.strain2
        needed_mmol_l = biomass_g_l @ [strain.glucose_per_biomass_mmol_g for strain in strains]
        return np.asarray(needed_mmol_l / self.feed_glucose_mmol_l)

    def _locate(self, name: str) -> tuple[Settings, str]:
        strain, _, key = name.rpartition(".")
        return (getattr(self, strain) if strain else self), key
