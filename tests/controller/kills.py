"""Kills a run again and again, and checks its journal after every kill."""

import random
import subprocess
import time

from controller.journal.reader import NoRunError
from tests.controller.runs import CONTROLLER, Record, assert_alike, controller


def committed(run_dir):
    try:
        return Record.of(run_dir)
    except NoRunError:
        return Record([], [], [], [])


def kill_repeatedly(folder, kills, seed):
    """Returns the periods in all, and how many of the kills came after new rows."""
    rng, run_dir, before, advances = random.Random(seed), folder / "killed", committed(folder), 0
    flags = ["run", "--plant", "sim", "--scenario", "hold", "--seed", "4", "--run-dir"]
    for _ in range(kills):
        command = [*CONTROLLER, *flags, run_dir, "--hours", "1e6", "--speed", "300000"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            # From this line on, the process opens the journal, resumes and runs.
            assert process.stdout.readline().startswith(b"Running")
            time.sleep(rng.uniform(0, 1.2))
            assert process.poll() is None
            process.kill()
        after = committed(run_dir)
        for table in "periods", "events", "readings":
            old = getattr(before, table)
            assert getattr(after, table)[: len(old)] == old, f"committed {table} were lost"
        advances += len(after.periods) > len(before.periods)
        before = after

    hours = len(before.periods) + 5
    for name in "killed", "undisturbed":
        assert controller(*flags, folder / name, "--hours", hours).returncode == 0
    killed, undisturbed = Record.of(run_dir), Record.of(folder / "undisturbed")
    assert [row.time_h for row in killed.periods] == list(range(hours + 1))
    assert len(killed.readings) == len(set(killed.readings)) == 2 * (hours + 1)
    assert_alike(killed.periods, undisturbed.periods, 1e-3)
    return hours + 1, advances
