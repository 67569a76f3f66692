"""Lights on one link, and sensors on any number of others."""

import contextlib
import logging
import threading
from collections.abc import Mapping, Sequence
from typing import Any

from drivers.interface import DeviceBusyError, Driver, Levels, LinkError, Reading

RETRY_S = 2.0
_CLOSE_S = 3.0

_log = logging.getLogger(__name__)


class _Latecomer(threading.Thread):
    """Keeps trying to open a link, which is this thread's alone for as long as it is alive."""

    def __init__(self, link: Driver) -> None:
        super().__init__(name="late sensor link", daemon=True)
        self._link = link
        self.unwanted = threading.Event()

    def run(self) -> None:
        while not self.unwanted.wait(RETRY_S):
            with contextlib.suppress(LinkError):
                self._link.open()
                break
        if self.unwanted.is_set():
            self._link.close()


class CombinedDriver(Driver):
    """Reads from every link, the lights' included. Only `lights` is ever sent a level."""

    def __init__(self, lights: Driver, sensors: Sequence[Driver]) -> None:
        self.lights = lights
        self.sensors = tuple(sensors)
        self._links = (lights, *sensors)
        self.level_step = lights.level_step
        self._resuming = False
        self._latecomers: dict[Driver, _Latecomer] = {}

    def open(self) -> None:
        """Tries every link, so one error names all that are wrong. Then none is left open.

        A run that resumes has a culture waiting in the dark, so it waits for no sensor link. One
        that is missing joins when it can.
        """
        problems: list[LinkError] = []
        with contextlib.ExitStack() as undo:
            undo.callback(self.close)
            for link in self._links:
                try:
                    link.open()
                except LinkError as problem:
                    if self._resuming and link is not self.lights and not problems:
                        _log.warning("Carrying on until a sensor link is back: %s", problem)
                        self._latecomers[link] = _Latecomer(link)
                        self._latecomers[link].start()
                    else:
                        problems.append(problem)
            if problems:
                busy = any(isinstance(problem, DeviceBusyError) for problem in problems)
                raise (DeviceBusyError if busy else LinkError)("; ".join(map(str, problems)))
            undo.pop_all()
        # Some links learn it from their device.
        self.level_step = self.lights.level_step

    def close(self) -> None:
        for latecomer in self._latecomers.values():
            latecomer.unwanted.set()
        for latecomer in self._latecomers.values():
            latecomer.join(_CLOSE_S)
        for link in self._at_hand():
            with contextlib.suppress(Exception):
                link.close()

    @property
    def connected(self) -> bool:
        """Of the lights' link. A lost sensor shows as missing readings."""
        return self.lights.connected

    def read(self) -> list[Reading]:
        readings = (reading for link in self._at_hand() for reading in link.read())
        return sorted(readings, key=lambda reading: reading.sampled_at_s)

    def set_light(self, levels: Levels, ttl_s: float) -> Levels:
        return self.lights.set_light(levels, ttl_s)

    def off(self) -> None:
        self.lights.off()

    def take_blackout(self) -> float | None:
        return self.lights.take_blackout()

    def announce(self, subject: str, message: Mapping[str, object]) -> None:
        for link in self._at_hand():
            link.announce(subject, message)

    def true_biomass_g_l(self) -> tuple[float, float] | None:
        return self.lights.true_biomass_g_l()

    def save(self) -> dict[str, Any]:
        return {"links": [link.save() for link in self._links]}

    def restore(self, saved: dict[str, Any]) -> None:
        self._resuming = True
        # A sensor may have been added or taken away since.
        for link, state in zip(self._links, saved.get("links", ()), strict=False):
            link.restore(state)

    def _at_hand(self) -> list[Driver]:
        away = [link for link, latecomer in self._latecomers.items() if latecomer.is_alive()]
        return [link for link in self._links if link not in away]
