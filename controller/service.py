"""Keeps a loop's run folder: flushes its journal, takes orders, and tells others what happens."""

import math
import os
import shutil
import time
from collections.abc import Callable
from typing import Any

from controller.errors import InputError
from controller.estimation.estimate import Observation
from controller.files.toml import validate
from controller.loop import Loop
from controller.orders import Order
from controller.plan import with_policy
from controller.policy_file import PolicyFile
from controller.run_folder import RunFolder
from controller.supervision.modes import Mode
from controller.timekeeping import HostTime, timestamp

_CHORES_EVERY_S = 0.1
# Readings alone are written this seldom, to spare an SD card.
_HEARTBEAT_S = 5.0
_LOW_DISK_BYTES = 50_000_000


class Service:
    def __init__(self, loop: Loop, folder: RunFolder, on_chores: Callable[[], None]) -> None:
        self.loop, self._folder, self._on_chores = loop, folder, on_chores
        self.last_order = ""
        self._chores_s = self._flushed_s = -math.inf

    def attend(self) -> bool:
        """Do what is due, by real time. Returns whether the run should carry on."""
        if time.monotonic() - self._chores_s < _CHORES_EVERY_S:
            return True
        for name, order in self._folder.orders():
            # A crash between the flush and the file's removal must not count a sample twice.
            if name != self.last_order:
                self.last_order = name
                self._obey(name, order)
                self.flush()
        failing = "disk" in self.loop.alarms.active
        has_news = self.loop.journal.has_news and not failing
        if has_news or time.monotonic() - self._flushed_s >= _HEARTBEAT_S:
            self.flush()
        self._on_chores()
        self._chores_s = time.monotonic()
        return not self._folder.is_marked_stopped

    def describe_run(self) -> None:
        """Note in the journal what is in charge now."""
        plan, policy = self.loop.plan, self.loop.plan.policy
        described = policy.info.model_dump(mode="json", exclude={"parameters"})
        self.loop.journal.put(
            {
                "parameters": plan.parameters.model_dump(mode="json"),
                "law": plan.config.control.law,
                "policy": {"sha256": policy.sha256, **described},
                "reference": self.loop.reference.model_dump(mode="json", exclude_none=True),
            }
        )

    def flush(self, state: str = "running") -> str | None:
        """Returns what went wrong, if anything did."""
        loop = self.loop
        checkpoint = loop.save() | {"last_order": self.last_order}
        loop.journal.put({"checkpoint": checkpoint, "status": self._status(state)})
        trouble = loop.journal.flush()
        self._flushed_s = time.monotonic()
        kept = f"the journal cannot be written ({trouble}); rows are kept in memory meanwhile"
        loop.alarms.set("disk", kept if trouble else None)
        try:
            free = shutil.disk_usage(self._folder.path).free
        except OSError:
            free = 0
        loop.alarms.latch(
            "disk_space",
            f"only {free / 1e6:.0f} MB are free for the journal",
            raised=free < _LOW_DISK_BYTES,
            cleared=free > 2 * _LOW_DISK_BYTES,
        )
        return trouble

    def _status(self, state: str) -> dict[str, Any]:
        loop, now_h = self.loop, self.loop.timeline.now_h()
        age_h = loop.intake.age_h(now_h)
        return {
            "state": state,
            "time_h": now_h,
            "hours": loop.plan.hours,
            "timestamp": timestamp(),
            "mode": loop.mode if state == "running" or any(loop.lights.applied) else Mode.DARK,
            "link": "down" if loop.lights.link_fault else "up",
            "reading_age_h": age_h if math.isfinite(age_h) else None,
            "reference_g_l": loop.reference.at(now_h)[0].tolist(),
            "blue_w_m2": loop.lights.applied[0],
            "red_uw_cm2": loop.lights.applied[1],
            "alarms": dict(loop.alarms.active),
            "pid": os.getpid(),
            "host_time": HostTime.now(),
        }

    def _obey(self, name: str, fields: object) -> None:
        loop = self.loop
        try:
            order = validate(Order, fields, "order")
            plan, reference = loop.plan, order.reference or loop.reference
            if order.policy_sha256:
                plan = with_policy(plan, PolicyFile(self._folder.policy_path(order.policy_sha256)))
            if order.reference or order.policy_sha256:
                plan.check_reference(reference)
            replaced = loop.plan.policy.sha256
            if order.policy_sha256:
                loop.adopt(plan)
        except InputError as error:
            loop.journal.put({"refused_order": {"name": name, "reason": str(error)}})
            loop.record("operator", "refused", str(error))
            return

        def record(subject: str, message: str) -> None:
            loop.record("operator", subject, f"{message} ({order.note})" if order.note else message)

        if order.reference:
            loop.reference = reference
            record("reference", f"now {reference.describe()}")
        if order.policy_sha256:
            record("policy", f"{replaced[:16]} replaced by {plan.policy.sha256[:16]}")
        if measurement := order.measurement:
            now_h = loop.timeline.now_h()
            for quantity, value in measurement.values().items():
                sampled_h = round(now_h - measurement.age_h, 8)
                loop.intake.take_offline(
                    Observation(sampled_h, quantity, value, measurement.noise), now_h
                )
                record("measurement", f"{quantity} = {value:g}, sampled at {sampled_h:.2f} h")
        self.describe_run()
