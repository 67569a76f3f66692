"""The paper's policy as a control law. It sees the whole state, so only a simulation can run it."""

from typing import Any

import numpy as np

from controller.errors import FaultError, InputError
from controller.laws.interface import Law, Situation
from controller.policy_file import PolicyFile
from sim_plant.arrays import Array
from sim_plant.model import STATE_NAMES

OBSERVATION_SIZE = 15


def first_history(state: Array) -> Array:
    """(x[t-1], u[t-2], x[t], u[t-1]) at the start, for rows of states. The past is zeros."""
    history = np.zeros((*state.shape[:-1], OBSERVATION_SIZE - 1))
    history[..., 7:12] = state
    return history


def next_history(history: Array, light: Array, state: Array) -> Array:
    """The history once `light` has led to `state`."""
    return np.concatenate([history[..., 7:], state, light], axis=-1)


def observe(history: Array, elapsed_share: float) -> Array:
    """The paper's 15 values: the history, then the time from -1 at the start to 1 at the end."""
    time = np.full((*history.shape[:-1], 1), 2 * min(elapsed_share, 1) - 1)
    return np.concatenate([history, time], axis=-1)


class PaperLaw(Law):
    """Follows the one reference that it was trained on. Past its horizon, its time stands still."""

    def __init__(self, policy_file: PolicyFile) -> None:
        hours = (policy_file.info.task or {}).get("hours")
        if policy_file.info.kind != "paper" or not isinstance(hours, int | float) or hours <= 0:
            raise InputError(f"{policy_file.path}: not a policy made by `trainer paper`")
        self._policy_file, self._hours = policy_file, hours
        self._memory: dict[str, Array] = {}

    def decide(self, situation: Situation) -> Array:
        if missing := [name for name in STATE_NAMES if name not in situation.measured]:
            raise FaultError(f"a paper policy needs a reading of {', '.join(missing)} each period")
        state = np.array([situation.measured[name] for name in STATE_NAMES])
        if self._memory:
            history = next_history(self._memory["history"], self._memory["light"], state)
        else:
            history = first_history(state)
        light: Array = self._policy_file.run([observe(history, situation.time_h / self._hours)])[0]
        self._memory = {"history": history, "light": light.copy()}
        return light

    def save(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in self._memory.items()}

    def restore(self, saved: dict[str, Any]) -> None:
        self._memory = {name: np.array(values) for name, values in saved.items()}
