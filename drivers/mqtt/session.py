"""One connection to a broker, from login to loss. What it has not sent by then dies with it."""

import contextlib
import logging
import secrets
import socket
import ssl
from collections.abc import Callable, Iterable
from typing import NamedTuple

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from drivers.clock import now_s
from drivers.interface import LinkError
from drivers.mqtt.endpoint import Endpoint

KEEPALIVE_S = 15
ANSWER_TIMEOUT_S = 4.0
MAX_UNACKNOWLEDGED = 1000

_log = logging.getLogger(__name__)


def random_client_id() -> str:
    """Within the 23 letters and digits that every broker must accept."""
    return f"optoloop{secrets.token_hex(7)}"


class Will(NamedTuple):
    topic: str
    payload: bytes


class Session:
    """Any thread may `publish`. All else belongs to the thread that calls `pump`.

    A paho client that reconnects sends its unacknowledged messages again, however old they are.
    So none is ever reconnected, and the broker is asked to keep nothing for it either.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        receive: Callable[[MQTTMessage], None],
        client_id: str,
        will: Will | None = None,
    ) -> None:
        self._endpoint = endpoint
        self._receive = receive
        self._answers: list[list[ReasonCode]] = []
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, clean_session=True, reconnect_on_failure=False
        )
        client.connect_timeout = ANSWER_TIMEOUT_S
        client.max_queued_messages = MAX_UNACKNOWLEDGED
        client.username_pw_set(endpoint.username, endpoint.password)
        if endpoint.tls:
            client.tls_set_context(endpoint.tls)
        if will:
            client.will_set(*will, qos=1, retain=True)
        client.on_connect = lambda _c, _u, _flags, code, _p: self._answers.append([code])
        client.on_subscribe = lambda _c, _u, _mid, codes, _p: self._answers.append(codes)
        client.on_message = lambda _c, _u, message: self._deliver(message)
        # With this set, a publishing thread leaves the socket to the pumping one.
        client.on_socket_register_write = lambda *_: None

    def connect(self, topics: Iterable[str]) -> None:
        """Log in and subscribe, or raise `LinkError`."""
        endpoint = self._endpoint
        try:
            self._client.connect(endpoint.host, endpoint.port, KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            raise LinkError(
                f"the certificate of {endpoint} is not trusted ({error.verify_message}): "
                "check host and ca_file"
            ) from None
        except OSError as error:
            advice = "check host, port and tls" if endpoint.tls else "check host and port"
            raise LinkError(
                f"cannot reach {endpoint} ({error.strerror or error}): {advice}"
            ) from None
        if isinstance(link := self._client.socket(), socket.socket):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        (code,) = self._await_answer()
        if code.is_failure:
            raise LinkError(f"{endpoint} refused the login ({code}): check username and password")
        topics = list(topics)
        self._client.subscribe([(topic, 1) for topic in topics])
        for topic, code in zip(topics, self._await_answer(), strict=False):
            if code.is_failure:
                raise LinkError(f"{endpoint} does not let this user read {topic}")

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> MQTTMessageInfo | None:
        """Queue a message, unless the connection is lost or too far behind."""
        sent = self._client.publish(topic, payload, qos=1, retain=retain)
        return sent if sent.rc == MQTTErrorCode.MQTT_ERR_SUCCESS else None

    def pump(self) -> bool:
        """Send and receive for a moment. Returns whether the connection still stands."""
        return self._client.loop(timeout=0.05) == MQTTErrorCode.MQTT_ERR_SUCCESS

    def pump_until(self, done: Callable[[], object], timeout_s: float) -> bool:
        """Returns whether the connection still stands."""
        deadline_s = now_s() + timeout_s
        while not done() and now_s() < deadline_s:
            if not self.pump():
                return False
        return True

    def close(self) -> None:
        """Leave in good order if that is possible, so that the broker drops the will."""
        client = self._client
        with contextlib.suppress(Exception):
            client.disconnect()
            self.pump_until(lambda: client.socket() is None, timeout_s=0.5)
        if link := client.socket():
            link.close()
        # paho frees its other sockets only when it is deleted, which a cycle would put off.
        client.on_connect = client.on_subscribe = client.on_message = None

    def _await_answer(self) -> list[ReasonCode]:
        self.pump_until(lambda: self._answers, ANSWER_TIMEOUT_S)
        if not self._answers:
            raise LinkError(f"{self._endpoint} gave no MQTT answer: check port and tls")
        return self._answers.pop()

    def _deliver(self, message: MQTTMessage) -> None:
        # Within one clean session, the first copy of a redelivery has always arrived.
        if message.dup:
            return
        try:
            self._receive(message)
        except Exception:
            _log.exception("Dropped an MQTT message that could not be handled")
