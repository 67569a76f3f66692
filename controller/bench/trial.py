"""A short visit to a device, outside any run, that always leaves it dark."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator

from controller.errors import FaultError
from controller.host import catching_signals
from drivers.clock import now_s
from drivers.interface import DARK, Driver, Levels, LinkError

log = logging.getLogger(__name__)

TRIAL_LEASE_S = 7
"""Short enough to watch it end. It is also how the emulator tells a trial from a run."""
_RENEW_EVERY_S = 1.0
_POLL_S = 0.02


class Trial:
    def __init__(self, driver: Driver, signals: list[str]) -> None:
        self.driver, self._signals = driver, signals
        self._asked = DARK
        self._asked_at_s = now_s()

    def light(self, levels: Levels) -> Levels:
        """Returns the levels that the device confirmed."""
        self._heed_signals()
        self._asked, self._asked_at_s = levels, now_s()
        return self.driver.set_light(levels, TRIAL_LEASE_S)

    def wait(
        self, seconds: float, until: Callable[[], object] = lambda: False, *, renew: bool = True
    ) -> bool:
        """Returns whether `until` came true in time."""
        deadline_s = now_s() + seconds
        while not until():
            self._heed_signals()
            if now_s() >= deadline_s:
                return False
            if renew and now_s() - self._asked_at_s >= _RENEW_EVERY_S:
                self.light(self._asked)
            time.sleep(_POLL_S)
        return True

    def _heed_signals(self) -> None:
        if self._signals:
            raise FaultError(f"interrupted by {self._signals[0]}")


@contextlib.contextmanager
def trial_of(driver: Driver) -> Iterator[Trial]:
    """Opens the driver. Darkness that the device does not confirm is a fault."""
    unconfirmed = (
        "the device did not confirm darkness; the LEDs go dark by themselves when their lease "
        f"ends, within {TRIAL_LEASE_S} s"
    )
    with catching_signals() as signals, contextlib.closing(driver):
        driver.open()
        try:
            yield Trial(driver, signals)
        except BaseException:
            if not _goes_dark(driver):
                log.warning(unconfirmed)
            raise
        if not _goes_dark(driver):
            raise FaultError(unconfirmed)


def _goes_dark(driver: Driver) -> bool:
    try:
        driver.off()
    except LinkError:
        return False
    return True


def alone(index: int, level: float) -> Levels:
    """One LED lit, and the other dark."""
    return Levels(level, 0.0) if index == 0 else Levels(0.0, level)
