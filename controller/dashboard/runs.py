"""The runs that a dashboard serves, and what its page shows of each."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.journal.reader import read_journal
from controller.journal.records import JOURNAL_NAME
from controller.report.document import run_name
from controller.report.history import count_events
from controller.status import read_status

# Finding that a loop is alive means waiting a tenth of a second for its lock.
_LOOKS_AT_ONCE = 16


def find_runs(root: Path) -> dict[str, Path]:
    """A request can only pick from these, so it never makes a path. Links are not followed."""
    if holds_a_run(root):
        return {run_name(root): root}
    folders = (path for path in sorted(root.iterdir()) if holds_a_run(path))
    return {run_name(path): path for path in folders if not path.is_symlink()}


def describe_runs(root: Path) -> list[dict[str, Any]]:
    with ThreadPoolExecutor(_LOOKS_AT_ONCE) as pool:
        return list(pool.map(describe_run, find_runs(root).values()))


def describe_run(folder: Path) -> dict[str, Any]:
    """`read_status` with what the page needs besides. A broken run must not hide the others."""
    try:
        status = read_status(folder)
        with read_journal(folder) as journal:
            last, events = journal.last_period(), count_events(journal)
    except (InputError, OSError) as error:
        return {"name": run_name(folder), "state": "unreadable", "error": str(error), "alarms": {}}
    return status | {
        "name": run_name(folder),
        "events": events,
        "period": last and last.period,
        "estimate_log_sd": last and [last.b1_log_sd, last.b2_log_sd],
    }


def holds_a_run(folder: Path) -> bool:
    # Unlike `Path`'s, these do not raise for a folder that is closed to us, such as lost+found.
    journal = folder / JOURNAL_NAME
    return os.path.isfile(journal) and not os.path.islink(journal)  # noqa: PTH113, PTH114
