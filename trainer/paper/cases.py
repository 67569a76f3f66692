"""The eight rows of the paper's table: what to train, and the report that sets ours beside it."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.files.text import write_atomically
from controller.policy_file import PolicyInfo
from controller.terminal import progress_bar
from sim_plant.parameters import Parameters
from trainer.export import export_policy
from trainer.paper.episodes import cvodes_step, roll_out
from trainer.paper.experiments import QUADRATIC, named_experiment
from trainer.paper.figures import draw_runs
from trainer.paper.metrics import NegativeScaling
from trainer.paper.study import Row, Study, markdown_table, over_seeds, result_row, write_rows
from trainer.paper.tasks import Sinusoid, Task
from trainer.paper.trial import Result, Trial, trained_policy


class Published(NamedTuple):
    """The NAAE of each return, and the saturation return that the paper shows for the task."""

    saturation: float
    quadratic: float
    experiment: str = "1_sr_1_tr_beta_27"


PAPER_TABLE = {
    Task(case=1, setpoint=(1, 6)): Published(0.394, 0.450, "1_sr_3_tr_beta_9"),
    Task(case=1, setpoint=(2, 5)): Published(0.393, 0.444, "1_sr_2_tr_beta_27"),
    Task(case=1, setpoint=(3, 4)): Published(0.391, 0.468),
    Task(case=1, setpoint=(3.5, 3.5)): Published(0.394, 0.446),
    Task(case=2, sinusoid=Sinusoid(phi=0.5)): Published(0.007, 1.467),
    Task(case=2, sinusoid=Sinusoid(phi=0.7)): Published(0.009, 1.465),
    Task(case=3, setpoint=(3, 4)): Published(0.430, 0.506),
    Task(case=4, sinusoid=Sinusoid(phi=0.7)): Published(0.032, 1.465),
}


def plan(
    cases: Collection[int], seeds: Iterable[int], study: Study, parameters: Parameters
) -> list[Trial]:
    """Pairs of trials that differ in their return alone: the saturation one, then the quadratic."""
    return [
        Trial(task, named_experiment(name, study.weights), seed, study.method, parameters)
        for seed in dict.fromkeys(seeds)
        for task, published in PAPER_TABLE.items()
        if task.case in cases
        for name in (published.experiment, QUADRATIC)
    ]


def report(
    trials: Sequence[Trial],
    results: Sequence[Result],
    out: Path,
    negative_scaling: NegativeScaling = "min-max",
) -> str:
    """Write the policies, figures, results.json and table.md of a `plan`. Gives the table."""
    runs = list(zip(trials, results, strict=True))
    rows = []
    for folder in ("policies", "figures"):
        (out / folder).mkdir(exist_ok=True)
    with progress_bar() as bar:
        for trial, result in bar.track(runs, description="Exporting"):
            row = result_row(trial, result, negative_scaling)
            row["paper_naae"] = getattr(PAPER_TABLE[trial.task], row["return"])
            row["policy"] = f"policies/{trial.task.slug}_{row['return']}_seed{trial.seed}.onnx"
            export(trial, result, out / row["policy"])
            rows.append(row)
        for pair in bar.track(list(zip(runs[::2], runs[1::2], strict=True)), description="Drawing"):
            trial = pair[0][0]
            path = out / "figures" / f"{trial.task.slug}_seed{trial.seed}.png"
            draw_runs(pair, path, negative_scaling)
    write_rows(rows, out)
    table = _table(rows)
    write_atomically(out / "table.md", table.encode())
    return table


def export(trial: Trial, result: Result, path: Path) -> None:
    """Write a trial's policy as ONNX, for `controller run --plant sim --policy`."""
    task, policy, rng = trial.task, trained_policy(trial, result), np.random.default_rng(0)
    episodes = roll_out(policy, cvodes_step, task.draw_plants(trial.parameters, 4, rng), rng)
    info = PolicyInfo(
        kind="paper",
        parameters=trial.parameters,
        trained_range_g_l=(task.reference().min(), task.reference().max()),
        task=task.for_controller(),
        training={
            "experiment": trial.experiment.name,
            "seed": trial.seed,
            **trial.method.model_dump(mode="json"),
            "epochs": len(result.mean_returns),
            "patience": trial.method.patience_for(task),
        },
    )
    export_policy(policy, info, episodes.observations.flatten(end_dim=1), path)


def _table(rows: Sequence[Row]) -> str:
    lines: dict[tuple[str, str], list[str]] = {}
    for case, scenario, family in dict.fromkeys(map(_cell, rows)):
        seeds = [row for row in rows if _cell(row) == (case, scenario, family)]
        ours = over_seeds([row["naae"] for row in seeds])
        lines.setdefault((case, scenario), []).extend([f"{seeds[0]['paper_naae']:.3f}", ours])
    header = ("Case", "Scenario", "Saturation: paper", "ours", "Quadratic: paper", "ours")
    return (
        f"NAAE of the sampled policy on CVODES, with scaling {rows[0]['scaling']}. "
        "Over seeds: median (range).\n\n"
        + markdown_table(header, ([*task, *figures] for task, figures in lines.items()))
    )


def _cell(row: Row) -> tuple[str, str, str]:
    return str(row["case"]), row["scenario"], row["return"]
