"""Whether a device is still there, and whether it has rebooted, from what it says and when.

A device greets at boot in the very words with which it answers HELLO. So a quiet device is asked
twice at once. A running one answers both. One that was booting hears neither, and greets once.
"""

import math

QUIET_S = 3.0
"""A device is asked for a greeting after this long without a sound line."""
ANSWER_S = 0.5
MAX_UNANSWERED = 12
"""Rounds of asking before a device is given up. They are also its time to boot.

Counting rounds, not seconds, keeps a host that was itself held up from blaming the device.
"""


class Watch:
    """For one opening of a port. It does no input or output itself."""

    def __init__(self, now_s: float) -> None:
        self.greeted = False
        self._heard_at_s = now_s
        self._asked_at_s = -math.inf
        self._answers_owed = 0
        self._unanswered = 0

    def hear(self, now_s: float) -> None:
        """Any sound line. Before the handshake, only a greeting counts."""
        if self.greeted:
            self._heard_at_s, self._unanswered = now_s, 0

    def hear_greeting(self, now_s: float) -> bool:
        """Returns whether the device may have booted."""
        self.greeted = True
        self.hear(now_s)
        if self._answers_owed:
            self._answers_owed -= 1
            return False
        return True

    def missed_an_answer(self, now_s: float) -> bool:
        """Whether one greeting alone followed two questions, so the device may have booted."""
        if now_s - self._asked_at_s < ANSWER_S:
            return False
        owed, self._answers_owed = self._answers_owed, 0
        return owed == 1

    def hellos_due(self, now_s: float) -> int:
        """How many to send now. Call `missed_an_answer` first."""
        if now_s - self._asked_at_s < ANSWER_S:
            return 0
        if self.greeted and now_s - self._heard_at_s < QUIET_S:
            return 0
        self._asked_at_s = now_s
        # Once a question has gone unanswered, any greeting may be from a boot.
        self._answers_owed = 2 if self.greeted and not self._unanswered else 0
        self._unanswered += 1
        return self._answers_owed or 1

    @property
    def silent(self) -> bool:
        return self._unanswered > MAX_UNANSWERED
