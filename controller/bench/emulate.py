"""Serves an emulated reactor, and describes it to the other commands."""

import contextlib
import time
import tomllib
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from controller.bench.rig import BenchRig
from controller.bench.starter import toml_value, write_new
from controller.calibration.light import COLOURS, UNITS
from controller.errors import FaultError, InputError
from controller.files.toml import read_toml, validate
from controller.reference import Reference
from controller.terminal import console
from drivers.emulator.mqtt import MqttDevice
from drivers.emulator.rig import RawResponse
from drivers.emulator.serial import SerialEmulator
from drivers.interface import DARK
from drivers.mqtt.settings import MqttSettings
from sim_plant.parameters import Parameters
from sim_plant.scenarios import Scenario

# Fixed, so that made-up readings can never land on a real reactor's topic.
TOPIC = "optoloop-emulator"

Tables = dict[str, dict[str, Any]]
Device = SerialEmulator | MqttDevice


def serve_pty(stack: contextlib.ExitStack, rig: BenchRig, port: Path) -> tuple[Device, Tables]:
    device = stack.enter_context(SerialEmulator(rig, port))
    return device, {"plant": {"kind": "serial", "port": str(device.port)}}


def serve_mqtt(
    stack: contextlib.ExitStack, rig: BenchRig, broker: str | None, config: Path | None
) -> tuple[Device, Tables]:
    """With no `broker` it starts one, on the port that `config` has from the last time."""
    if broker is None:
        from drivers.emulator.broker import EmbeddedBroker

        embedded = stack.enter_context(EmbeddedBroker(_earlier_port(config)))
        broker = f"{embedded.host}:{embedded.port}"
    try:
        address = urlsplit(f"//{broker}")
        if address.netloc != broker or "@" in broker or not address.hostname:
            raise ValueError
        plant = {"kind": "mqtt", "host": address.hostname, "port": address.port or 1883}
    except ValueError:
        raise InputError("--broker: should be HOST or HOST:PORT") from None
    plant["topic"] = TOPIC
    settings = validate(MqttSettings, plant, "--broker")
    return stack.enter_context(MqttDevice(rig, settings)), {"plant": plant}


def describe(
    scenario: Scenario, parameters: Parameters, reference: Reference, raw: RawResponse | None
) -> Tables:
    """The config's tables for the reference, and for the emulator's LEDs and sensors."""
    tables: Tables = {"reference": reference.model_dump(mode="json", exclude_defaults=True)}
    if wave := tables["reference"].get("sinusoid"):
        tables = {"reference.sinusoid": wave}
    for colour, most, unit in zip(COLOURS, parameters.light_max, UNITS, strict=True):
        tables[f"light.{colour}"] = {"full_scale": f"{most:g} {unit}"}
    sensors: Tables = {sensor.quantity: {"noise": sensor.noise} for sensor in scenario.sensors}
    if raw:
        b1, b2, total = (sensors.pop(name, None) for name in ("b1", "b2", "total"))
        line = {"offset": raw.od_offset, "g_l_per_unit": 1 / raw.od_per_g_l}
        sensors["od"] = line | (total or b2 or {})
        if b1:
            line = {"offset": raw.fluorescence_offset, "g_l_per_unit": 1 / raw.fluorescence_per_g_l}
            sensors["fluorescence"] = {"strain": 1} | line | b1
    return tables | {f"sensors.{name}": table for name, table in sensors.items()}


def as_toml(tables: Tables) -> str:
    lines = ["# For `controller emulate`. These calibrations fit no real device."]
    for name, table in tables.items():
        lines += ["", f"[{name}]", *(f"{key} = {toml_value(v)}" for key, v in table.items())]
    return "\n".join(lines) + "\n"


def keep_config(path: Path, tables: Tables) -> None:
    """One that was written before may have been edited, and stays if it still fits."""
    if not path.exists():
        write_new(path, as_toml(tables))
        return
    found, wanted = read_toml(path), tomllib.loads(as_toml(tables))
    if stale := [f"[{n}]" for n in ("plant", "run", "reference") if found.get(n) != wanted[n]]:
        raise InputError(
            f"{path}: exists already, and differs from this emulator in {', '.join(stale)}; "
            "delete it, or give --write-config another name"
        )


def watch(rig: BenchRig, device: Device, reference: Reference, signals: list[str]) -> None:
    """Stand in for a light meter, and tell of each run that comes and goes, until a signal."""
    was_controlled, shown = False, DARK
    while not signals:
        if not device.serving:
            raise FaultError("the simulation has failed")
        if rig.is_controlled != was_controlled:
            was_controlled = not was_controlled
            if was_controlled:
                console.print("A run has the LEDs.")
            else:
                _report(rig, reference)
                console.print("The LEDs are dark and the culture is washing out.")
                console.print("Start or resume a run, or restart the emulator for a fresh culture.")
        if (levels := rig.levels) != shown and not rig.is_controlled:
            shown, (blue, red) = levels, rig.full_scale * levels
            console.print(f"A light meter reads: blue {blue:.4g} W/m2, red {red:.4g} uW/cm2")
        time.sleep(0.05)
    if was_controlled:
        _report(rig, reference)


def _report(rig: BenchRig, reference: Reference) -> None:
    if score := rig.tracking_error(reference):
        console.print(
            f"Tracking error (NAAE) of the true biomass: {score[0]:.4f} over {score[1]} h, "
            f"against the emulator's own reference, {reference.describe()}."
        )


def _earlier_port(config: Path | None) -> int:
    plant = read_toml(config).get("plant") if config and config.exists() else None
    if isinstance(plant, dict) and plant.get("topic") == TOPIC:
        return validate(MqttSettings, plant, config).address[1]
    return 0
