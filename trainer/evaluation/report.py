"""Scores as a table, as JSON and as a plot."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from rich import box
from rich.table import Table

from trainer.evaluation.scoring import Evaluation, Score

_MARKS = {"policy": ("#0072B2", "o"), "pi": ("#E69F00", "s"), "mpc": ("#009E73", "^")}


def score_table(scores: Sequence[Score]) -> Table:
    table = Table("scenario", "law", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.caption = (
        "NAAE is the mean relative error, and µs a decision's time. "
        "Targets are for the paper's strains."
    )
    for heading in ("episodes", "NAAE", "± 95 %", "worst 5 %", "µs", "target"):
        table.add_column(heading, justify="right")
    for score in scores:
        verdict = ""
        if score.target and score.law == "policy":
            verdict = f"{'met' if score.naae <= score.target else 'MISSED'} {score.target:.3f}"
        figures = (f"{value:.4f}" for value in (score.naae, score.ci95, score.worst_5_percent))
        microseconds = f"{score.decision_us:.0f}"
        table.add_row(
            score.scenario, score.law, str(score.episodes), *figures, microseconds, verdict
        )
    return table


def write_report(evaluation: Evaluation, scores: Sequence[Score], folder: Path) -> None:
    from matplotlib.figure import Figure

    results = {
        "format_version": 1,
        "policy_sha256": evaluation.sha256,
        "first_seed": evaluation.first_seed,
        "plant": evaluation.plant.model_dump(mode="json"),
        "scores": [asdict(score) for score in scores],
    }
    (folder / "scores.json").write_text(json.dumps(results, indent=1) + "\n")

    rows = list(dict.fromkeys(score.scenario for score in scores))
    figure = Figure(figsize=(7, 1.5 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for offset, (law, (colour, marker)) in enumerate(_MARKS.items(), start=-1):
        if own := [score for score in scores if score.law == law]:
            places = [rows.index(score.scenario) + 0.2 * offset for score in own]
            means, widths = [score.naae for score in own], [score.ci95 for score in own]
            axes.errorbar(means, places, xerr=widths, fmt=marker, ms=4, color=colour, label=law)
    if targets := {rows.index(score.scenario): score.target for score in scores if score.target}:
        axes.plot(list(targets.values()), list(targets), "k|", ms=14, label="target")
    axes.set(xscale="log", xlabel="NAAE, with its 95 % confidence interval (lower is better)")
    axes.set_yticks(range(len(rows)), rows)
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(folder / "scores.png", dpi=120)
