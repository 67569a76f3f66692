"""The fit against the data, a column for each source."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sim_plant.arrays import Array
from trainer.fit.estimate import FORECAST_H, Fit, forecast
from trainer.fit.record import QUANTITIES
from trainer.fit.shooting import Mask, show

_MOST_SOURCES = 8
_LIGHTS = (("blue (W/m²)", "#0072b2"), ("red (µW/cm²)", "#d55e00"))


def plot_png(fit: Fit, names: Sequence[str]) -> bytes:
    record = fit.problem.record
    shifts = {"prior": 0 * fit.point.shift, "fitted": fit.point.shift}
    curves = {label: show(record, forecast(fit, shift))[0] for label, shift in shifts.items()}
    quantities = np.unique(record.quantity)
    heights = [2] * len(quantities) + [1, 1]
    names = names[:_MOST_SOURCES]
    figure = Figure(figsize=(4 + 7 * len(names), 1.2 * sum(heights) + 1), layout="constrained")
    grid = figure.subplots(
        len(heights), len(names), sharex="col", squeeze=False, height_ratios=heights
    )
    for column, name, (start_h, end_h) in zip(grid.T, names, record.spans_h, strict=False):
        here = (start_h <= record.time_h) & (record.time_h <= end_h)
        for axes, quantity in zip(column, quantities, strict=False):
            _readings(axes, fit, here & (record.quantity == quantity), start_h, curves)
            unit = "" if QUANTITIES[quantity] == "fraction" else " (g/L)"
            axes.set_ylabel(QUANTITIES[quantity] + unit)
        changes = (start_h <= record.light.time_h) & (record.light.time_h <= end_h + 1)
        for axes, light, (label, colour) in zip(
            column[-2:], record.light.values[changes].T, _LIGHTS, strict=True
        ):
            axes.step(record.light.time_h[changes] - start_h, light, where="post", color=colour)
            axes.set_ylabel(label)
        column[0].set_title(name, parse_math=False)
        column[-1].set_xlabel("time (h)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(image := io.BytesIO(), format="png", dpi=110)
    return image.getvalue()


def _readings(axes: Axes, fit: Fit, rows: Mask, start_h: float, curves: dict[str, Array]) -> None:
    record = fit.problem.record
    time_h = record.time_h - start_h
    is_fraction = record.quantity == QUANTITIES.index("fraction")
    values = np.where(is_fraction, record.value, np.exp(record.value))
    kept = rows & ~fit.outliers
    axes.plot(time_h[kept], values[kept], ".", color="black", markersize=4, label="readings")
    rows = rows & fit.problem.counted
    breaks = np.flatnonzero(np.diff(record.hour[rows] // FORECAST_H)) + 1
    for (label, curve), colour in zip(curves.items(), ("0.75", "#009e73"), strict=True):
        shown = np.where(is_fraction, curve, np.exp(curve))
        x, y = (np.insert(each[rows], breaks, np.nan) for each in (time_h, shown))
        axes.plot(x, y, color=colour, zorder=1, label=f"{label}, {FORECAST_H} h at a time")
