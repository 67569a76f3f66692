"""What a replay showed, in words and as CSV."""

import io
from collections.abc import Iterator

import numpy as np

from controller.calibration.sensors import SensorSettings
from controller.log_sensors import DENSE_INTERVAL_H, measured_noise, noise_text, usual_interval_h
from controller.logs import Log, Series
from controller.replay import Replay

_GAP_INTERVALS = 2.5
_GROWTH_SPAN_H = 1.0
_MOST_LISTED = 5


def describe(log: Log, sensors: SensorSettings, replay: Replay, separable: bool) -> str:
    lines = []
    for quantity, series in log.readings.items():
        lines.append(f"{quantity}: {len(series.values):,} readings")
        lines += [f"  {name:9} {text}" for name, text in _quality(quantity, series)]
        if measures := sensors.measures(quantity):
            lines.append(f"  {'rejected':9} {_rejected(quantity, measures, series, replay)}")
    lines += ["", "estimate:", *(f"  {name:9} {text}" for name, text in _growth(replay, separable))]
    return "\n".join(lines)


def as_csv(replay: Replay) -> str:
    total_g_l = replay.biomass_g_l.sum(axis=1)
    rows = np.column_stack([replay.time_h, replay.biomass_g_l, total_g_l, replay.log_biomass_sd])
    header = "time_h,b1_estimate,b2_estimate,total_estimate,b1_log_sd,b2_log_sd"
    np.savetxt(
        text := io.StringIO(), rows, ["%.10g"] + ["%.6g"] * 5, ",", header=header, comments=""
    )
    return text.getvalue()


def _quality(quantity: str, series: Series) -> Iterator[tuple[str, str]]:
    if (interval_h := usual_interval_h(series)) is None:
        return
    first_h, last_h = series.time_h[[0, -1]]
    yield "rate", f"one every {_duration(interval_h)}, from {first_h:.1f} h to {last_h:.1f} h"
    noise = measured_noise(quantity, series)
    if noise is None:
        yield "noise", "too few readings to tell"
    else:
        bound = " at most, as bends in growth add to it" * (interval_h > DENSE_INTERVAL_H)
        yield "noise", noise_text(quantity, noise) + bound
    waits_h = np.diff(series.time_h)
    if gaps := np.count_nonzero(waits_h > _GAP_INTERVALS * interval_h):
        longest = f"{_duration(waits_h.max())} from {series.time_h[waits_h.argmax()]:.2f} h"
        yield "gaps", f"{gaps:,}, the longest {longest}"
    else:
        yield "gaps", "none"


def _rejected(quantity: str, measures: str, series: Series, replay: Replay) -> str:
    parts = []
    if spikes_h := replay.rejected_h.get(measures):
        times = list(dict.fromkeys(f"{time_h:.2f}" for time_h in spikes_h))
        listed = ", ".join(times[:_MOST_LISTED]) + " h" + " and later" * (len(times) > _MOST_LISTED)
        share = len(spikes_h) / len(series.values)
        parts.append(f"{len(spikes_h):,} ({share:.1%}) as spikes in {measures}, at {listed}")
    if count := replay.flagged[quantity, "impossible"]:
        parts.append(f"{count:,} as impossible")
    text = "; ".join(parts) or "none"
    if count := replay.flagged[quantity, "out_of_range"]:
        text += f"; {count:,} outside the valid range counted for less"
    return text


def _growth(replay: Replay, separable: bool) -> Iterator[tuple[str, str]]:
    columns = dict(zip(("b1", "b2"), replay.biomass_g_l.T, strict=True)) if separable else {}
    for name, biomass_g_l in (columns | {"total": replay.biomass_g_l.sum(axis=1)}).items():
        text = f"{biomass_g_l[0]:.3g} to {biomass_g_l[-1]:.3g} g/L"
        ahead = np.searchsorted(replay.time_h, replay.time_h[0] + _GROWTH_SPAN_H - 1e-6)
        if ahead < len(replay.time_h):
            change = np.log(biomass_g_l[ahead:] / biomass_g_l[:-ahead])
            rates = change / (replay.time_h[ahead] - replay.time_h[0])
            least, usual, most = np.percentile(rates, [5, 50, 95])
            text += f"; net growth {usual:+.3f} /h, mostly within {least:+.3f} to {most:+.3f}"
        yield name, text


def _duration(hours: float) -> str:
    if hours < 1.5 / 60:
        return f"{hours * 3600:.3g} s"
    return f"{hours * 60:.3g} min" if hours < 0.99 else f"{hours:.3g} h"
