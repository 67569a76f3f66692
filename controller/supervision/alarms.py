"""Alarms are raised once and cleared once, however often their condition is checked."""

from collections.abc import Callable


class Alarms:
    def __init__(self, report: Callable[[str, str, str], None]) -> None:
        """`report` takes `alarm` or `cleared`, the alarm's name, and its message."""
        self._report = report
        self.active: dict[str, str] = {}

    def set(self, name: str, message: str | None) -> None:
        """Raise the alarm with this message, or clear it if there is none."""
        if message and name not in self.active:
            self.active[name] = message
            self._report("alarm", name, message)
        elif not message and name in self.active:
            self._report("cleared", name, self.active.pop(name))

    def latch(self, name: str, message: str, *, raised: bool, cleared: bool) -> None:
        """Between the two conditions the alarm stays as it is, so that it cannot chatter."""
        if raised or cleared:
            self.set(name, message if raised else None)
