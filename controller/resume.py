"""What an earlier process left of a run, and whether today's settings can continue it."""

from dataclasses import dataclass
from typing import Any, Self

from controller.config import SimSettings
from controller.errors import InputError
from controller.files.toml import validate
from controller.journal.reader import NoRunError, read_journal
from controller.plan import Plan, with_policy
from controller.policy_file import PolicyFile
from controller.reference import Reference
from controller.run_folder import RunFolder
from controller.timekeeping import HostTime
from sim_plant.parameters import Parameters


@dataclass(frozen=True)
class Earlier:
    """Entries of the journal's `meta` table."""

    config: dict[str, Any]
    configured_policy: str
    """The checksum of the policy that the config named. An operator may have replaced it since."""
    policy: dict[str, Any]
    law: str
    parameters: dict[str, Any]
    reference: dict[str, Any]
    status: dict[str, Any]
    checkpoint: dict[str, Any]

    @classmethod
    def read(cls, folder: RunFolder) -> Self | None:
        try:
            with read_journal(folder.path) as journal:
                return cls(**{key: journal.meta(key) for key in cls.__dataclass_fields__})
        except NoRunError:
            return None

    def changes(self, plan: Plan) -> list[str]:
        """The keys whose values differ now. Raises if they make it another experiment."""
        changed = _differences(self.config, plan.config.stored())
        simulated = isinstance(plan.config.plant, SimSettings)
        refused = [
            key
            for key in changed
            if key == "plant.kind" or (simulated and key.startswith("plant."))
        ]
        if plan.parameters.period_h != self.parameters["period_h"]:
            refused.append("the control period")
        if plan.policy.info.kind != self.policy["kind"]:
            refused.append("the kind of policy")
        if refused:
            raise InputError(
                f"{', '.join(refused)} cannot change within a run; use a new --run-dir"
            )
        if plan.hours and plan.hours <= self.checkpoint["time_h"]:
            raise InputError(f"run.hours: the run is past {plan.hours:g} h; use `controller stop`")
        return changed + ["policy"] * (plan.policy.sha256 != self.configured_policy)

    def in_charge(self, plan: Plan, folder: RunFolder) -> tuple[Plan, Reference]:
        """An operator's live changes stand, unless the config has since changed the same thing."""
        changed = {key.partition(".")[0] for key in self.changes(plan)}
        reference = plan.reference
        if "reference" not in changed:
            reference = validate(Reference, self.reference, folder.path)
        was_replaced = (self.policy["sha256"], self.law) != (
            plan.policy.sha256,
            plan.config.control.law,
        )
        if was_replaced and not changed & {"policy", "control"}:
            plan = with_policy(plan, PolicyFile(folder.policy_path(self.policy["sha256"])))
        if (reference, plan.policy.sha256) != (plan.reference, self.policy["sha256"]):
            plan.check_reference(reference)
        return plan, reference

    def has_model_of(self, plan: Plan) -> bool:
        return Parameters.model_validate(self.parameters) == plan.parameters

    def has_law_of(self, plan: Plan) -> bool:
        return self.law == plan.config.control.law and self.has_model_of(plan)

    def outage(self, plan: Plan) -> tuple[float, bool]:
        """Plant hours since the checkpoint, and whether that is more than a lower bound."""
        if isinstance(plan.config.plant, SimSettings):
            return 0.0, True
        seconds, known = HostTime.now().seconds_since(HostTime(*self.status["host_time"]))
        return seconds * self.config["run"].get("speed", 1) / 3600, known


def _differences(old: object, new: object, name: str = "") -> list[str]:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [name]
    return [
        found
        for key in sorted({*old, *new})
        for found in _differences(old.get(key), new.get(key), f"{name}.{key}".lstrip("."))
    ]
