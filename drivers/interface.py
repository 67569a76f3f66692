"""What the loop asks of a reactor, whatever link it is on."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import TracebackType
from typing import Any, NamedTuple, Self

QUANTITIES = ("b1", "b2", "total", "fraction", "od", "fluorescence")
"""What a device may report. `od` and `fluorescence` are raw, and the host calibrates them."""


class Reading(NamedTuple):
    quantity: str
    value: float
    sampled_at_s: float
    """When the sample was taken, on the loop's clock: `drivers.clock.now_s` for hardware."""


class Levels(NamedTuple):
    """Each LED's drive, from 0 to 1. Irradiance exists only on the host."""

    blue: float
    red: float


DARK = Levels(0.0, 0.0)
OFF_LEASE_S = 1


class LinkError(Exception):
    """The device cannot be reached, or did not confirm. The message is for the operator."""


class DeviceBusyError(LinkError):
    """Another controller has the device. Nothing was sent to it."""


class Driver(ABC):
    """One link to a reactor, used from one thread.

    Once open, a driver mends its own link in the background, and no call blocks for more than a
    few seconds. It never renews a lease by itself, so the LEDs of a hung loop go dark.
    """

    level_step: float = 0.0
    """The smallest change of level that the LEDs can make. The loop dithers coarse ones."""

    @abstractmethod
    def open(self) -> None:
        """Take the device for this process alone, or raise `LinkError`. Changes no light."""

    @abstractmethod
    def close(self) -> None:
        """Let the device go. Never raises, changes no light, and may be called at any time."""

    @property
    @abstractmethod
    def connected(self) -> bool:
        """Whether the link is up, as far as the driver can tell."""

    @abstractmethod
    def read(self) -> list[Reading]:
        """The finite readings that came since the last call, each once. Never blocks or raises."""

    @abstractmethod
    def set_light(self, levels: Levels, ttl_s: float) -> Levels:
        """Lease the LEDs for `ttl_s`. Returns the levels confirmed, or raises `LinkError`."""

    def off(self) -> None:
        """Turn both LEDs off, or raise `LinkError` if the device did not confirm it."""
        if self.set_light(DARK, OFF_LEASE_S) != DARK:
            raise LinkError("the device answered, but with an LED still on")

    def take_blackout(self) -> float | None:
        """When the device dropped its lease, as on a reboot, if it did since the last call."""
        return None

    def announce(self, subject: str, message: Mapping[str, object]) -> None:  # noqa: B027
        """Pass `telemetry` or an `alarm` on, if the link has listeners. Never blocks or raises."""

    def true_biomass_g_l(self) -> tuple[float, float] | None:
        """For the journal alone, from a plant that knows it."""
        return None

    def save(self) -> dict[str, Any]:
        """What `restore` needs to carry on in another process, as JSON values."""
        return {}

    def restore(self, saved: dict[str, Any]) -> None:  # noqa: B027
        """Carry on from `save`. Called before `open`."""

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        """Go dark and close. Unconfirmed darkness raises, unless that would hide another error."""
        with contextlib.closing(self), contextlib.suppress(*([LinkError] if error else [])):
            self.off()
