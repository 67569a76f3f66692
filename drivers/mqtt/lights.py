"""Light commands, and which of a device's reports confirm them."""

import math
import threading
from collections.abc import Mapping

from drivers.clock import now_s
from drivers.interface import DARK, Levels, LinkError
from drivers.mqtt import wire
from drivers.mqtt.connection import Connection

ATTEMPTS = 3
ATTEMPT_S = 1.25


class UnconfirmedError(LinkError):
    """The broker is there, but the device is silent."""


class Lights:
    def __init__(self, topic: str, extra_fields: Mapping[str, object]) -> None:
        self.topic = topic
        self.seq = wire.first_seq()
        """The highest that was sent or heard of."""
        self._extra_fields = extra_fields
        self._changed = threading.Condition()
        self._awaited: set[int] = set()
        self._confirmed = wire.Report(blue=0, red=0)
        self._lit = False
        self._blackout_s: float | None = None

    def set(self, connection: Connection, levels: Levels, ttl_s: float) -> Levels:
        if not all(map(math.isfinite, (*levels, ttl_s))):
            raise ValueError("levels and ttl_s must be finite")
        blue, red = (min(max(float(level), 0.0), 1.0) for level in levels)
        command = {"blue": blue, "red": red, "ttl_s": max(math.ceil(ttl_s), 1)}
        try:
            for _ in range(ATTEMPTS):
                if self._attempt(connection, command):
                    return self._confirmed.levels
        finally:
            with self._changed:
                self._awaited.clear()
        if not connection.connected:
            raise connection.fault()
        raise UnconfirmedError(f"no device confirmed the light command on {self.topic}")

    def _attempt(self, connection: Connection, command: Mapping[str, object]) -> bool:
        deadline_s = now_s() + ATTEMPT_S
        with self._changed:
            if self._confirmed.seq in self._awaited:
                return True
            seq = self.seq = wire.next_seq(self.seq)
            self._awaited.add(seq)
        payload = wire.encode({"seq": seq, **command, **self._extra_fields})
        connection.publish(f"{self.topic}/set", payload, wait_s=ATTEMPT_S)
        with self._changed:
            # A device that has had a higher seq says so, and the next attempt passes it.
            self._changed.wait_for(
                lambda: self._confirmed.seq in self._awaited or self.seq != seq,
                deadline_s - now_s(),
            )
            return self._confirmed.seq in self._awaited

    def follow(self, seq: int) -> None:
        """Number the next command after `seq`, which an earlier controller may have used."""
        if seq and wire.is_older(self.seq, seq):
            self.seq = seq

    def on_report(self, payload: bytes, retained: bool) -> None:
        report = wire.decode(wire.Report, payload)
        if report is None:
            return
        with self._changed:
            self.follow(report.seq)
            answers = report.seq in self._awaited and report.seq != self._confirmed.seq
            if answers and not retained:
                self._confirmed, self._lit = report, report.levels != DARK
            elif self._lit and report.levels == DARK and self._is_news(report, retained):
                self._lit = False
                if self._blackout_s is None:
                    self._blackout_s = now_s()
            self._changed.notify_all()

    def _is_news(self, report: wire.Report, retained: bool) -> bool:
        """Whether a report can only have been made after the last confirmation."""
        if retained:
            return report.seq == self._confirmed.seq
        return report.seq == 0 or not wire.is_older(report.seq, self._confirmed.seq)

    def take_blackout(self) -> float | None:
        with self._changed:
            blackout_s, self._blackout_s = self._blackout_s, None
        return blackout_s
