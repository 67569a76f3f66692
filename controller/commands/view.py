"""The commands that draw a run: dashboard and report."""

from pathlib import Path
from typing import Annotated

import typer

from controller.commands.options import RunDir
from controller.terminal import console


def dashboard(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A run folder, or a folder of them.")
    ],
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any free port.")
    ] = 8000,
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS",
            help="Where to listen. Any but loopback needs a token in the environment variable "
            "OPTOLOOP_TOKEN.",
        ),
    ] = "127.0.0.1",
) -> None:
    """Serve a web page for watching and steering runs."""
    from controller.dashboard.server import serve

    serve(folder, host, port)


def report(
    run_dir: RunDir,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In place of report.html in the run folder.")
    ] = None,
) -> None:
    """Write a run's charts, events and settings as one HTML file."""
    from controller.report.document import write_report

    console.print(f"Report: {write_report(run_dir, out)}")
