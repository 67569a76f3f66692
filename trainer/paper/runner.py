"""Runs trials on this computer's cores or on a Dask cluster, and keeps each as it finishes."""

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from pathlib import Path

import cloudpickle  # type: ignore[import-untyped]
from dask.system import CPU_COUNT
from pydantic import ValidationError

from controller.errors import FaultError, InputError
from controller.files.text import write_atomically
from controller.terminal import progress_bar
from trainer.paper.cluster import RESUME_HINT, Finished, on_cluster
from trainer.paper.trial import Result, Trial, run_trial

_log = logging.getLogger(__name__)


def run_trials(
    trials: Sequence[Trial], out: Path, workers: int | None = None, scheduler: str | None = None
) -> list[Result]:
    """A result for each trial, in order. Those already kept in `out` are not run again."""
    if workers and scheduler:
        raise InputError("--workers counts local processes, and cannot be used with --scheduler")
    keys = [trial.key() for trial in trials]
    folder = out / "trials"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot hold the results: {error.strerror}") from error
    results = {key: kept for key in keys if (kept := _load(folder / f"{key}.json"))}
    waiting = {key: trial for key, trial in zip(keys, trials, strict=True) if key not in results}
    _log.info("%d trials to run, %d kept from before", len(waiting), len(results))
    if waiting:
        run = on_cluster(waiting, scheduler) if scheduler else _on_cores(waiting, workers)
        with contextlib.closing(run), progress_bar() as bar:
            for key, result in bar.track(run, len(waiting), description="Training"):
                write_atomically(folder / f"{key}.json", result.model_dump_json().encode())
                results[key] = result
    return [results[key] for key in keys]


def _load(path: Path) -> Result | None:
    try:
        return Result.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValidationError:
        _log.warning("%s is damaged, so its trial runs again", path)
        return None


def _on_cores(trials: Mapping[str, Trial], workers: int | None) -> Finished:
    workers = min(workers or CPU_COUNT, len(trials))
    if workers == 1:
        yield from ((key, run_trial(trial)) for key, trial in trials.items())
        return
    with _process_pool(workers) as pool:
        # Plain pickle cannot send a lambda, or a function from a notebook.
        jobs = {pool.submit(_run_pickled, cloudpickle.dumps(t)): key for key, t in trials.items()}
        yield from ((jobs[job], job.result()) for job in as_completed(jobs))


@contextlib.contextmanager
def _process_pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    """Its workers end with the block or with this process, however that ends."""
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    try:
        with lifeline, ProcessPoolExecutor(workers, context, _hold, (lifeline,)) as pool, held_end:
            yield pool
    except BrokenProcessPool as error:
        raise FaultError(f"a worker process died; {RESUME_HINT}") from error


def _hold(lifeline: Connection) -> None:
    def exit_when_cut() -> None:
        with contextlib.suppress(OSError):
            lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_when_cut, daemon=True).start()


def _run_pickled(trial: bytes) -> Result:
    return run_trial(cloudpickle.loads(trial))
