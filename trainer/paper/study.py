"""What the table and the sweep share: their settings, their rows of results and their tables."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from controller.files.text import write_atomically
from sim_plant.settings import Settings
from trainer.paper.experiments import Weights
from trainer.paper.metrics import NegativeScaling, nauc
from trainer.paper.reinforce import Method
from trainer.paper.trial import Result, Trial

Row = dict[str, Any]


class Study(Settings):
    format_version: Literal[1] = 1
    method: Method = Field(default_factory=Method)
    weights: Weights = Field(default_factory=Weights)
    negative_scaling: NegativeScaling = "min-max"


def result_row(trial: Trial, result: Result, negative_scaling: NegativeScaling) -> Row:
    return {
        "format_version": 1,
        "case": trial.task.case,
        "scenario": trial.task.label,
        "return": trial.experiment.family,
        "experiment": trial.experiment.name,
        "scaling": trial.method.scaling,
        "seed": trial.seed,
        **result.model_dump(include={"naae", "naae_std", "naae_of_mean", "naae_mean_action"}),
        "nauc": nauc(result.mean_returns, negative_scaling),
        "epochs": len(result.mean_returns),
        "best_epoch": int(np.argmax(result.mean_returns)),
        "cpu_s": result.cpu_s,
    }


def write_rows(rows: Sequence[Row], out: Path) -> None:
    write_atomically(out / "results.json", json.dumps(rows, indent=1).encode() + b"\n")


def over_seeds(values: Sequence[float], decimals: int = 4) -> str:
    """The median, and the range if there is one."""
    median, least, most = (f"{f(values):.{decimals}f}" for f in (np.median, np.min, np.max))
    return f"{median} ({least} to {most})" if len(values) > 1 else median


def markdown_table(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    """Padded, so that it reads on a terminal too."""
    cells = [[cell.replace("|", r"\|") for cell in line] for line in (header, *lines)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in cells)
