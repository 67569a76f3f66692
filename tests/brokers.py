"""Real brokers on loopback that a test can stop and start, and a bystander on them."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess
import threading
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.waiting import require, wait_until

HOST = "127.0.0.1"
MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")


def make_broker(folder):
    """Mosquitto where it is installed and always in CI, else the embedded one. Use in `with`."""
    return Mosquitto(folder) if MOSQUITTO or os.environ.get("CI") else Embedded()


class _Broker:
    host = HOST

    def __init__(self):
        # Bound but not listening: no other test gets this port, even while the broker is down.
        self._reservation = socket.socket()
        self._reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reservation.bind((HOST, 0))
        self.port = self._reservation.getsockname()[1]
        if os.uname().sysname != "Linux":  # Elsewhere it would keep the broker out too.
            self._reservation.close()

    @property
    def address(self):
        """The fields that point a driver's settings here."""
        return {"host": self.host, "port": self.port}

    def restart(self):
        """Like a crash: clients are cut off, and retained messages are gone."""
        self.stop()
        self.start()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._reservation.close()


class Mosquitto(_Broker):
    def __init__(self, folder, *config_lines):
        require(MOSQUITTO, "Mosquitto")
        super().__init__()
        self._process = None
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._log = self._config.with_suffix(".log")
        lines = [
            f"listener {self.port} {HOST}",
            f"user {getpass.getuser()}",
            "set_tcp_nodelay true",
            *(config_lines or ["allow_anonymous true"]),
        ]
        self._config.write_text("\n".join(lines) + "\n")

    def start(self):
        with self._log.open("ab") as log:
            self._process = subprocess.Popen([MOSQUITTO, "-c", self._config], stderr=log)
        wait_until(self._listening, "Mosquitto to listen")

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def _listening(self):
        assert self._process.poll() is None, self._log.read_text()
        with socket.socket() as caller:
            return caller.connect_ex((HOST, self.port)) == 0


class Embedded(_Broker):
    def __init__(self):
        super().__init__()
        self._running = contextlib.ExitStack()

    def start(self):
        from drivers.emulator.broker import EmbeddedBroker

        self._running.enter_context(EmbeddedBroker(self.port))

    def stop(self):
        self._running.close()


class Heard(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Bystander:
    """A plain client that hears all on a broker, and says what a test tells it to."""

    def __init__(self, broker):
        self.heard = []
        self.on_heard = lambda heard: None
        self.subscribed = threading.Event()
        self._broker = broker
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(0.05, 0.05)
        client.on_connect = lambda client, *_: client.subscribe("#", qos=1)
        client.on_subscribe = lambda *_: self.subscribed.set()
        client.on_disconnect = lambda *_: self.subscribed.clear()
        client.on_message = self._hear

    def _hear(self, client, userdata, message):
        heard = Heard(message.topic, bytes(message.payload), message.retain)
        self.heard.append(heard)
        self.on_heard(heard)

    def payloads(self, topic):
        return [heard.payload for heard in self.heard if heard.topic == topic]

    def send(self, topic, payload, retain=False):
        return self._client.publish(topic, payload, qos=1, retain=retain)

    def say(self, topic, payload, retain=False):
        """Publish, and wait until the broker has passed it on. Not for use in `on_heard`."""
        start = len(self.heard)
        self.send(topic, payload, retain)
        wait_until(lambda: any(heard.topic == topic for heard in self.heard[start:]), "the echo")

    def __enter__(self):
        self._client.connect(self._broker.host, self._broker.port)
        self._client.loop_start()
        wait_until(self.subscribed.is_set, "the subscription")
        return self

    def __exit__(self, *_):
        client = self._client
        client.disconnect()
        with contextlib.suppress(AttributeError):  # paho trips if its thread has just ended.
            client.loop_stop()
        client.on_subscribe = client.on_disconnect = client.on_message = None
        del self._client
