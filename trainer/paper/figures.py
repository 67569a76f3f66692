"""The paper's figures: learning and trajectories side by side, and the ranking of returns."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.files.text import write_atomically
from trainer.paper.metrics import NegativeScaling, normalise
from trainer.paper.study import Row
from trainer.paper.tasks import STEP_H, STEPS
from trainer.paper.trial import Band, Result, Trial

_BLUE, _RED, _GREY = "#1f6fb4", "#c8352b", "#444444"
_HOURS = np.arange(STEPS + 1) * STEP_H
_ROWS = ("Normalised return", "Biomass (g/L)", "Growth rate (1/h)", "Blue (W/m²)", "Red (µW/cm²)")


def draw_runs(
    runs: Sequence[tuple[Trial, Result]], path: Path, negative_scaling: NegativeScaling = "min-max"
) -> None:
    """A column for each run of one task. Bands are one standard deviation over episodes."""
    figure = Figure(figsize=(4 * len(runs), 9.5), layout="constrained")
    grid = figure.subplots(len(_ROWS), len(runs), sharey="row", squeeze=False)
    for column, (trial, result) in zip(grid.T, runs, strict=True):
        learning, biomass, growth, *lights = column
        curve = normalise(result.mean_returns, negative_scaling)
        learning.plot(curve, color=_GREY, linewidth=1)
        learning.plot(curve.argmax(), curve.max(), "o", color=_RED, label="best epoch")
        learning.set_title(f"{trial.experiment.name}: NAAE {result.naae:.4f}", parse_math=False)
        learning.set_xlabel("Epoch")
        for strain, colour in enumerate((_BLUE, _RED)):
            _draw_band(biomass, result.biomass_g_l, strain, colour)
            _draw_band(growth, result.growth_per_h, strain, colour)
            _draw_band(lights[strain], result.light, strain, colour)
        biomass.plot(_HOURS, trial.task.reference(), ":", color=_GREY)[0].set_label("reference")
        growth.axhline(trial.parameters.dilution_per_h, ls="--", color=_GREY, label="dilution")
        for axes in column[1:]:
            axes.set_xticks(_HOURS[::3])
        lights[-1].set_xlabel("Time (h)")
    for axes, label in zip(grid[:, 0], _ROWS, strict=True):
        axes.set_ylabel(label)
    lines = {line.get_label(): line for axes in grid[:3, 0] for line in axes.get_lines()}
    named = [line for label, line in lines.items() if not str(label).startswith("_")]
    figure.legend(handles=named, loc="outside lower center", ncols=len(named), frameon=False)
    first = runs[0][0]
    figure.suptitle(f"Case {first.task.case}, {first.task.label}, seed {first.seed}")
    _save(figure, path)


def _draw_band(axes: Axes, band: Band, strain: int, colour: str) -> None:
    mean, deviation = (np.array(values)[:, strain] for values in (band.mean, band.deviation))
    hours = _HOURS
    if len(mean) == STEPS:  # light is held through each step
        hours, mean, deviation = _HOURS.repeat(2)[1:-1], mean.repeat(2), deviation.repeat(2)
    axes.plot(hours, mean, color=colour, label=f"strain {strain + 1}")
    lower = np.maximum(mean - deviation, 0)
    axes.fill_between(hours, lower, mean + deviation, color=colour, alpha=0.2, linewidth=0)


def draw_ranking(ranked: Mapping[str, Sequence[Sequence[Row]]], path: Path) -> None:
    """A panel for each task, a bar for each return and a dot for each seed."""
    columns = min(len(ranked), 2)
    lines = -(-len(ranked) // columns)
    height_in = 1 + 0.2 * max(map(len, ranked.values()))
    figure = Figure(figsize=(5 * columns, min(height_in * lines, 300)), layout="constrained")
    for place, (title, experiments) in enumerate(ranked.items(), start=1):
        axes = figure.add_subplot(lines, columns, place)
        for index, seeds in enumerate(experiments):
            sums = [row["rank_sum"] for row in seeds]
            colour = _RED if seeds[0]["return"] == "quadratic" else _BLUE
            axes.barh(index, np.mean(sums), color=colour, alpha=0.6)
            axes.plot(sums, [index] * len(sums), ".", color=_GREY)
        names = [seeds[0]["experiment"] for seeds in experiments]
        axes.set_yticks(range(len(names)), names, parse_math=False)
        axes.set(title=title, xlabel="Rank of NAAE + rank of NAUC (lower is better)")
        axes.invert_yaxis()
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    write_atomically(path, image.getvalue())
