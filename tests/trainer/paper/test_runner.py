import dataclasses
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import psutil
import pytest
import torch

from controller.errors import FaultError, InputError
from sim_plant.parameters import Parameters
from tests.trainer.paper.small import outcomes, small_trial
from tests.waiting import wait_until
from trainer.paper.experiments import Experiment
from trainer.paper.runner import run_trials
from trainer.paper.tasks import Task
from trainer.paper.trial import run_trial
from trainer.returns import quadratic_return

TRIALS = [small_trial(seed, name) for seed in (1, 2) for name in ("qc", "tr_beta_9")]


def with_return(trial, function):
    return dataclasses.replace(trial, experiment=Experiment("own", function))


def stalling_once(marker):
    """The quadratic return. The first other process to call it leaves its id, and hangs."""
    own_pid = os.getpid()

    def function(error):
        if os.getpid() != own_pid and not marker.exists():
            marker.with_suffix(".draft").write_text(str(os.getpid()))
            marker.with_suffix(".draft").rename(marker)
            time.sleep(600)
        return quadratic_return(error)

    return function


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return outcomes(run_trials(TRIALS, tmp_path_factory.mktemp("local"), workers=1))


@pytest.fixture(autouse=True)
def _workers_have_no_compiler(local, monkeypatch):
    """They start sooner, and must still match `local`, which ran compiled."""
    monkeypatch.setenv("CC", "false")


def test_seeds_and_returns_give_different_results(local):
    assert len({result["naae"] for result in local}) == len(TRIALS)


def test_a_result_does_not_depend_on_torchs_threads_which_are_left_as_they_were():
    before, results = torch.get_num_threads(), []
    try:
        for threads in (1, 3):
            torch.set_num_threads(threads)
            results += outcomes([run_trial(small_trial(episodes=500))])
            assert torch.get_num_threads() == threads
    finally:
        torch.set_num_threads(before)
    assert results[0] == results[1]


def test_worker_processes_give_the_same_results(local, tmp_path):
    trials = [with_return(TRIALS[0], lambda error: quadratic_return(error)), *TRIALS[1:]]
    assert outcomes(run_trials(trials, tmp_path, workers=2)) == local


def test_an_interrupted_sweep_resumes_with_the_trials_that_are_missing(local, tmp_path, caplog):
    def interrupt(error):
        if len(error) == TRIALS[0].method.episodes:
            raise KeyboardInterrupt
        return quadratic_return(error)

    with pytest.raises(KeyboardInterrupt):
        run_trials([*TRIALS[:2], with_return(TRIALS[2], interrupt), TRIALS[3]], tmp_path, workers=1)
    kept, damaged = sorted((tmp_path / "trials").iterdir())
    damaged.write_text('{"naae": 0.')
    content = kept.read_bytes()

    assert outcomes(run_trials(TRIALS, tmp_path, workers=1)) == local
    assert kept.read_bytes() == content, "its CPU time would differ had it run again"
    assert "damaged" in caplog.text


def test_anything_that_changes_a_result_changes_its_key():
    trial = small_trial()
    others = [
        small_trial(seed=2),
        small_trial(scaling="none"),
        dataclasses.replace(trial, task=Task(case=2)),
        dataclasses.replace(trial, parameters=Parameters(dilution_per_h=0.1)),
        with_return(trial, lambda error: -error.abs().sum(dim=(1, 2))),
        with_return(trial, lambda error: -error.abs().clamp(max=5).sum(dim=(1, 2))),
    ]
    assert len({trial.key(), *(other.key() for other in others)}) == 1 + len(others)
    assert small_trial().key() == trial.key()


def test_a_dead_local_worker_is_a_fault_that_says_how_to_go_on(tmp_path):
    own_pid = os.getpid()

    def fatal(error):
        return quadratic_return(error) if os.getpid() == own_pid else os._exit(1)

    with pytest.raises(FaultError, match="resume"):
        run_trials([with_return(trial, fatal) for trial in TRIALS], tmp_path, workers=2)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_local_workers_end_with_their_sweep(tmp_path, number):
    marker = tmp_path / "pid"
    script = (
        f"from {__name__} import *; signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"function = stalling_once(Path({str(marker)!r}));"
        f"run_trials([with_return(t, function) for t in TRIALS], Path({str(tmp_path)!r}), 2)"
    )
    root = Path(__file__).parents[3]
    with subprocess.Popen([sys.executable, "-c", script], cwd=root) as sweep:
        try:
            wait_until(marker.exists, "a trial to start", 300)
            worker = psutil.Process(int(marker.read_text()))
            sweep.send_signal(number)
            sweep.wait(120)
        finally:
            sweep.kill()

    def has_ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(has_ended, "the worker to end", 60)


def test_a_cluster_gives_the_local_results_although_a_worker_is_killed(local, tmp_path):
    marker, loopback = tmp_path / "pid", "127.0.0.1"
    trials = [with_return(TRIALS[0], stalling_once(marker)), *TRIALS[1:]]
    cluster = distributed.LocalCluster(
        n_workers=0,
        host=loopback,
        protocol="tcp",
        processes=True,
        dashboard_address=f"{loopback}:0",
        scheduler_kwargs={"dashboard": False},
    )
    command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
    command += ["--host", loopback, "--dashboard-address", f"{loopback}:0", "--no-dashboard"]
    command += ["--no-nanny", "--nthreads", "2", "--local-directory", str(tmp_path)]
    with ThreadPoolExecutor(1) as thread, cluster:
        workers = {process.pid: process for process in map(subprocess.Popen, [command] * 2)}
        try:
            sweep = thread.submit(run_trials, trials, tmp_path, None, cluster.scheduler_address)
            wait_until(lambda: marker.exists() or sweep.done(), "a trial to start", 300)
            workers[int(marker.read_text())].kill()
            assert outcomes(sweep.result(300)) == local
        finally:
            for process in workers.values():
                process.kill()
                process.wait()


def test_a_scheduler_address_of_the_wrong_form_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a Dask address"):
        run_trials(TRIALS, tmp_path, scheduler="tcp://127.0.0.1:port")
