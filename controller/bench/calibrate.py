"""Steps the LEDs through their levels, and asks what a meter reads at each."""

import contextlib
import io
import queue
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from controller.bench.starter import table_name, toml_value
from controller.bench.trial import Trial, alone, trial_of
from controller.bench.worksheet import Meter, Worksheet
from controller.calibration.light import COLOURS, UNITS, W_M2_PER_UNIT
from controller.config import Config
from controller.connect import hardware_driver
from controller.errors import FaultError, InputError
from controller.files.toml import read_toml, validate
from controller.terminal import console

# Doubling from the bottom, since the holding light is a few per cent of full scale or less.
LEVELS = (0, 0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.063, 0.125, 0.25, 0.5, 0.75, 1)
_PATIENCE_S = 1800
_MAX_LINE_BYTES = 200
_INSTRUCTIONS = f"""\
Put the meter's sensor where the culture will be, and take any culture out: the LEDs go up to full.
Type each reading with its unit, such as 0.35 W/m2. After that a number alone will do.
Units: {", ".join(W_M2_PER_UNIT)}. Type back to redo a level, or skip to leave one out."""


def calibrate_leds(path: Path, colours: Sequence[str]) -> None:
    fields = read_toml(path)
    # The rest of the config need not be valid yet, least of all its calibration.
    plant = {key: fields[key] for key in ("format_version", "plant") if key in fields}
    driver = hardware_driver(validate(Config, plant, path, path.parent))
    named = {colour: _named_table(fields, colour) for colour in colours}
    tables = [path.parent / (named[colour] or table_name(path, colour)) for colour in colours]
    if len({table.resolve() for table in tables}) < len(tables):
        raise InputError(f"{path}: light: each LED needs a table of its own")
    sheets = [Worksheet(t, UNITS[COLOURS.index(c)]) for c, t in zip(colours, tables, strict=True)]

    with trial_of(driver) as trial:
        console.print(_INSTRUCTIONS)
        dialogue = _Dialogue(trial)
        for colour, sheet in zip(colours, sheets, strict=True):
            if sheet.w_m2:
                console.print(f"Carrying on from {sheet.draft}. To start afresh, delete it.")
            try:
                dialogue.measure(colour, sheet)
            except Exception:
                if sheet.draft.exists():
                    with contextlib.suppress(OSError):  # The terminal may be what was lost.
                        console.print(
                            f"\nWhat you typed is kept in {sheet.draft}. "
                            f"To carry on, run this again with --led {colour}."
                        )
                raise
            kept = sheet.finish()
            console.print(f"Wrote {sheet.table}" + (f". The old one is {kept}" if kept else ""))
            if not named[colour]:
                console.print(
                    f"To use it, put this under [light.{colour}] in {path}, in place of any "
                    f"other calibration:\n  table = {toml_value(sheet.table.name)}"
                )
    console.print("The LEDs are dark.")


def _named_table(fields: dict[str, Any], colour: str) -> Path | None:
    """The CSV file that the config takes this LED's table from, if it does."""
    with contextlib.suppress(KeyError, TypeError, RuntimeError):
        table = Path(fields["light"][colour]["table"]).expanduser()
        return table if table.suffix.lower() == ".csv" and table.name.isprintable() else None
    return None


class _Dialogue:
    def __init__(self, trial: Trial) -> None:
        self._trial, self._meter = trial, Meter()
        self._lines: queue.Queue[bytes] = queue.Queue(maxsize=1)
        threading.Thread(target=self._listen, name="keyboard", daemon=True).start()

    def measure(self, colour: str, sheet: Worksheet) -> None:
        index = COLOURS.index(colour)
        # Coarse LEDs round several of the levels to one.
        levels = sorted({self._light(index, level) for level in LEVELS if level < 0.05})
        levels += [level for level in LEVELS if level >= 0.05]
        place, redo = 0, False
        while place < len(levels):
            level = self._light(index, levels[place])
            if redo or level not in sheet.w_m2:
                lit = f"at level {level:.3g}" if level else "off (the room's light)"
                redo = self._ask(f"{colour} {place + 1}/{len(levels)}, {lit}", level, sheet)
            place = max(place - 1, 0) if redo else place + 1

    def _light(self, index: int, level: float) -> float:
        return round(self._trial.light(alone(index, level))[index], 6)

    def _ask(self, label: str, level: float, sheet: Worksheet) -> bool:
        """Until a value is entered or skipped. Returns whether to go back instead."""
        doubted = None
        while True:
            typed = self._input(f"{label} [{self._meter.unit or 'number and unit'}]: ")
            if typed.lower() in ("back", "skip"):
                return typed.lower() == "back"
            if not typed:
                continue
            try:
                w_m2 = self._meter.read_w_m2(typed)
            except InputError as error:
                console.print(f"  Not taken: {error}", style="yellow")
                continue
            if sheet.falls(level, w_m2):
                doubt = "it is less than at a lower level. Correct it, or type back or skip."
            elif sheet.leaps(level, w_m2) and w_m2 != doubted:
                doubt, doubted = "it is far more than expected. If it is right, repeat it.", w_m2
            else:
                sheet.enter(level, w_m2)
                return False
            console.print(f"  Not taken: {doubt}", style="yellow")

    def _input(self, prompt: str) -> str:
        console.print(prompt, end="")
        if not self._trial.wait(_PATIENCE_S, until=self._lines.qsize):
            raise FaultError(f"nothing was typed for {_PATIENCE_S // 60} minutes")
        if not (line := self._lines.get()):
            raise FaultError("the input ended before the last level")
        return line.decode(errors="replace").strip()

    def _listen(self) -> None:
        """Unbuffered, since Python cannot exit while a thread holds the lock of sys.stdin."""
        with contextlib.suppress(OSError), io.FileIO(0, closefd=False) as keyboard:
            while line := keyboard.readline(_MAX_LINE_BYTES):
                self._lines.put(line)
        self._lines.put(b"")
