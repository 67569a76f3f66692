"""Many episodes for each law and row, on the same seeds, with PI tuned for each row first."""

import concurrent.futures
import functools
import itertools
import logging
import math
import multiprocessing
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from scipy import stats

from controller.config import Config, ControlSettings, LawName, PiSettings, SimSettings
from controller.errors import InputError
from controller.plan import make_plan
from controller.policy_file import PolicyFile
from sim_plant.parameters import Parameters
from trainer.evaluation.episode import Outcome, run_episode
from trainer.evaluation.suite import ROWS

log = logging.getLogger(__name__)

FIRST_SEED = 1_000_000
"""Seeds below this are for tuning. Training draws from another stream altogether."""

PI_GRID = tuple(
    PiSettings(proportional=proportional, integral=integral)
    for proportional, integral in itertools.product(
        (0.2, 0.4, 0.6, 0.8, 1.0, 1.2), (0.01, 0.04, 0.1, 0.2, 0.4, 0.7, 1.0)
    )
)
_TUNING_SHARE = 0.06
_LONG_ROW_H = 100
_LONG_ROW_SHARE = 0.15


@dataclass(frozen=True)
class Score:
    scenario: str
    law: str
    episodes: int
    naae: float
    ci95: float
    """Half the width of the mean's 95 % confidence interval."""
    worst_5_percent: float
    """The mean of the worst twentieth of the episodes."""
    decision_us: float
    law_faults: int
    target: float | None
    paper: float | None
    pi_gains: tuple[float, float] | None


@dataclass(frozen=True)
class Evaluation:
    policy: Path
    sha256: str
    plant: Parameters
    episodes: int
    first_seed: int

    @classmethod
    def of(
        cls,
        path: Path,
        episodes: int,
        plant: Parameters | None = None,
        first_seed: int = FIRST_SEED,
    ) -> Self:
        """`plant` is the simulated lab, if that is not the policy's own model."""
        policy = PolicyFile(path)
        if policy.info.kind != "bench":
            raise InputError(
                f"{path}: a paper policy knows one reference; `trainer paper` scores it"
            )
        return cls(path, policy.sha256, plant or policy.info.parameters, episodes, first_seed)

    def scores(
        self, rows: Sequence[str], laws: Sequence[LawName], workers: int = 0
    ) -> Iterator[Score]:
        """With one worker, all runs in this process. With 0, there is one for each core."""
        workers = workers or os.cpu_count() or 1
        pool: concurrent.futures.Executor = concurrent.futures.ThreadPoolExecutor(1)
        if workers > 1:
            pool = concurrent.futures.ProcessPoolExecutor(
                workers, multiprocessing.get_context("spawn")
            )
        try:
            for row in filter(self._is_possible, rows):
                for law in laws:
                    yield self._score(row, law, pool)
        finally:
            pool.shutdown(cancel_futures=True)

    def outcome(self, row: str, control: ControlSettings, seed: int) -> Outcome:
        return run_episode(
            self._config(row, control, seed), _load(self.policy, self.sha256), ROWS[row].scenario
        )

    def _config(self, row: str, control: ControlSettings, seed: int) -> Config:
        plant = ROWS[row].plant(self.plant)
        return Config(plant=SimSettings(seed=seed, params=plant), control=control)

    def _is_possible(self, row: str) -> bool:
        try:
            make_plan(
                self._config(row, ControlSettings(), 0),
                _load(self.policy, self.sha256),
                ROWS[row].scenario,
            )
        except ValueError as error:
            log.warning("%s is left out, as this model cannot run it: %s", row, error)
            return False
        return True

    def _score(self, row: str, law: LawName, pool: concurrent.futures.Executor) -> Score:
        count = self.episodes if ROWS[row].is_random else 1
        if ROWS[row].scenario.hours > _LONG_ROW_H:
            count = math.ceil(count * _LONG_ROW_SHARE)

        def play(control: ControlSettings, seeds: range) -> Iterator[Outcome]:
            return pool.map(functools.partial(self.outcome, row, control), seeds, chunksize=3)

        control = ControlSettings(law=law)
        if law == "pi":
            seeds = range(math.ceil(count * _TUNING_SHARE))
            trials = {gains: play(ControlSettings(law=law, pi=gains), seeds) for gains in PI_GRID}
            best = min(trials, key=lambda gains: sum(outcome.naae for outcome in trials[gains]))
            control = ControlSettings(law=law, pi=best)
        outcomes = np.array(list(play(control, range(self.first_seed, self.first_seed + count))))
        errors, seconds, faults = outcomes.T
        ci95 = stats.t.ppf(0.975, count - 1) * stats.sem(errors) if count > 1 else 0.0
        # Targets and the paper's figures are for the paper's strains.
        papers_lab = self.plant == Parameters()
        known = ROWS[row] if papers_lab else replace(ROWS[row], target=None, paper=None)
        return Score(
            scenario=row,
            law=law,
            episodes=count,
            naae=float(errors.mean()),
            ci95=float(ci95),
            worst_5_percent=float(np.sort(errors)[-math.ceil(count / 20) :].mean()),
            decision_us=float(np.median(seconds) * 1e6),
            law_faults=int(faults.sum()),
            target=known.target,
            paper=known.paper,
            pi_gains=(control.pi.proportional, control.pi.integral) if law == "pi" else None,
        )


@functools.lru_cache(maxsize=1)
def _load(path: Path, sha256: str) -> PolicyFile:
    """Once for each process, since a loaded policy cannot be sent to a worker."""
    if (policy := PolicyFile(path)).sha256 != sha256:
        raise InputError(f"{path}: changed while it was being scored")
    return policy
