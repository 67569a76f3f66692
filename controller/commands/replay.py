"""`controller replay`"""

from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError
from controller.terminal import console, progress_bar


def replay(
    log: Annotated[
        Path,
        typer.Argument(help="A Pioreactor OD export, a Chi.Bio log, a table or a run folder."),
    ],
    config: Annotated[
        Path | None, typer.Option(help="A config, for its sensor calibration and its model.")
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Pick one series of a Pioreactor export."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write the estimate here, as CSV.")] = None,
) -> None:
    """Run a log through the estimator, and report rates, noise, gaps and rejected readings."""
    from controller.estimation.fusion import separates_strains
    from controller.files.text import check_output, write_atomically
    from controller.log_sensors import read_log_config, sensors_for
    from controller.replay import replay_log
    from controller.replay_report import as_csv, describe
    from controller.run_log import read_run_or_log
    from sim_plant.parameters import Parameters

    if out:
        check_output(out, inputs=[log, config])
    settings = read_log_config(config)
    record = read_run_or_log(log, dict(_choice(text) for text in only or ()))
    sensors, notes = sensors_for(record, settings.sensors)
    parameters = settings.parameters() or record.parameters
    if parameters is None:
        notes.append("Assumed the paper's strains and dilution rate; [control] params sets others.")
    if record.light is None:
        notes.append("Assumed a steady light, since the log gives none.")
    measured = [sensors.measures(name) or "" for name in record.readings]
    separable = separates_strains(measured + [entered.quantity for entered in record.offline])
    if not separable:
        notes.append("These readings cannot tell the strains apart.")

    with progress_bar() as bar:
        task = bar.add_task("Replaying", total=1)
        result = replay_log(
            record,
            sensors,
            parameters or Parameters(),
            lambda done: bar.update(task, completed=done),
        )
    console.print(f"{log}: {record.kind}", *record.notes, *notes, "", sep="\n")
    console.print(describe(record, sensors, result, separable))
    if out:
        write_atomically(out, as_csv(result).encode())
        console.print(f"\nEstimate written to {out}")


def _choice(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--only: {text!r} should be COLUMN=VALUE, as in channel=2")
    return column.strip().lower(), value.strip()
