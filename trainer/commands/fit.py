"""`trainer fit`"""

from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError
from controller.terminal import console


def fit(
    sources: Annotated[
        list[Path], typer.Argument(metavar="SOURCE", help="Run folders, or tables of readings.")
    ],
    out: Annotated[
        Path, typer.Option(help="The parameter file to write. The plot goes beside it, as PNG.")
    ],
    params: Annotated[
        Path | None,
        typer.Option(help="The prior, with dilution and feed. Default: the model that a run used."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="A config, for its sensor calibration and noise.")
    ] = None,
) -> None:
    """Estimate your strains' parameters from their runs, for `trainer train --params`."""
    from controller.files.text import check_output, write_atomically
    from trainer.fit.estimate import estimate
    from trainer.fit.plot import plot_png
    from trainer.fit.record import Record
    from trainer.fit.report import describe
    from trainer.fit.result import as_toml, fitted_parameters
    from trainer.fit.sources import read_sources

    if out.suffix.lower() != ".toml":
        raise InputError(f"--out: {out} should end in .toml")
    picture = out.with_suffix(".png")
    for path in (out, picture):
        check_output(path, inputs=[*sources, params, config])
    runs, prior, notes = read_sources(sources, params, config)
    console.print(*notes, "", sep="\n")

    result = estimate(Record.of(runs), prior)
    console.print(describe(result))
    write_atomically(picture, plot_png(result, [run.name for run in runs]))
    write_atomically(out, as_toml(fitted_parameters(result, prior), result).encode())
    unchanged = "" if result.free.any() else ", which holds only the prior,"
    console.print(f"\nWrote {out}{unchanged} and {picture}")
