"""What the paper asks a policy to do: one reference, on one kind of plant, for 18 hours."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, JsonValue, model_validator

from sim_plant.arrays import Array
from sim_plant.parameters import Parameters
from sim_plant.scenarios import SCENARIOS, Scenario
from sim_plant.settings import Number, Settings

STEPS = 18
STEP_H = 1.0

Biomass = Annotated[Number, Field(ge=0.001, le=1000)]


class Sinusoid(Settings):
    """`mean + amplitude * cos(2π phi t / 18 h)` for each strain, in g/L."""

    phi: Annotated[Number, Field(ge=0.001, le=9)] = 0.7
    mean: tuple[Biomass, Biomass] = (3.5, 3.5)
    amplitude: tuple[Number, Number] = (-0.5, 0.5)

    @model_validator(mode="after")
    def _stays_positive(self) -> Self:
        if (np.abs(self.amplitude) >= self.mean).any():
            raise ValueError("amplitude reaches the mean, so the reference falls to zero")
        return self


class Task(Settings):
    """Cases 1 and 3 follow `setpoint`, 2 and 4 `sinusoid`. In 3 and 4 each plant differs by 7 %."""

    case: Literal[1, 2, 3, 4] = 1
    setpoint: tuple[Biomass, Biomass] = (3.0, 4.0)
    sinusoid: Sinusoid = Field(default_factory=Sinusoid)

    @model_validator(mode="after")
    def _has_only_the_reference_of_its_case(self) -> Self:
        unused = "sinusoid" if self.is_setpoint else "setpoint"
        if getattr(self, unused) != type(self).model_fields[unused].get_default(
            call_default_factory=True
        ):
            raise ValueError(f"case {self.case} takes no {unused}")
        return self

    @property
    def is_setpoint(self) -> bool:
        return self.case in (1, 3)

    @property
    def is_uncertain(self) -> bool:
        return self.case in (3, 4)

    @property
    def scenario(self) -> Scenario:
        return SCENARIOS[f"case{self.case}"]

    @property
    def label(self) -> str:
        if self.is_setpoint:
            return "setpoint ({:g}, {:g})".format(*self.setpoint)
        wave = self.sinusoid
        shape = "" if wave == Sinusoid(phi=wave.phi) else f", {wave.mean} + {wave.amplitude} cos"
        return f"trajectory phi {wave.phi:g}{shape}"

    @property
    def slug(self) -> str:
        """For file names."""
        numbers = self.setpoint if self.is_setpoint else (self.sinusoid.phi,)
        return "_".join([f"case{self.case}", *(f"{number:g}" for number in numbers)])

    def reference(self) -> Array:
        """(b1, b2) in g/L at each hour from the start to the end."""
        if self.is_setpoint:
            return np.tile(self.setpoint, (STEPS + 1, 1))
        angle = np.linspace(0, 2 * np.pi * self.sinusoid.phi, STEPS + 1)
        return np.asarray(np.outer(np.cos(angle), self.sinusoid.amplitude) + self.sinusoid.mean)

    def draw_plants(
        self, parameters: Parameters, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """First states and parameter vectors, one plant to a row."""
        return self.scenario.variation.draw(self.scenario.start, parameters.vector(), count, rng)

    def for_controller(self) -> dict[str, JsonValue]:
        """The task as a policy file carries it."""
        hours, wave = STEPS * STEP_H, self.sinusoid
        shape = wave.model_dump(mode="json", exclude={"phi"}) | {"cycle_h": hours / wave.phi}
        reference: JsonValue = {"setpoint": [*self.setpoint]}
        if not self.is_setpoint:
            reference = {"sinusoid": shape}
        return {"scenario": f"case{self.case}", "reference": reference, "hours": hours}
