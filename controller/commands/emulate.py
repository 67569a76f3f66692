"""`controller emulate`."""

import contextlib
import shlex
from pathlib import Path
from typing import Annotated

import typer

from controller.commands.options import Schedule, Setpoint, reference_flags
from controller.errors import InputError
from controller.terminal import console

_FLAGS = "the command line"


def emulate(
    plant: Annotated[
        str | None, typer.Option(metavar="KIND", help="serial (the default) or mqtt.")
    ] = None,
    port: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="For serial: the port to make. [default: emulator-port]"),
    ] = None,
    broker: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="For mqtt. Without it, one starts on loopback."),
    ] = None,
    speed: Annotated[float, typer.Option(metavar="X", help="Plant seconds per real second.")] = 1,
    scenario: Annotated[
        str, typer.Option(metavar="NAME", help="The plant, sensors and reference.")
    ] = "hold",
    seed: Annotated[int, typer.Option(metavar="N", help="Draws the plant and its noise.")] = 0,
    setpoint: Setpoint = None,
    schedule: Schedule = None,
    raw: Annotated[
        bool, typer.Option("--raw", help="Report raw od and fluorescence in place of g/L.")
    ] = False,
    write_config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the config that matches it.")
    ] = None,
) -> None:
    """Serve the simulated reactor as a device, to try the other commands with no hardware."""
    from controller.bench import emulate as emulator
    from controller.bench.rig import BenchRig
    from controller.config import RunSettings, SimSettings
    from controller.files.toml import validate
    from controller.host import catching_signals
    from controller.reference import Reference, refuse_unsupported
    from drivers.emulator.rig import RawResponse
    from sim_plant.parameters import Parameters
    from sim_plant.scenarios import SCENARIOS

    plant = plant or ("mqtt" if broker else "serial")
    if plant not in ("serial", "mqtt"):
        raise InputError("--plant: should be serial or mqtt")
    if (plant == "serial" and broker) or (plant == "mqtt" and port):
        raise InputError("--port is for serial, and --broker for mqtt")
    validate(SimSettings, {"scenario": scenario, "seed": seed}, _FLAGS)
    validate(RunSettings, {"speed": speed}, _FLAGS)
    chosen, parameters = SCENARIOS[scenario], Parameters()
    reference = validate(Reference, reference_flags(setpoint, schedule) or chosen.reference, _FLAGS)
    refuse_unsupported(reference.extremes(), parameters)
    response = RawResponse() if raw else None
    rig = BenchRig(chosen, parameters, seed, speed, raw=response)

    with catching_signals() as signals, contextlib.ExitStack() as stack:
        if plant == "serial":
            device, tables = emulator.serve_pty(stack, rig, port or Path("emulator-port"))
        else:
            device, tables = emulator.serve_mqtt(stack, rig, broker, write_config)
        where = "{port}" if plant == "serial" else "{host}:{port}, under the topic {topic}"
        where = where.format(**tables["plant"])
        tables["run"] = {"speed": speed}
        tables |= emulator.describe(chosen, parameters, reference, response)
        if write_config:
            emulator.keep_config(write_config, tables)
        else:
            console.print("Save this as emulator.toml, or use --write-config:\n")
            console.print(emulator.as_toml(tables))
        config = shlex.quote(str(write_config or "emulator.toml"))
        console.print(
            f"Emulating the {scenario} scenario at speed {speed:g} on {where}\n"
            "The culture waits for a run to start. In another terminal, in this folder:\n"
            f"  controller check --config {config}\n"
            f"  controller run --config {config} --hours {chosen.hours:g}\n"
            "Ctrl-C ends the emulator."
        )
        emulator.watch(rig, device, reference, signals)
