"""The long trials, too slow for every commit: `python -m tests.soak`. Exits 1 if one fails."""

import itertools
import logging
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from controller.journal.reader import read_journal
from controller.session import run_session
from drivers.clock import VirtualClock
from drivers.interface import Levels
from sim_plant.model import ESTABLISHED
from sim_plant.reactor import integrate
from tests.controller.kills import kill_repeatedly
from tests.controller.runs import CONTROLLER, FaultyPlant, plan_for, setting
from tests.controller.test_faults import HEALTHY, SILENT, changing, dilute, only

HOURS, KILLS = 10_000, 100
LIGHT = {"blue": {"full_scale": "10 W/m2", "max": "6 W/m2"}, "lease_s": 3600}
LIMITS = (6.0, 5.0)
FAULTS = (
    SILENT,
    only("total"),
    changing("total", lambda value: 10 * value),
    changing("fraction", lambda _: 0.4),
    setting(link_up=False),
    setting(wiring=lambda levels: Levels(0, levels.red)),
    setting(wiring=lambda levels: Levels(*levels[::-1])),
    setting(wiring=lambda levels: Levels(0.6 * levels.blue, 0.6 * levels.red)),
    lambda plant: plant.reboot(),
    dilute,
)


def soak(run_dir):
    rng, script, marks = random.Random(0), [], []
    for start_h in range(50, HOURS - 50, 100):
        began_h = start_h + rng.uniform(0, 20)
        script += [(began_h, rng.choice(FAULTS)), (began_h + rng.uniform(0.1, 15), HEALTHY)]

    def mark(plant):
        """A fixed job is timed beside the loop, so that a change in the machine's pace cancels."""
        began_s = time.process_time()
        for _ in range(5):
            integrate(ESTABLISHED, (0.2, 0.6), plan.parameters.vector(), 1)
        marks.append((began_s, time.process_time(), psutil.Process().memory_info().rss / 1e6))

    script += [(hour, mark) for hour in range(0, HOURS + 1, 10)]
    script.append((HOURS, lambda plant: signal.raise_signal(signal.SIGTERM)))
    plan, clock = plan_for(2 * HOURS, "cytometry", light=LIGHT), VirtualClock()
    plant = FaultyPlant(plan, clock, script)
    run_session(plan, run_dir, device=(plant, clock))

    costs = [(b[0] - a[1]) / 10 / (b[1] - b[0]) for a, b in itertools.pairwise(marks)]
    early, late = statistics.median(costs[50:250]), statistics.median(costs[-200:])
    early_mb, late_mb = marks[200][2], marks[-1][2]
    with read_journal(run_dir) as journal:
        lights = list(journal.lights())
        periods = list(journal.periods())
    outside = sum(not (0 <= blue <= LIMITS[0] and 0 <= red <= LIMITS[1]) for _, blue, red in lights)
    # Each of these hours comes at least 60 h after a fault.
    errors = [max(abs(p.b1_true / 3 - 1), abs(p.b2_true / 4 - 1)) for p in periods[149:HOURS:100]]
    yield (
        f"{len(errors)} faults; worst error before the next: {max(errors):.3f}",
        max(errors) < 0.15,
    )
    yield (
        f"memory: {early_mb:.1f} MB at 2,000 h, {late_mb:.1f} MB at the end",
        late_mb < early_mb + 3,
    )
    yield (
        f"a period's time over a fixed job's: {early:.2f} early, {late:.2f} late",
        late < 1.2 * early,
    )
    yield f"lights outside their limits: {outside} of {len(lights)}", outside == 0

    began_s = time.monotonic()
    command = [*CONTROLLER, "run", "--run-dir", run_dir, "--speed", "1"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        resumed = any(b"resumed" in line for line in process.stderr)
        resume_s = time.monotonic() - began_s
        process.kill()
    yield f"from the command to a resumed run: {resume_s:.2f} s", resumed and resume_s < 2


def main():
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        results = list(soak(Path(folder, "soak")))
        for line, passed in results:
            print("ok    " if passed else "FAILED", line, flush=True)
        periods, advances = kill_repeatedly(Path(folder), KILLS, seed=1)
    print(f"ok     {KILLS} kills, {advances} after new rows: {periods} rows, none lost or repeated")
    sys.exit(0 if all(passed for _, passed in results) else 1)


if __name__ == "__main__":
    main()
