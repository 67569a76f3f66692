"""A sweep over returns and references, ranked by the paper's sum of two ranks."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean
from typing import Annotated

from pydantic import AfterValidator, Field

from controller.files.text import write_atomically
from sim_plant.parameters import Parameters
from trainer.paper.cases import PAPER_TABLE
from trainer.paper.experiments import PAPER_EXPERIMENTS, named_experiment
from trainer.paper.figures import draw_ranking
from trainer.paper.metrics import NegativeScaling, rank_sum
from trainer.paper.study import Row, Study, markdown_table, over_seeds, result_row, write_rows
from trainer.paper.tasks import Task
from trainer.paper.trial import Result, Trial

ExperimentName = Annotated[str, AfterValidator(lambda name: named_experiment(name).name)]


class Grid(Study):
    """Every return is tried on every task. The defaults are the paper's 52 configurations."""

    returns: tuple[ExperimentName, ...] = Field(PAPER_EXPERIMENTS, min_length=1, max_length=200)
    tasks: tuple[Task, ...] = Field(
        tuple(task for task in PAPER_TABLE if task.case == 1), min_length=1, max_length=24
    )


def plan(grid: Grid, seeds: Iterable[int], parameters: Parameters) -> list[Trial]:
    return [
        Trial(task, named_experiment(name, grid.weights), seed, grid.method, parameters)
        for seed in dict.fromkeys(seeds)
        for task in dict.fromkeys(grid.tasks)
        for name in dict.fromkeys(grid.returns)
    ]


def report(
    trials: Sequence[Trial],
    results: Sequence[Result],
    out: Path,
    negative_scaling: NegativeScaling = "min-max",
) -> str:
    """Write results.json, ranking.md and ranking.png. Gives the tables.

    Returns are ranked for each task and seed, and then ordered by their mean rank sum.
    """
    rows = [result_row(*run, negative_scaling) for run in zip(trials, results, strict=True)]
    contests = defaultdict(list)
    for trial, row in zip(trials, rows, strict=True):
        contests[trial.task, trial.seed].append(row)
    by_task: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for rivals in contests.values():
        sums = rank_sum([row["naae_of_mean"] for row in rivals], [row["nauc"] for row in rivals])
        for row, total in zip(rivals, sums.tolist(), strict=True):
            row["rank_sum"] = total
            by_task[f"Case {row['case']}, {row['scenario']}"][row["experiment"]].append(row)
    ranked = {title: sorted(runs.values(), key=_mean_rank_sum) for title, runs in by_task.items()}

    write_rows(rows, out)
    draw_ranking(ranked, out / "ranking.png")
    tables = "\n".join(f"{title}\n\n{_table(runs)}" for title, runs in ranked.items())
    write_atomically(out / "ranking.md", tables.encode())
    return tables


def _mean_rank_sum(seeds: Sequence[Row]) -> float:
    return fmean(row["rank_sum"] for row in seeds)


def _table(ranked: Sequence[Sequence[Row]]) -> str:
    lines = (
        [
            seeds[0]["experiment"],
            f"{_mean_rank_sum(seeds):.1f}",
            over_seeds([row["naae_of_mean"] for row in seeds]),
            over_seeds([row["nauc"] for row in seeds], decimals=3),
        ]
        for seeds in ranked
    )
    return markdown_table(("Return", "Rank sum", "NAAE of the mean", "NAUC"), lines)
