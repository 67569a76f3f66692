"""Serial devices that misbehave on request, for the driver's tests and for closed loops."""

import contextlib
import os
import random
import select
import socket
import threading
import tty

from drivers.emulator.serial import SerialEmulator
from drivers.interface import DARK
from drivers.serial.codec import GREETING, encode
from drivers.serial.driver import SerialDriver
from drivers.serial.settings import SerialSettings

BOOT_NOISE = b"\x00\xfe\xf0READ b1=3.\x80"


def serial_driver(port):
    return SerialDriver(SerialSettings(port=str(port)))


class FaultyEmulator(SerialEmulator):
    """The emulator on a bad cable. Set its attributes at any time."""

    def __init__(self, rig, port, corrupt_share=0.0, seed=0):
        super().__init__(rig, port)
        self.corrupt_share = corrupt_share
        """Of the lines in each direction, each of which has one bit flipped."""
        self.deaf = False
        self.mute = False
        self.corrupted = 0
        self.received = b""
        self._rng = random.Random(seed)

    def unplug(self, powered=False):
        """The port vanishes. Unless the board has its own supply, its LEDs go out too."""
        self.__exit__()
        if not powered:
            self.rig.set_light(DARK, 0)

    def replug(self):
        """The port returns, on a new pty."""
        self.__enter__()

    def reboot(self):
        self.rig.set_light(DARK, 0)
        super().send(BOOT_NOISE + encode(GREETING))

    def receive(self, data):
        self.received += data
        if not self.deaf:
            super().receive(b"".join(map(self._spoil, data.splitlines(keepends=True))))

    def send(self, data):
        if not self.mute:
            super().send(self._spoil(data))

    def _spoil(self, line):
        if self._rng.random() >= self.corrupt_share:
            return line
        self.corrupted += 1
        spoilt = bytearray(line)
        spoilt[self._rng.randrange(len(line))] ^= 1 << self._rng.randrange(8)
        return bytes(spoilt)


class _Threaded:
    def __enter__(self):
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()


class ScriptedDevice(_Threaded):
    """A pty that keeps the host's lines, and answers each with the bytes of `answer(line)`."""

    def __init__(self, answer):
        self.answer = answer
        self.lines = []
        self._device, self._host = os.openpty()
        tty.setraw(self._host)
        self.port = os.ttyname(self._host)

    def __exit__(self, *_):
        super().__exit__()
        os.close(self._device)
        os.close(self._host)

    def send(self, data):
        while data:
            data = data[os.write(self._device, data) :]

    def _serve(self):
        unfinished = b""
        while not self._stopping.is_set():
            if select.select([self._device], [], [], 0.02)[0]:
                *lines, unfinished = (unfinished + os.read(self._device, 4096)).split(b"\n")
                for line in lines:
                    self.lines.append(line + b"\n")
                    self.send(self.answer(line + b"\n"))


class SocketBridge(_Threaded):
    """A serial port on a loopback socket, for one client at a time, as ser2net serves it."""

    def __init__(self, port):
        self._port = port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"socket://127.0.0.1:{self._server.getsockname()[1]}"
        self.connections = 0
        self._hanging_up = threading.Event()

    def __exit__(self, *_):
        super().__exit__()
        self._server.close()

    def hang_up(self):
        self._hanging_up.set()

    def _serve(self):
        while not self._stopping.is_set():
            if select.select([self._server], [], [], 0.02)[0]:
                self.connections += 1
                self._hanging_up.clear()
                device = os.open(self._port, os.O_RDWR | os.O_NOCTTY)
                with self._server.accept()[0] as client, contextlib.suppress(ConnectionError):
                    self._relay(client, device)
                os.close(device)

    def _relay(self, client, device):
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while not (self._stopping.is_set() or self._hanging_up.is_set()):
            ready = select.select([client, device], [], [], 0.02)[0]
            if device in ready:
                client.sendall(os.read(device, 4096))
            if client in ready:
                if not (data := client.recv(4096)):
                    return
                os.write(device, data)
