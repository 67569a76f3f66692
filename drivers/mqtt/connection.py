"""A place on a broker that is kept through outages."""

import contextlib
import logging
import threading
from collections import deque
from collections.abc import Callable, Mapping

from paho.mqtt.client import MQTTMessage

from drivers.interface import LinkError
from drivers.mqtt.endpoint import Endpoint
from drivers.mqtt.session import Session, random_client_id

Handler = Callable[[bytes, bool], None]
"""Takes a payload, and whether the broker had it in store. Runs on the network thread."""

OPEN_TIMEOUT_S = 10.0
RETRY_S = 0.5
LONGEST_RETRY_S = 2.0
MAX_BACKLOG = 500

_log = logging.getLogger(__name__)


class Connection:
    """Opened once. A thread of its own then reconnects and resubscribes until `close`."""

    def __init__(self, endpoint: Endpoint, handlers: Mapping[str, Handler]) -> None:
        self.endpoint = endpoint
        self.on_loss: Callable[[], None] = lambda: None
        self._handlers = dict(handlers)
        self._session: Session | None = None
        self._backlog: deque[tuple[str, bytes]] = deque(maxlen=MAX_BACKLOG)
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, name="mqtt", daemon=True)
        self._fault: LinkError | None = None

    @property
    def connected(self) -> bool:
        return self._session is not None

    def open(self) -> None:
        self._thread.start()
        try:
            with self._changed:
                self._changed.wait_for(lambda: self._session or self._fault, OPEN_TIMEOUT_S)
                if not self._session:
                    raise self.fault()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(timeout=3)

    def fault(self) -> LinkError:
        """Why there is no connection."""
        fault = self._fault or LinkError(f"no connection to {self.endpoint}")
        return type(fault)(str(fault))

    def publish(self, topic: str, payload: bytes, wait_s: float = 0.0) -> bool:
        """Send on the present connection or not at all, waiting up to `wait_s` for one."""
        with self._changed:
            session = self._changed.wait_for(lambda: self._session, wait_s)
            return bool(session and session.publish(topic, payload))

    def post(self, topic: str, payload: bytes) -> None:
        """Send now or, for news that keeps, after the outage."""
        with self._changed:
            if not self.publish(topic, payload):
                self._backlog.append((topic, payload))

    def _new_session(self) -> Session:
        return Session(self.endpoint, self._dispatch, random_client_id())

    def _arrive(self, session: Session) -> None:
        """Runs first on each connection."""

    def _leave(self, session: Session) -> None:
        """Runs last, if the connection still stands."""

    def _dispatch(self, message: MQTTMessage) -> None:
        if handler := self._handlers.get(message.topic):
            handler(bytes(message.payload), message.retain)

    def _keep_up(self) -> None:
        retry_s = RETRY_S
        while not self._closing.is_set():
            try:
                with contextlib.closing(self._new_session()) as session:
                    session.connect(self._handlers)
                    retry_s = RETRY_S
                    self._serve(session)
                fault = LinkError(f"lost the connection to {self.endpoint}")
            except LinkError as error:
                fault = type(error)(str(error))
            except Exception as error:  # Whatever a broker sends, the link must come back.
                _log.debug("the MQTT session failed", exc_info=True)
                fault = LinkError(f"the connection to {self.endpoint} failed: {error!r}")
            self.on_loss()
            with self._changed:
                self._fault = fault
                self._changed.notify_all()
            self._closing.wait(retry_s)
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    def _serve(self, session: Session) -> None:
        self._arrive(session)
        try:
            with self._changed:
                self._session, self._fault = session, None
                while self._backlog:
                    session.publish(*self._backlog.popleft())
                self._changed.notify_all()
            while session.pump():
                if self._closing.is_set():
                    self._leave(session)
                    return
        finally:
            with self._changed:
                self._session = None
