"""The control law as a library, for notebooks and for rigs with their own loop."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from controller.errors import InputError
from controller.estimation.estimate import Observation
from controller.estimation.estimator import Estimator, on_grid
from controller.laws.interface import Situation
from controller.laws.policy import PolicyLaw
from controller.policy_file import SHIPPED_POLICY, PolicyFile
from controller.reference import MOST_GLUCOSE_SHARE, refuse_unsupported, warn_if_untrained
from controller.supervision.modes import Mode, Patience, Supervisor
from sim_plant.arrays import Array


class Light(NamedTuple):
    blue_w_m2: float
    red_uw_cm2: float


class Regulator:
    """Call `step` once every `period_h`, and apply the light that it returns until the next."""

    def __init__(self, policy: PolicyFile, noise: float) -> None:
        """Use `load`."""
        if policy.info.kind != "bench":
            raise InputError(f"{policy.path}: a paper policy needs more than biomass")
        if not 0 <= noise <= 1:
            raise InputError(f"noise: should be a relative standard deviation, 0 to 1, not {noise}")
        self._info, self._noise = policy.info, noise
        parameters = policy.info.parameters
        patience = Patience.of(parameters.period_h)
        self._supervisor = Supervisor(PolicyLaw(policy), parameters, parameters.light_max, patience)
        self._estimator = Estimator(parameters, (1.0, 1.0))
        self._glucose_shares = parameters.glucose_share(np.eye(2)).tolist()
        self._steps = 0
        self._last_reading_h = -math.inf
        self._warned = False
        self._mode = Mode.HOLDING
        self._log_biomass: Array | None = None

    @classmethod
    def load(cls, noise: float = 0.03, policy: str | os.PathLike[str] | None = None) -> Self:
        """`noise` is a reading's relative standard deviation. `policy` is a file's path."""
        return cls(PolicyFile(Path(policy or SHIPPED_POLICY)), noise)

    @property
    def period_h(self) -> float:
        return self._info.parameters.period_h

    @property
    def mode(self) -> str:
        """That of the last step: `tracking`, `coasting`, `holding` or `dark`."""
        return self._mode.value

    @property
    def estimate_g_l(self) -> tuple[float, float] | None:
        """(b1, b2) at the last step."""
        if self._log_biomass is None:
            return None
        return math.exp(self._log_biomass[0]), math.exp(self._log_biomass[1])

    def step(self, biomass: Sequence[float | None] | Array | None, reference: ArrayLike) -> Light:
        """The light for the coming period. Bad input raises ValueError, and changes nothing.

        `biomass` is (b1, b2) in g/L. It, or one of the two, is None when no reading came.
        `reference` has a row of (b1, b2) for now and for each period ahead; its last row holds.
        """
        measured, rows = _measured(biomass), self._rows(reference)
        time_h = on_grid(self._steps * self.period_h)
        if not self._steps:
            self._estimator.guess(rows[0])
        self._steps += 1
        for quantity, value in measured.items():
            self._estimator.observe(Observation(time_h, quantity, value, self._noise))
            self._last_reading_h = time_h
        estimate = self._estimator.estimate(time_h)
        self._estimator.take_rejected()
        situation = Situation(time_h, estimate, rows, measured)
        light, self._mode, *_ = self._supervisor.decide(situation, time_h - self._last_reading_h)
        applied = Light(*light.tolist())
        self._estimator.illuminate(time_h, applied)
        self._log_biomass = estimate.log_biomass
        return applied

    def _rows(self, reference: ArrayLike) -> Array:
        try:
            given = np.array(reference, dtype=float, ndmin=2)
        except (TypeError, ValueError) as error:
            raise InputError("reference: should be rows of (b1, b2)") from error
        if given.ndim != 2 or given.shape[1] != 2 or not len(given):
            raise InputError("reference: should be rows of (b1, b2)")
        length = self._info.preview_periods + 1
        rows = given[:length]
        if len(rows) < length:
            rows = rows.take(range(length), axis=0, mode="clip")
        # A quick look in plain floats. Only a doubtful row is worth NumPy's overhead.
        (least, most), (share1, share2) = self._info.trained_range_g_l, self._glucose_shares
        for b1, b2 in rows.tolist():
            usual = least <= b1 <= most and least <= b2 <= most
            if not usual or b1 * share1 + b2 * share2 > MOST_GLUCOSE_SHARE:
                self._check(rows)
                break
        return rows

    def _check(self, rows: Array) -> None:
        if not 0 < rows.min() <= rows.max() < math.inf:
            raise InputError("reference: biomass should be finite and above 0")
        refuse_unsupported(rows, self._info.parameters)
        self._warned = self._warned or warn_if_untrained(rows, self._info.trained_range_g_l)


def _measured(biomass: Sequence[float | None] | Array | None) -> dict[str, float]:
    try:
        b1, b2 = (None, None) if biomass is None else biomass
        strains = ("b1", b1), ("b2", b2)
        return {name: float(b) for name, b in strains if b is not None and math.isfinite(b)}
    except (TypeError, ValueError) as error:
        raise InputError("biomass: should be (b1, b2) in g/L, or None") from error
