"""What an operator can ask of a live run. The sender and the loop both validate an order."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.estimation.estimator import MEMORY_H
from controller.reference import Reference
from sim_plant.settings import NonNegative, Settings

_BiomassGL = Annotated[NonNegative, Field(le=1000)]


class Measurement(Settings):
    """A result from outside the loop, such as a plate count."""

    b1: _BiomassGL | None = None
    b2: _BiomassGL | None = None
    total: _BiomassGL | None = None
    fraction: Annotated[NonNegative, Field(le=1)] | None = None
    age_h: Annotated[NonNegative, Field(lt=MEMORY_H)] = 0.0
    """How long ago the sample was taken."""
    noise: Annotated[NonNegative, Field(le=1)] = 0.1
    """Standard deviation: relative, except for a fraction."""

    @model_validator(mode="after")
    def _measures_something(self) -> Self:
        if not self.values():
            raise ValueError("give at least one of b1, b2, total and fraction")
        return self

    def values(self) -> dict[str, float]:
        return self.model_dump(exclude={"age_h", "noise"}, exclude_none=True)


class Order(Settings):
    format_version: Literal[1] = 1
    reference: Reference | None = None
    policy_sha256: Annotated[str, Field(pattern="^[0-9a-f]{64}$")] | None = None
    measurement: Measurement | None = None
    note: Annotated[str, Field(max_length=1000)] = ""
