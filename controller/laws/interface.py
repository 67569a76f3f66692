"""What every control law is given, and what it must give back."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from controller.estimation.estimate import Estimate
from sim_plant.arrays import Array


class Situation(NamedTuple):
    time_h: float
    estimate: Estimate
    reference_g_l: Array
    """A row of (b1, b2) for now, and one for each of the law's `preview_periods`."""
    measured: Mapping[str, float]
    """The newest calibrated reading of each quantity that came in the last period."""


class Law(ABC):
    preview_periods: int = 1

    @abstractmethod
    def decide(self, situation: Situation) -> Array:
        """(blue W/m², red µW/cm²) for the coming period. Limits apply afterwards."""

    def save(self) -> dict[str, Any]:
        """The law's memory as JSON values, for `restore` after a restart."""
        return {}

    def restore(self, saved: dict[str, Any]) -> None:  # noqa: B027
        """Carry on from `save`."""
