"""A rig as a device on a broker. It does all that the protocol asks of a real one."""

import threading
from types import TracebackType
from typing import Self

from drivers.emulator.rig import Rig
from drivers.interface import DARK
from drivers.mqtt import wire
from drivers.mqtt.connection import Connection
from drivers.mqtt.endpoint import Endpoint
from drivers.mqtt.settings import MqttSettings

POLL_S = 0.005


class MqttDevice:
    """Serves inside a `with` block, through broker restarts. Entering may raise `LinkError`."""

    def __init__(self, rig: Rig, settings: MqttSettings) -> None:
        self._rig = rig
        self._topic = settings.topic
        self._connection = Connection(
            Endpoint(settings), {f"{self._topic}/light/set": self._on_command}
        )
        self._lock = threading.Lock()
        self._seq = 0
        self._reported = DARK
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="mqtt device", daemon=True)

    @property
    def connected(self) -> bool:
        return self._connection.connected

    @property
    def serving(self) -> bool:
        """False outside the block, and if the simulation has failed."""
        return self._thread.is_alive()

    def __enter__(self) -> Self:
        self._connection.open()
        with self._lock:
            self._report()
        self._thread.start()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._stopping.set()
        self._thread.join()
        self._connection.close()

    def _on_command(self, payload: bytes, retained: bool) -> None:
        command = wire.decode(wire.Command, payload)
        if command is None or retained:
            return
        with self._lock:
            if not (self._seq and wire.is_older(command.seq, self._seq)):
                self._seq = command.seq
                self._rig.set_light(command.levels, command.ttl_s)
            self._report()

    def _report(self) -> None:
        levels = self._rig.levels
        report = wire.encode({"seq": self._seq, **levels._asdict()})
        if self._connection.publish(f"{self._topic}/light", report):
            self._reported = levels

    def _serve(self) -> None:
        while not self._stopping.wait(POLL_S):
            # A sample that cannot go now is dropped, since its age would be wrong later.
            for fields in self._rig.take_messages():
                self._connection.publish(f"{self._topic}/reading", wire.encode(fields))
            with self._lock:
                if self._rig.levels != self._reported:
                    self._report()
