"""One controller to a topic, on whichever computers they run."""

import contextlib
import hashlib
from collections.abc import Mapping

from paho.mqtt.client import MQTTMessage

from drivers.interface import DeviceBusyError, LinkError
from drivers.mqtt.connection import Connection, Handler
from drivers.mqtt.endpoint import Endpoint
from drivers.mqtt.session import ANSWER_TIMEOUT_S, Session, Will, random_client_id

CLAIM_TIMEOUT_S = 2.0


class ClaimedConnection(Connection):
    """The connection of the one controller under a topic, which keeps its `status` true."""

    def __init__(self, endpoint: Endpoint, handlers: Mapping[str, Handler], topic: str) -> None:
        self._topic, self._status, self._claim = topic, f"{topic}/status", f"{topic}/claim"
        super().__init__(
            endpoint, {**handlers, self._status: self._on_status, self._claim: self._on_claim}
        )

    def _new_session(self) -> Session:
        if self._is_taken():
            raise DeviceBusyError(f"another controller has {self._topic} on {self.endpoint}")
        if self._closing.is_set():
            raise LinkError("the link is closed")
        # A broker allows one session for each name. So it drops what a power cut left behind,
        # and one of two controllers that claim at the same instant.
        name = f"optoloop{hashlib.sha256(self._topic.encode()).hexdigest()[:15]}"
        return Session(self.endpoint, self._dispatch, name, Will(self._status, b"lost"))

    def _is_taken(self) -> bool:
        """Ask, with no will, since a stored `online` may have outlived its controller."""
        online = (self._status, b"online")
        asked, taken = (self._claim, b"?"), (self._claim, b"taken")
        heard: set[tuple[str, bytes]] = set()

        def hear(message: MQTTMessage) -> None:
            news = (message.topic, bytes(message.payload))
            if news == online or (news in (asked, taken) and not message.retain):
                heard.add(news)

        probe = Session(self.endpoint, hear, random_client_id())
        with contextlib.closing(probe):
            probe.connect([self._status, self._claim])
            probe.publish(*asked)
            # The question comes back after any stored status.
            standing = probe.pump_until(lambda: asked in heard, ANSWER_TIMEOUT_S)
            if standing and asked not in heard:
                raise LinkError(
                    f"{self.endpoint} passed nothing on: this user must be allowed to read and "
                    f"write {self._topic}/#"
                )
            if standing and online in heard:
                standing = probe.pump_until(lambda: taken in heard, CLAIM_TIMEOUT_S)
            if not standing:
                raise LinkError(f"lost the connection to {self.endpoint}")
        return taken in heard

    def _arrive(self, session: Session) -> None:
        self._say(session, b"online")

    def _leave(self, session: Session) -> None:
        self._say(session, b"offline")

    def _say(self, session: Session, status: bytes) -> None:
        if sent := session.publish(self._status, status, retain=True):
            session.pump_until(sent.is_published, timeout_s=2)

    def _on_status(self, payload: bytes, retained: bool) -> None:
        """Put right the will of an earlier session, which some brokers publish late."""
        session = self._session
        if session and payload == b"lost" and not retained and not self._closing.is_set():
            session.publish(self._status, b"online", retain=True)

    def _on_claim(self, payload: bytes, retained: bool) -> None:
        if payload == b"?" and not retained:
            self.publish(self._claim, b"taken")
