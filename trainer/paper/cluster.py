"""Runs trials on a Dask cluster, whose scheduler gives a lost worker's trials to another."""

# Dask's client has no annotations.
# mypy: allow-untyped-calls

import contextlib
import logging
from collections.abc import Generator, Mapping
from typing import Any

import distributed

from controller.errors import FaultError, InputError
from trainer.paper.trial import Result, Trial, run_trial

Finished = Generator[tuple[str, Result], None, None]
"""Each trial's key and result, as it comes."""

RESUME_HINT = "finished trials are kept, so run the same command to resume"
_CONNECT_TIMEOUT_S = 10
_log = logging.getLogger(__name__)


class _Client(distributed.Client):
    def start(self, **options: Any) -> None:
        # Left to the garbage collector, a client that never connected hangs, then prints a trace.
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            super().start(**options)
            on_failure.pop_all()


def on_cluster(trials: Mapping[str, Trial], scheduler: str) -> Finished:
    try:
        client = _Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"--scheduler {scheduler}: not a Dask address: {error}") from error
    except OSError as error:
        raise FaultError(f"no Dask scheduler answers at {scheduler}") from error
    with contextlib.closing(client):
        if not client.nthreads():
            _log.warning("the cluster has no workers yet; waiting for one")
        jobs = {client.submit(run_trial, t, key=f"trial-{key}"): key for key, t in trials.items()}
        try:
            for job in distributed.as_completed(jobs, loop=client.loop):
                yield jobs[job], job.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise FaultError(f"the cluster lost a trial: {error}; {RESUME_HINT}") from error
