"""Compiles the shipped sketch against the Arduino core, and runs it under simavr."""

import shutil
import subprocess
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from drivers.interface import Levels
from tests.waiting import require

SKETCH = files("drivers") / "firmware/optoloop/optoloop.ino"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = ARDUINO / "cores/arduino"
UNO_FLAGS = [
    *("-mmcu=atmega328p", "-DF_CPU=16000000L", "-DARDUINO=10819", "-DARDUINO_AVR_UNO"),
    *("-DARDUINO_ARCH_AVR", "-Os", "-ffunction-sections", "-fdata-sections"),
    *("-I", CORE, "-I", ARDUINO / "variants/standard"),
]
# Debian's compiler does not define DECIMAL_DIG, which the core uses.
CPP_FLAGS = ["-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics", "-DDECIMAL_DIG=9"]
CORE_C = ["wiring.c", "wiring_analog.c", "wiring_digital.c", "hooks.c"]
CORE_CPP = ["main.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp", "abi.cpp"]
BLUE_PIN, RED_PIN = 1 << 1, 1 << 2  # of port B
BLUE_CONNECTED, RED_CONNECTED = 1 << 7, 1 << 5  # COM1A1 and COM1B1


def build(folder):
    require(
        shutil.which("avr-g++") and CORE.is_dir() and Path("/usr/include/simavr").is_dir(),
        "gcc-avr, avr-libc, arduino-core-avr, libsimavr-dev and libelf-dev",
    )

    def run(*command):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr

    run("avr-gcc", *UNO_FLAGS, "-c", *(CORE / name for name in CORE_C))
    run("avr-g++", *UNO_FLAGS, *CPP_FLAGS, "-c", *(CORE / name for name in CORE_CPP))
    run("avr-g++", *UNO_FLAGS, *CPP_FLAGS, "-Wall", "-Wextra", "-Werror", "-xc++", "-c", SKETCH)
    run("avr-gcc", *UNO_FLAGS, "-Wl,--gc-sections", *folder.glob("*.o"), "-o", "optoloop.elf")
    run(
        "gcc", "-O2", Path(__file__).with_suffix(".c"), "-lsimavr", "-lelf", "-lutil", "-o", "board"
    )
    return folder


class State(NamedTuple):
    tccr1a: int
    tccr1b: int
    icr1: int
    ocr1a: int
    ocr1b: int
    portb: int
    ddrb: int
    portc: int
    time_ms: int
    lit_ms: int

    def duty(self, connected, compare, pin):
        """The share of time that a pin is high, by the data sheet's rules for fast PWM."""
        if self.tccr1a & connected:
            return (compare + 1) / (self.icr1 + 1)
        return 1.0 if self.portb & pin else 0.0


class Board:
    def __init__(self, folder):
        self._elf = folder / "optoloop.elf"
        self._process = subprocess.Popen(
            [folder / "board", self._elf], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.port = next(line for line in self._process.stdout if line.startswith("pty ")).split()[
            1
        ]

    def close(self):
        with self._process:
            self._process.kill()

    def command(self, text="state"):
        print(text, file=self._process.stdin, flush=True)
        return State(*map(int, self._process.stdout.readline().split()))

    def levels(self):
        state = self.command()
        return Levels(
            state.duty(BLUE_CONNECTED, state.ocr1a, BLUE_PIN),
            state.duty(RED_CONNECTED, state.ocr1b, RED_PIN),
        )

    def address(self, symbol):
        table = subprocess.check_output(["avr-nm", self._elf], text=True).splitlines()
        return next(int(row.split()[0], 16) & 0xFFFF for row in table if row.endswith(f" {symbol}"))
