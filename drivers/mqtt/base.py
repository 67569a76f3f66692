"""What the drivers that work through a broker have in common."""

import logging
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from drivers.exclusive import DeviceLock
from drivers.interface import Driver, Levels, LinkError, Reading
from drivers.mqtt import wire
from drivers.mqtt.claim import ClaimedConnection
from drivers.mqtt.connection import Handler
from drivers.mqtt.endpoint import Endpoint
from drivers.mqtt.lights import Lights
from drivers.mqtt.settings import BrokerSettings
from drivers.readings import ReadingBuffer

_log = logging.getLogger(__name__)


class BrokerDriver(Driver):
    def __init__(
        self,
        broker: BrokerSettings,
        topic: str,
        lights: bool,
        command_fields: Mapping[str, object],
    ) -> None:
        """Without `lights` the link brings readings and takes announcements, and that is all."""
        host, port = broker.address
        self._broker = broker
        self._topic = topic
        self._lock = DeviceLock(f"{topic} on {host.lower()}:{port}")
        self._lights = Lights(f"{topic}/light", command_fields) if lights else None
        self._readings = ReadingBuffer()
        self._connection: ClaimedConnection | None = None

    @abstractmethod
    def _subscriptions(self) -> dict[str, Handler]:
        """The device's topics, apart from `light`."""

    def _on_loss(self) -> None:
        """Forget what held only for the connection that has ended."""

    def open(self) -> None:
        self.close()
        handlers = self._subscriptions()
        if self._lights:
            handlers[self._lights.topic] = self._lights.on_report
        connection = ClaimedConnection(Endpoint(self._broker), handlers, self._topic)
        connection.on_loss = self._on_loss
        self._lock.acquire()
        try:
            connection.open()
        except BaseException:
            self._lock.release()
            raise
        self._connection = connection

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()
        self._lock.release()

    @property
    def connected(self) -> bool:
        return self._connection is not None and self._connection.connected

    def read(self) -> list[Reading]:
        return self._readings.take()

    def set_light(self, levels: Levels, ttl_s: float) -> Levels:
        if not self._lights:
            raise LinkError(f"the link to {self._topic} is for sensors only")
        if not self._connection:
            raise LinkError(f"the link to {self._topic} is closed")
        return self._lights.set(self._connection, levels, ttl_s)

    def off(self) -> None:
        if self._lights:
            super().off()

    def take_blackout(self) -> float | None:
        return self._lights.take_blackout() if self._lights else None

    def announce(self, subject: str, message: Mapping[str, object]) -> None:
        if not self._connection or subject not in ("telemetry", "alarm"):
            return
        try:
            payload = wire.encode(message)
        except ValueError as error:
            _log.warning("Cannot publish %s: %s", subject, error)
        else:
            self._connection.post(f"{self._topic}/{subject}", payload)

    def save(self) -> dict[str, Any]:
        return {"seq": self._lights.seq} if self._lights else {}

    def restore(self, saved: dict[str, Any]) -> None:
        if self._lights and "seq" in saved:
            self._lights.follow(saved["seq"])
