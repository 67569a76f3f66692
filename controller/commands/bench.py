"""The commands that make a bench ready for a run: init, calibrate and check."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.errors import FaultError, InputError
from controller.terminal import console

if TYPE_CHECKING:
    from controller.plan import Plan

ConfigFile = Annotated[Path, typer.Option(metavar="FILE", help="The bench's TOML config.")]
_USUAL_CONFIG = Path("bench.toml")
_STYLES = {"ok": "green", "look": "cyan", "warning": "yellow", "FAILED": "bold red"}


def init(
    plant: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="serial (the default), mqtt, pioreactor or sim."),
    ] = None,
    config: ConfigFile = _USUAL_CONFIG,
    port: Annotated[
        str | None, typer.Option(metavar="PATH", help="For serial: the device's port.")
    ] = None,
    systemd: Annotated[
        bool, typer.Option("--systemd", help="Write a systemd unit for a finished config instead.")
    ] = False,
) -> None:
    """Write a commented config to start from. No file is ever overwritten."""
    from controller.bench import starter

    if systemd:
        if plant or port:
            raise InputError("--systemd: takes the plant and the port from the config")
        _write_unit(config)
        return
    starter.write_new(config, starter.config_text(config, plant or "serial", port))
    console.print(f"Wrote {config}. Read it through and edit it, then:")
    for command in ["run"] if plant == "sim" else ["calibrate", "check", "run"]:
        console.print(f"  controller {command} --config {shlex.quote(str(config))}")


def calibrate(
    config: ConfigFile = _USUAL_CONFIG,
    led: Annotated[
        str | None, typer.Option(metavar="COLOUR", help="Only this LED: blue or red.")
    ] = None,
) -> None:
    """Measure each LED's irradiance with a light meter, and write its table."""
    from controller.bench.calibrate import calibrate_leds
    from controller.calibration.light import COLOURS

    if led is not None and led not in COLOURS:
        raise InputError("--led: should be blue or red")
    calibrate_leds(config, [led] if led else COLOURS)


def check(
    config: ConfigFile = _USUAL_CONFIG,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long the slowest sensor may take.")
    ] = 20,
) -> None:
    """Test the config, policy, link, LEDs, lease and sensors before a run."""
    from controller.bench.check import check_bench
    from controller.bench.findings import Finding

    if not 0 <= wait <= 86_400:
        raise InputError("--wait: should be 0 to 86400 seconds")
    verdicts = []

    def report(finding: Finding) -> None:
        verdicts.append(finding.verdict)
        console.print(f"{finding.verdict:9}", style=_STYLES[finding.verdict], end="")
        console.print(f"{finding.subject:14}{finding.text}")

    check_bench(_plan(config), wait, report)
    if failed := verdicts.count("FAILED"):
        raise FaultError(f"the bench is not ready: {failed} of the checks failed")
    console.print(f"Passed. Warnings: {verdicts.count('warning')}.")


def _plan(config: Path) -> "Plan":
    from controller.config import Config
    from controller.files.toml import read_settings
    from controller.plan import make_plan

    return make_plan(read_settings(Config, config))


def _write_unit(config: Path) -> None:
    from controller.bench import starter

    _plan(config)
    name, run_dir = starter.unit_name(config), config.parent / "runs" / config.stem
    unit = config.with_name(f"{name}.service")
    starter.write_new(unit, starter.unit_text(config, run_dir))
    console.print(
        f"Wrote {unit}, which keeps its run in {run_dir}. To start it now and at every boot:\n"
        f"  sudo cp {shlex.quote(str(unit))} /etc/systemd/system/\n"
        f"  sudo systemctl daemon-reload\n"
        f"  sudo systemctl enable --now {name}"
    )
