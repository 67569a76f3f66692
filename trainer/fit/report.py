"""What a fit found, what it could not, and how far to trust it, in words."""

import textwrap
from collections.abc import Iterator

import numpy as np

from sim_plant.parameters import PLACE, VECTOR_NAMES
from trainer.fit.estimate import (
    FORECAST_H,
    HELD_OUT_SHARE,
    MOST_GLUCOSE_SHARE,
    Fit,
    held_out_errors,
)
from trainer.fit.growth import PLACES
from trainer.fit.identifiability import RESPONSE

_POOR_DRIFT_SD = 0.03
_SETTINGS = (VECTOR_NAMES[PLACE.dilution], VECTOR_NAMES[PLACE.feed_glucose])


def describe(fit: Fit) -> str:
    parts = (_values(fit), _unidentified(fit), _errors(fit), _caveats(fit))
    return "\n\n".join(text for part in parts if (text := "\n".join(part)))


def _values(fit: Fit) -> Iterator[str]:
    if fit.free.any():
        yield f"{'parameter':32} {'prior':>8} {'fitted':>8}   95 % interval"
    for place, log_sd in zip(PLACES[fit.free], fit.log_sd[fit.free], strict=True):
        value, prior = fit.vector[place], fit.problem.prior[place]
        low, high = value * np.exp([-1.96 * log_sd, 1.96 * log_sd])
        yield f"{VECTOR_NAMES[place]:32} {prior:8.4g} {value:8.4g}   {low:.3g} to {high:.3g}"


def _unidentified(fit: Fit) -> Iterator[str]:
    for strain in range(2):
        if not fit.free[strain, RESPONSE].all():
            extent = "in full" if fit.free[strain].sum() > 1 else "from these data"
            yield (
                f"The light response of strain {strain + 1} cannot be identified {extent}: "
                f"{_reason(fit, strain)}."
            )
    if not fit.free[:, RESPONSE].all():
        yield "`controller run --law identify` makes a run that shows it."
    fitted = {VECTOR_NAMES[place] for place in PLACES[fit.free]}
    names = ", ".join(sorted(set(VECTOR_NAMES) - fitted - set(_SETTINGS)))
    yield textwrap.fill(f"Not identified, and left at the prior: {names}.", 100)


def _reason(fit: Fit, strain: int) -> str:
    colour = ("blue", "red")[strain]
    light = fit.problem.record.light.values[:, strain]
    levels = np.unique(light[np.isfinite(light)])
    if len(levels) < 2:
        return f"they record no change in {colour} light"
    if not fit.problem.joined.any():
        return "no hour with a known light is usable"
    return f"they show too little of its growth in dim, middling and saturating {colour} light"


def _errors(fit: Fit) -> Iterator[str]:
    if not (errors := held_out_errors(fit)):
        yield "No readings under a known light are left to hold out."
        return
    yield (
        f"Held-out RMS error (the last {HELD_OUT_SHARE:.0%} of each source, "
        f"simulated {FORECAST_H} h at a time):"
    )
    for quantity, pair in errors.items():
        ours, prior = (
            f"{error:.3f}" if quantity == "fraction" else f"{error:.1%}" for error in pair
        )
        yield f"  {quantity:9} {ours} fitted, {prior} with the prior"


def _caveats(fit: Fit) -> Iterator[str]:
    if fit.outliers.any():
        yield f"Passed over {fit.outliers.sum()} of {len(fit.outliers)} readings as outliers."
    if fit.starved.any():
        yield (
            f"Left out {fit.starved.sum()} h in which the culture took over "
            f"{MOST_GLUCOSE_SHARE:.0%} of the feed's glucose, so that light did not set its growth."
        )
    if fit.free.any() and fit.problem.drift_sd > _POOR_DRIFT_SD:
        yield (
            f"The fit is poor: it misses growth by {fit.problem.drift_sd:.0%} an hour. Check "
            f"dilution_per_h ({fit.problem.prior[PLACE.dilution]:g}), the light calibration and "
            "the feed's glucose."
        )
