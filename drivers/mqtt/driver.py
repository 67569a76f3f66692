"""A reactor, or only its sensors, under one topic of a broker."""

import logging

from drivers.clock import now_s
from drivers.mqtt import wire
from drivers.mqtt.base import BrokerDriver
from drivers.mqtt.connection import Handler
from drivers.mqtt.freshness import SeenSamples
from drivers.mqtt.settings import MqttSettings
from drivers.readings import to_readings

_log = logging.getLogger(__name__)


class MqttDriver(BrokerDriver):
    def __init__(self, settings: MqttSettings, lights: bool = True) -> None:
        super().__init__(settings, settings.topic, lights, command_fields={})
        if settings.led_bits:
            self.level_step = 1 / (2**settings.led_bits - 1)
        self._seen = SeenSamples()
        self._faults_told: set[str] = set()

    def _subscriptions(self) -> dict[str, Handler]:
        return {f"{self._topic}/reading": self._on_reading}

    def _on_reading(self, payload: bytes, retained: bool) -> None:
        fields = wire.decode_object(payload)
        if fields is None:
            if payload and not retained:
                self._tell(f"not a JSON object of up to {wire.MAX_PAYLOAD_BYTES} bytes")
            return
        try:
            readings = to_readings(fields, now_s())
        except ValueError as error:
            if not retained:
                self._tell(str(error))
            return
        # Without a timestamp, equal values may be a stuck sensor, which the loop has to see.
        if isinstance(stamp := fields.get("timestamp"), str):
            readings = [r for r in readings if self._seen.is_new((stamp, r.quantity, r.value))]
        if not retained:
            self._readings.add(readings)

    def _tell(self, fault: str) -> None:
        if fault not in self._faults_told:
            self._faults_told.add(fault)
            _log.warning("Dropping readings on %s/reading: %s", self._topic, fault)
