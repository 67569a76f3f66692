"""Real runs, dashboards and browsers, for the tests and the benchmark."""

import contextlib
import os
import re
import shutil
import subprocess
import sys

import numpy as np
from playwright.sync_api import sync_playwright

from controller.config import Config
from controller.journal.reader import read_journal
from controller.journal.records import JOURNAL_NAME, StoredReading
from controller.journal.writer import Journal
from controller.plan import make_plan
from controller.session import run_session

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_CHROMIUM_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@contextlib.contextmanager
def controller(*arguments, token=""):
    """The command as a process of its own, killed on the way out."""
    with subprocess.Popen(
        [sys.executable, "-m", "controller", *map(str, arguments)],
        env=os.environ | {"OPTOLOOP_TOKEN": token},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def dashboard(folder, port=0, token=""):
    """Yields the process, with the address that it printed as `url`."""
    with controller("dashboard", folder, "--port", port, token=token) as process:
        first_line = process.stdout.readline()
        found = re.search(r"http://127\.0\.0\.1:\d+/", first_line)
        assert found, first_line
        process.url = found[0]
        yield process


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_CHROMIUM_FLAGS)


def simulate(folder, hours=6, scenario="hold", **tables):
    fields = {"plant": {"kind": "sim", "scenario": scenario}, "run": {"hours": hours}}
    run_session(make_plan(Config.model_validate(fields | tables)), folder)
    return folder


def add_records(folder, records, meta=()):
    with contextlib.closing(Journal(folder / JOURNAL_NAME)) as journal:
        for record in records:
            journal.add(record)
        journal.put(dict(meta))
        assert journal.flush() is None


def add_frequent_readings(folder, every_s=5):
    """Noisy readings of both strains' true biomass, all through a simulated run."""
    with read_journal(folder) as journal:
        truth = np.array([(row.time_h, row.b1_true, row.b2_true) for row in journal.periods()])
    times_h, rng = np.arange(0, truth[-1, 0], every_s / 3600), np.random.default_rng(0)
    for batch_h in np.array_split(times_h, len(times_h) // 50_000 + 1):
        biomass = np.transpose([np.interp(batch_h, truth[:, 0], truth[:, i]) for i in (1, 2)])
        values = biomass * rng.lognormal(0, 0.03, biomass.shape)
        readings = (
            StoredReading(time_h, name, value, 0.03, name, value, "")
            for time_h, pair in zip(batch_h.tolist(), values.tolist(), strict=True)
            for name, value in zip(("b1", "b2"), pair, strict=True)
        )
        add_records(folder, readings)
