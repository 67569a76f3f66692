"""How a run is doing, as another process sees it."""

from pathlib import Path
from typing import Any

from controller.journal.reader import read_journal
from controller.run_folder import RunFolder
from controller.timekeeping import HostTime

UNRESPONSIVE_AFTER_S = 60.0
LIVE_STATES = ("running", "unresponsive")


def read_status(path: Path) -> dict[str, Any]:
    """`state` is running, unresponsive, dead, interrupted, failed, stopped or finished."""
    folder = RunFolder(path)
    with read_journal(path) as journal:
        status, last = journal.meta("status"), journal.last_period()
        identity = {"law": journal.meta("law"), "policy_sha256": journal.meta("policy")["sha256"]}
        plant = journal.meta("config")["plant"]["kind"]
    if status["state"] == "running" and (claimed := folder.is_claimed()) is False:
        # It may have ended properly between the two looks.
        with read_journal(path) as journal:
            status = journal.meta("status")
        status["state"] = "dead" if status["state"] == "running" else status["state"]
    silent_s, _ = HostTime.now().seconds_since(HostTime(*status.pop("host_time")))
    if status["state"] == "running" and silent_s > UNRESPONSIVE_AFTER_S:
        status["state"] = "unresponsive" if claimed else "dead"
    if status["state"] in ("dead", "interrupted", "failed") and folder.is_marked_stopped:
        status["state"] = "stopped"
    estimate = [last.b1_estimate, last.b2_estimate] if last and last.b1_estimate else None
    return {
        **status,
        "heartbeat_age_s": silent_s,
        "estimate_g_l": estimate,
        "plant": plant,
        **identity,
    }
