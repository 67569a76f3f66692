"""Lights on one link, and sensors on any number of others."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

from drivers.interface import DeviceBusyError, Driver, Levels, LinkError, Reading


class CombinedDriver(Driver):
    """Reads from every link, the lights' included. Only `lights` is ever sent a level."""

    def __init__(self, lights: Driver, sensors: Sequence[Driver]) -> None:
        self.lights = lights
        self.sensors = tuple(sensors)
        self._links = (lights, *sensors)
        self.level_step = lights.level_step

    def open(self) -> None:
        """Tries every link, so one error names all that are wrong. Then none is left open."""
        problems: list[LinkError] = []
        with contextlib.ExitStack() as undo:
            undo.callback(self.close)
            for link in self._links:
                try:
                    link.open()
                except LinkError as problem:
                    problems.append(problem)
            if problems:
                busy = any(isinstance(problem, DeviceBusyError) for problem in problems)
                raise (DeviceBusyError if busy else LinkError)("; ".join(map(str, problems)))
            undo.pop_all()
        # Some links learn it from their device.
        self.level_step = self.lights.level_step

    def close(self) -> None:
        for link in self._links:
            with contextlib.suppress(Exception):
                link.close()

    @property
    def connected(self) -> bool:
        """Of the lights' link. A lost sensor shows as missing readings."""
        return self.lights.connected

    def read(self) -> list[Reading]:
        readings = (reading for link in self._links for reading in link.read())
        return sorted(readings, key=lambda reading: reading.sampled_at_s)

    def set_light(self, levels: Levels, ttl_s: float) -> Levels:
        return self.lights.set_light(levels, ttl_s)

    def off(self) -> None:
        self.lights.off()

    def take_blackout(self) -> float | None:
        return self.lights.take_blackout()

    def announce(self, subject: str, message: Mapping[str, object]) -> None:
        for link in self._links:
            link.announce(subject, message)

    def true_biomass_g_l(self) -> tuple[float, float] | None:
        return self.lights.true_biomass_g_l()

    def save(self) -> dict[str, Any]:
        return {"links": [link.save() for link in self._links]}

    def restore(self, saved: dict[str, Any]) -> None:
        # A sensor may have been added or taken away since.
        for link, state in zip(self._links, saved.get("links", ()), strict=False):
            link.restore(state)
