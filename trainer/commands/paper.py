"""`trainer paper` and `trainer sweep`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.errors import InputError
from controller.files.toml import read_settings
from controller.terminal import console

if TYPE_CHECKING:
    from sim_plant.parameters import Parameters

_MAX_SEED = 2**32 - 1


class Case(StrEnum):
    SETPOINTS = "1"
    TRAJECTORIES = "2"
    UNCERTAIN_SETPOINT = "3"
    UNCERTAIN_TRAJECTORY = "4"
    ALL = "all"


class Scaling(StrEnum):
    LOG = "log"
    LINEAR = "linear"
    NONE = "none"


Out = Annotated[
    Path, typer.Option(metavar="DIR", help="Folder for the results. Run again on it to resume.")
]
Params = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Model parameters, in place of the paper's.")
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=256, metavar="N", help="Local processes. Default: one for each core."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at tcp://HOST:PORT."),
]


def paper(
    out: Out,
    case: Annotated[Case, typer.Option(help="Which of the paper's cases to run.")] = Case.ALL,
    seed: Annotated[
        list[int] | None,
        typer.Option(min=0, max=_MAX_SEED, metavar="N", help="Repeat for several. Default: 1."),
    ] = None,
    scaling: Annotated[
        Scaling | None,
        typer.Option(help="Light is exponential or linear in the action, or all is unscaled."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="TOML with [method] and [weights].")
    ] = None,
    params: Params = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Reproduce the paper's table, figures and policies, with both of its returns."""
    from trainer.paper import cases
    from trainer.paper.runner import run_trials
    from trainer.paper.study import Study

    study = read_settings(Study, config) if config else Study()
    if scaling:
        method = study.method.model_copy(update={"scaling": scaling.value})
        study = study.model_copy(update={"method": method})
    numbers = (1, 2, 3, 4) if case is Case.ALL else (int(case),)
    trials = cases.plan(numbers, seed or [1], study, _read_parameters(params))
    results = run_trials(trials, out, workers, scheduler)
    console.print(cases.report(trials, results, out, study.negative_scaling))
    console.print(f"Results, figures and policies are in {out}")


def sweep(
    out: Out,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your grid, as TOML. Default: the paper's 52 of case 1."),
    ] = None,
    seed: Annotated[
        list[int] | None,
        typer.Option(
            min=0, max=_MAX_SEED, metavar="N", help="Repeat for several. Default: 1, 2 and 3."
        ),
    ] = None,
    params: Params = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Train a grid of returns and references, and rank the returns as the paper does."""
    from trainer.paper import ranking
    from trainer.paper.runner import run_trials

    grid = read_settings(ranking.Grid, config) if config else ranking.Grid()
    trials = ranking.plan(grid, seed or [1, 2, 3], _read_parameters(params))
    results = run_trials(trials, out, workers, scheduler)
    console.print(ranking.report(trials, results, out, grid.negative_scaling))
    console.print(f"Results and the ranking are in {out}")


def _read_parameters(path: Path | None) -> "Parameters":
    from sim_plant.parameters import Parameters
    from trainer.paper.tasks import STEP_H

    parameters = read_settings(Parameters, path) if path else Parameters()
    if parameters.period_h != STEP_H:
        raise InputError(f"{path}: period_h: the paper's learner takes steps of {STEP_H:g} h")
    return parameters
