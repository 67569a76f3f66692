"""`trainer train`."""

import logging
import os
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError
from controller.terminal import console, progress_bar

log = logging.getLogger(__name__)

_SCORED_ROWS = ("case2", "case4", "hold", "steps", "startup")
_SCORED_EPISODES = 20
# The closing scores may guide a choice of seed, so `trainer evaluate` uses other episodes.
_SCORED_FIRST_SEED = 1000


def train(
    out: Annotated[
        Path,
        typer.Option(
            metavar="POLICY.onnx",
            help="The policy file to write. One that is there already is kept as POLICY.onnx.old.",
        ),
    ],
    params: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A lab's model, as from `trainer fit`. The paper's by default."
        ),
    ] = None,
    seed: Annotated[
        int,
        typer.Option(min=0, max=2**32, metavar="N", help="The same seed gives the same policy."),
    ] = 0,
    updates: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Gradient steps; 800 by default."),
    ] = None,
) -> None:
    """Train a bench policy on the surrogate and export it. Resumes if interrupted."""
    from controller.files.toml import read_settings
    from sim_plant.parameters import Parameters

    parameters = read_settings(Parameters, params) if params else Parameters()
    if out.is_dir() or not out.parent.is_dir() or not os.access(out.parent, os.W_OK):
        raise InputError(f"--out: {out} should be a file in a folder that exists and is writable")

    from trainer.bench import training
    from trainer.bench.export import export_bench_policy
    from trainer.evaluation.report import score_table
    from trainer.evaluation.scoring import Evaluation

    recipe = training.Recipe(seed=seed)
    recipe = recipe if updates is None else replace(recipe, updates=updates)
    log.info("Training on %s", params or "the paper's strains")
    checkpoint = out.with_name(out.name + ".checkpoint")
    with progress_bar() as bar:
        task = bar.add_task("preparing", total=recipe.updates)

        def show(done: int, mean_return: float) -> None:
            bar.update(task, completed=done, description=f"return {mean_return:.3f}")
            if done % 100 == 0:
                log.info(
                    "update %d of %d: return %.3f of the most possible",
                    done,
                    recipe.updates,
                    mean_return,
                )

        network = training.train(parameters, recipe, checkpoint, show)
    if out.exists():
        log.info("The earlier %s is kept as %s", out, shutil.copyfile(out, f"{out}.old"))
    export_bench_policy(network, parameters, recipe, out)
    checkpoint.unlink(missing_ok=True)
    console.print(f"Wrote {out}. A quick look; `trainer evaluate` scores it in full:")
    evaluation = Evaluation.of(out, _SCORED_EPISODES, first_seed=_SCORED_FIRST_SEED)
    console.print(score_table(list(evaluation.scores(_SCORED_ROWS, ["policy"], workers=1))))
