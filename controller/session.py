"""One process's turn at a run: start or resume it, and leave the LEDs dark on every way out."""

import contextlib
import logging
import time
from collections.abc import Callable
from pathlib import Path

from controller.connect import make_clock, make_driver
from controller.errors import FaultError
from controller.host import catching_signals, notify_systemd
from controller.journal.reader import read_journal
from controller.journal.records import JOURNAL_NAME
from controller.journal.writer import Journal
from controller.loop import Loop
from controller.plan import Plan
from controller.resume import Earlier
from controller.run_folder import RunFolder
from controller.service import Service
from controller.supervision.notifier import Notifier
from controller.timekeeping import Timeline, timestamp
from drivers.clock import Clock
from drivers.interface import DeviceBusyError, Driver, LinkError, Reading

log = logging.getLogger(__name__)

_FIRST_READING_WAIT_S = 10.0
_LAST_FLUSH_TRIES = 20


def run_session(
    plan: Plan,
    path: Path,
    on_progress: Callable[[Loop], None] = lambda loop: None,
    device: tuple[Driver, Clock] | None = None,
) -> str:
    """Returns the state that the run is left in. `device` stands in for the config's."""
    folder = RunFolder(path)
    with folder.claim(), contextlib.ExitStack() as stack:
        earlier = Earlier.read(folder)
        if ended := _has_ended(earlier, plan, folder):
            more = " or a larger --hours" if ended == "finished" else ""
            log.info(
                "The run in %s is %s, and stays so. Give another --run-dir%s.", path, ended, more
            )
            notify_systemd("READY=1")
            return ended
        in_charge, reference = (
            earlier.in_charge(plan, folder) if earlier else (plan, plan.reference)
        )
        clock = device[1] if device else make_clock(plan.config)
        driver = device[0] if device else make_driver(plan, clock)
        if earlier:
            driver.restore(earlier.checkpoint["driver"])

        # A dropped ssh session is no reason to lose a culture.
        signals = stack.enter_context(catching_signals(outlive_terminal=True))
        stack.callback(driver.close)
        missing = _open(driver, earlier)
        # A run that resumes on a full disk must still control, if only without this copy.
        with contextlib.suppress(OSError):
            folder.keep_policy(plan.policy.sha256, plan.policy.content)
        first = [] if earlier else _await_readings(driver, clock, plan, signals)
        outage_h, outage_is_known = earlier.outage(plan) if earlier else (0.0, True)
        timeline = Timeline(clock, earlier.checkpoint["time_h"] + outage_h if earlier else 0.0)

        journal = stack.enter_context(contextlib.closing(Journal(path / JOURNAL_NAME)))
        notifier = Notifier(path.absolute().name, driver, plan.config.supervision.webhook)
        stack.callback(notifier.close)
        loop = Loop(in_charge, driver, timeline, journal, notifier)
        loop.reference = reference

        def on_chores() -> None:
            notify_systemd("READY=1\nWATCHDOG=1")
            on_progress(loop)

        service = Service(loop, folder, on_chores)
        if earlier:
            _resume(service, earlier, plan, path, outage_h, outage_is_known)
        else:
            # Building the loop takes a second, which is hours to a fast emulator.
            timeline.set(0.0)
            journal.put({"started": timestamp()})
            loop.record("run", "started", reference.describe())
        journal.put({"config": plan.config.stored(), "configured_policy": plan.policy.sha256})
        service.describe_run()
        if missing:
            loop.lights.link_fault = str(missing)
            loop.alarms.set("lost_link", str(missing))
            service.flush("failed")
            raise missing
        if (trouble := service.flush()) and not earlier:
            raise FaultError(f"{path}: the journal cannot be written: {trouble}")
        loop.receive(first)
        return _run_to_darkness(service, folder, signals)


def _has_ended(earlier: Earlier | None, plan: Plan, folder: RunFolder) -> str | None:
    if folder.is_marked_stopped or (earlier and earlier.status["state"] == "stopped"):
        return "stopped"
    if earlier and earlier.status["state"] == "finished":
        extended = (plan.hours or float("inf")) > earlier.status["hours"]
        return None if extended else "finished"
    return None


def _open(driver: Driver, earlier: Earlier | None) -> LinkError | None:
    """Returns the error, rather than raising it, if a culture is waiting and no alarm says so."""
    try:
        driver.open()
    except LinkError as error:
        if (
            not earlier
            or isinstance(error, DeviceBusyError)
            or "lost_link" in earlier.status["alarms"]
        ):
            raise
        return error
    return None


def _await_readings(driver: Driver, clock: Clock, plan: Plan, signals: list[str]) -> list[Reading]:
    """So that the first period need not be spent blind."""
    period_s = plan.parameters.period_h * 3600 / clock.speed
    deadline_s = clock.now_s() + min(_FIRST_READING_WAIT_S, 1.5 * period_s)
    while not (readings := driver.read()) and clock.now_s() < deadline_s and not signals:
        clock.sleep_towards(min(deadline_s, clock.now_s() + period_s / 100))
    return readings


def _resume(
    service: Service, earlier: Earlier, plan: Plan, path: Path, outage_h: float, is_known: bool
) -> None:
    loop, saved = service.loop, dict(earlier.checkpoint)
    if earlier.status["state"] == "finished":
        saved["period"] -= 1
        loop.journal.reopen(saved["period"])
    changes = earlier.changes(plan)
    if any(key.startswith("sensor") for key in changes):
        saved["intake"] = saved["intake"] | {"sensors": {}}
    with read_journal(path) as past:
        same_law, same_model = earlier.has_law_of(loop.plan), earlier.has_model_of(loop.plan)
        loop.restore(saved, past, same_law=same_law, same_model=same_model)
    service.last_order = saved["last_order"]
    gap = f"{outage_h:.2f} h" if is_known else f"at least {outage_h:.2f} h (the clock was reset)"
    loop.record("run", "resumed", f"after {gap}")
    loop.alarms.set("run_failed", None)
    loop.alarms.set("lights_unconfirmed", None)
    if changes:
        loop.record("notice", "settings_changed", ", ".join(changes))
        loop.journal.put({f"config_until_{loop.timeline.now_h()}_h": earlier.config})


def _run_to_darkness(service: Service, folder: RunFolder, signals: list[str]) -> str:
    loop, state, cause = service.loop, "failed", ""
    try:
        loop.run(lambda: service.attend() and not signals)
        state = "finished" if loop.finished else "interrupted" if signals else "stopped"
        state = "stopped" if folder.is_marked_stopped else state
        cause = signals[0] if state == "interrupted" else ""
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        log.debug("the loop failed", exc_info=True)
        raise FaultError(f"the loop failed ({cause}); run the same command to resume") from error
    finally:
        is_dark = loop.lights.off()
        unconfirmed = (
            "the device did not confirm darkness; the LEDs go dark by themselves when their lease "
            f"ends, within {loop.plan.lease_s:g} s"
        )
        loop.alarms.set("lights_unconfirmed", None if is_dark else unconfirmed)
        loop.alarms.set("run_failed", cause if state == "failed" else None)
        loop.record("operator" if state == "stopped" else "run", state, cause)
        trouble = _last_flush(service, state)
    if not is_dark:
        raise FaultError(unconfirmed)
    if trouble:
        raise FaultError(f"{folder.path}: the last rows could not be written: {trouble}")
    return state


def _last_flush(service: Service, state: str) -> str | None:
    for _ in range(_LAST_FLUSH_TRIES):
        if not (trouble := service.flush(state)) and not service.loop.journal.has_news:
            return None
        time.sleep(0.1)
    return trouble
