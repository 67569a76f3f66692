"""The plant interface over the serial protocol."""

import math

from drivers.exclusive import DeviceLock
from drivers.interface import Driver, Levels, LinkError, Reading
from drivers.readings import ReadingBuffer
from drivers.serial.link import Link
from drivers.serial.messages import FULL_LEVEL, MAX_SEQ, MAX_TTL_S, Set, from_wire, to_wire
from drivers.serial.port import full_name
from drivers.serial.settings import SerialSettings

ACK_WAITS_S = (0.1, 0.2, 0.4, 0.6, 0.8, 0.9)
"""One for each try. A corrupted line is made good at once, and together they outlast a reboot."""
MAX_FAILED_COMMANDS = 3
"""In a row, before the port of a device that talks but does not listen is reopened."""


class SerialDriver(Driver):
    level_step = 1 / FULL_LEVEL

    def __init__(self, settings: SerialSettings) -> None:
        if settings.led_bits:
            self.level_step = 1 / (2**settings.led_bits - 1)
        self._name = full_name(settings.port)
        # Held while the port is away too, so that nobody takes over in the middle of a run.
        self._lock = DeviceLock(self._name)
        self._readings = ReadingBuffer()
        self._link: Link | None = None
        self._seq = 0
        self._failed_commands = 0

    def open(self) -> None:
        if self._link is not None:
            return
        self._lock.acquire()
        try:
            self._link = Link(self._name, self._readings)
            self._link.start()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        link, self._link = self._link, None
        try:
            if link is not None:
                link.stop()
        finally:
            self._lock.release()

    @property
    def connected(self) -> bool:
        return self._link is not None and self._link.connected

    def read(self) -> list[Reading]:
        return self._readings.take()

    def set_light(self, levels: Levels, ttl_s: float) -> Levels:
        if self._link is None:
            raise LinkError(f"{self._name} is not open")
        self._seq = self._seq % MAX_SEQ + 1
        command = Set(self._seq, *to_wire(levels), math.ceil(min(max(ttl_s, 0), MAX_TTL_S)))
        for wait_s in ACK_WAITS_S:
            if ack := self._link.ask(command, wait_s):
                self._failed_commands = 0
                return from_wire(ack)
        problem = f"{self._name} did not confirm the light in {len(ACK_WAITS_S)} tries"
        self._failed_commands += 1
        if self._failed_commands % MAX_FAILED_COMMANDS == 0:
            self._link.reopen(problem)
        raise LinkError(problem)

    def take_blackout(self) -> float | None:
        return None if self._link is None else self._link.take_blackout()
