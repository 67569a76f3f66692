"""Changes to a live run, sent from another process."""

import time
from pathlib import Path

from controller.errors import FaultError, InputError
from controller.journal.reader import read_journal
from controller.run_folder import RunFolder
from controller.status import LIVE_STATES, read_status
from sim_plant.settings import Settings

# A loop can be this long in retries on a dead link.
_PATIENCE_S = 30.0


def send(path: Path, order: Settings) -> None:
    """Returns once the loop has journalled the `Order`, or raises with its reason to refuse."""
    if (state := read_status(path)["state"]) not in LIVE_STATES:
        raise InputError(f"{path}: the run is {state}, so nothing was changed")
    posted = RunFolder(path).post(order.model_dump(mode="json", exclude_none=True))
    deadline_s = time.monotonic() + _PATIENCE_S
    while posted.exists():
        if time.monotonic() > deadline_s or RunFolder(path).is_claimed() is False:
            posted.unlink(missing_ok=True)
            raise FaultError(f"{path}: the loop did not answer, so the change was withdrawn")
        time.sleep(0.05)
    with read_journal(path) as journal:
        refusal, checkpoint = journal.meta("refused_order"), journal.meta("checkpoint")
    if checkpoint["last_order"] < posted.stem:
        raise FaultError(
            f"{path}: the loop took the order but cannot write its journal, so only its log shows "
            "whether it was accepted; free the disk or the lock"
        )
    if refusal and refusal["name"] == posted.stem:
        raise InputError(refusal["reason"])


def stop(path: Path) -> str:
    """End a run for good, even one whose loop is down just now. Returns how it ended."""
    folder = RunFolder(path)
    if (state := read_status(path)["state"]) in ("stopped", "finished"):
        return f"The run was {state} already."
    folder.mark_stopped()
    if state not in LIVE_STATES:
        return f"The run was {state}. It is now stopped, and will not resume."
    deadline_s = time.monotonic() + _PATIENCE_S
    while folder.is_claimed():
        if time.monotonic() > deadline_s:
            raise FaultError(f"{path}: the loop has not answered; it stops as soon as it does")
        time.sleep(0.05)
    status = read_status(path)
    if unconfirmed := status["alarms"].get("lights_unconfirmed"):
        raise FaultError(f"stopped, but {unconfirmed}")
    if status["blue_w_m2"] or status["red_uw_cm2"]:
        return "Stopped. The journal does not show the LEDs dark yet; their lease will end."
    return "Stopped. The LEDs are dark."
