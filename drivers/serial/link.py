"""The thread that listens to a serial device, and reopens its port for as long as it takes."""

import contextlib
import logging
import threading

from drivers.clock import now_s
from drivers.interface import LinkError
from drivers.readings import ReadingBuffer, to_readings
from drivers.serial.codec import GREETING, MAX_BYTES_PER_S, LineDecoder, encode
from drivers.serial.messages import Ack, Hello, Message, Read, Set, parse
from drivers.serial.port import Port, is_url
from drivers.serial.watch import Watch

REOPEN_S = 0.25
# Longer than pyserial's wait for a socket to connect.
_STOP_S = 6.0

_log = logging.getLogger(__name__)


class Link:
    """Lives from one `open` of a driver to its `close`."""

    def __init__(self, name: str, readings: ReadingBuffer) -> None:
        self._name = name
        self._readings = readings
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="serial link", daemon=True)
        self._warned_of_date = False
        # Guards and signals all that follows.
        self._changed = threading.Condition()
        self._port: Port | None = None  # only while the device has greeted on it
        self._ever_greeted = False
        self._problem: LinkError | None = None
        self._reopen_reason: str | None = None
        self._command: Set | None = None
        self._ack: Ack | None = None
        self._lit_until_s = 0.0
        self._blackout_at_s: float | None = None

    def start(self) -> None:
        """Wait for the first handshake, or raise why it failed."""
        self._thread.start()
        with self._changed:
            self._changed.wait_for(lambda: self._ever_greeted or self._problem)
            if self._problem and not self._ever_greeted:
                raise self._problem

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(_STOP_S)

    @property
    def connected(self) -> bool:
        return self._port is not None

    def ask(self, command: Set, wait_s: float) -> Ack | None:
        """Send once and wait for the answer. One to an earlier try of the same command will do."""
        with self._changed:
            if command is not self._command:
                self._command, self._ack = command, None
            if (port := self._port) is None:
                raise LinkError(str(self._problem))
        try:
            port.write(encode(str(command)))
        except LinkError as error:
            self.reopen(str(error))
            raise
        with self._changed:
            self._changed.wait_for(lambda: self._ack or self._port is not port, wait_s)
            return self._ack

    def reopen(self, reason: str) -> None:
        with self._changed:
            self._reopen_reason = reason

    def take_blackout(self) -> float | None:
        with self._changed:
            at_s, self._blackout_at_s = self._blackout_at_s, None
        return at_s

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                with contextlib.closing(Port(self._name)) as port:
                    try:
                        self._listen(port)
                    except LinkError as error:
                        self._go_down(error)  # before closing, which can be slow
            except LinkError as error:
                self._go_down(error)
            except Exception as error:
                _log.exception("The link to %s failed", self._name)
                self._go_down(LinkError(f"the link to {self._name} failed: {error!r}"))
            if not self._ever_greeted:
                return
            self._stopping.wait(REOPEN_S)

    def _listen(self, port: Port) -> None:
        decoder, watch = LineDecoder(), Watch(now_s())
        while not self._stopping.is_set():
            time_s = now_s()
            if watch.missed_an_answer(time_s):
                self._note_blackout(time_s)
            if count := watch.hellos_due(time_s):
                port.write(encode(str(Hello())) * count)
            if watch.silent:
                hint = "" if self._ever_greeted else ". Is the optoloop firmware on it?"
                raise LinkError(f"{self._name} does not answer{hint}")
            if watch.greeted and self._reopen_reason:
                raise LinkError(self._reopen_reason)
            data = port.read()
            arrived_s = now_s()
            for body in decoder.feed(data):
                self._handle(parse(body), arrived_s, port, watch)
            self._stopping.wait(len(data) / MAX_BYTES_PER_S)

    def _handle(self, message: Message | None, arrived_s: float, port: Port, watch: Watch) -> None:
        match message:
            case Hello(identity) if identity:
                if str(message) != GREETING:
                    raise LinkError(f"{self._name} greets with '{message}', not '{GREETING}'")
                self._on_greeting(port, watch.hear_greeting(arrived_s), arrived_s)
            case Ack():
                watch.hear(arrived_s)
                self._on_ack(message, arrived_s)
            # What comes before the handshake may have waited in a bridge for any length of time.
            case Read(fields) if watch.greeted:
                watch.hear(arrived_s)
                try:
                    self._readings.add(to_readings(fields, arrived_s))
                except ValueError as error:
                    if not self._warned_of_date:
                        _log.warning("Dropping readings from %s: %s", self._name, error)
                    self._warned_of_date = True

    def _on_greeting(self, port: Port, may_have_booted: bool, at_s: float) -> None:
        with self._changed:
            if may_have_booted:
                self._note_blackout(at_s)
            if self._port is None:
                self._port, self._ever_greeted, self._reopen_reason = port, True, None
                self._changed.notify_all()

    def _on_ack(self, ack: Ack, at_s: float) -> None:
        with self._changed:
            if self._command and ack.seq == self._command.seq:
                self._ack = ack
                self._lit_until_s = at_s + self._command.ttl_s if ack.blue or ack.red else 0.0
                self._changed.notify_all()

    def _go_down(self, problem: LinkError) -> None:
        with self._changed:
            # A local board has lost its power, or is about to be reset by the reopening.
            # Behind a network bridge it carries on, for all that we know.
            if not is_url(self._name):
                self._note_blackout(now_s())
            self._port, self._problem = None, problem
            self._changed.notify_all()

    def _note_blackout(self, at_s: float) -> None:
        """A dark device has nothing to lose, so the spare greetings of a handshake pass unseen."""
        with self._changed:
            if at_s < self._lit_until_s and self._blackout_at_s is None:
                self._blackout_at_s = at_s
            self._lit_until_s = 0.0
