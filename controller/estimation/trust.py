"""What one sensor's recent surprises say about it: a spike, a real change, or more noise."""

import math
from typing import NamedTuple, Self

SPIKE_SIGMAS = 5.0
LEAST_SPIKE = 0.1

# A surprise that lasts this long, and for two readings at least, is real.
_CONFIRM_AFTER_H = 0.08
# Bubbles come in pairs more often than a culture leaps by this much, so that takes a third reading.
_UNLIKELY_RISE = 1.5
# Bubbles, films and temperature make errors wander, so closer readings do not count in full.
_INDEPENDENT_AFTER_H = 0.08
# A filter that chases noise is surprised one way and then the other. One that lags growth is not.
_TOLERATED_REVERSAL = 0.15
_MOST_REVERSAL = 3.0
_LEARNING_RATE = 0.3
_MOST_LOG_EXCESS = math.log(100)


class Trust(NamedTuple):
    used_h: float | None = None
    """When a reading last counted."""
    last_value: float = 0.0
    last_sigmas: float = 0.0
    log_excess: float = 0.0
    """The logarithm of the variance that its readings show, over the variance stated."""
    suspect_since_h: float | None = None
    suspect_surprise: float = 0.0
    suspects: int = 0

    def noise(self, stated_sd: float) -> float:
        return stated_sd * math.exp(self.log_excess / 2)

    def redundancy(self, time_h: float) -> float:
        """How many readings at this spacing it takes to make an independent one."""
        if self.used_h is None:
            return 1.0
        return max(_INDEPENDENT_AFTER_H / max(time_h - self.used_h, 1 / 60), 1.0)

    def accepting(self, time_h: float, value: float, sigmas: float) -> Self:
        reversal = min(max(-sigmas * self.last_sigmas, -_MOST_REVERSAL), _MOST_REVERSAL)
        log_excess = self.log_excess + _LEARNING_RATE * (reversal - _TOLERATED_REVERSAL)
        return type(self)(time_h, value, sigmas, min(max(log_excess, 0.0), _MOST_LOG_EXCESS))

    def suspecting(self, time_h: float, surprise: float) -> Self:
        alike = self.suspect_since_h is not None and 1 / 4 < surprise / self.suspect_surprise < 4
        since_h, suspects = (self.suspect_since_h, self.suspects + 1) if alike else (time_h, 1)
        return self._replace(suspect_since_h=since_h, suspect_surprise=surprise, suspects=suspects)

    def carries_on(self, value: float, surprise: float) -> bool:
        """A spike breaks with the reading before it. If this does not, the forecast was wrong."""
        return self.used_h is not None and abs(value - self.last_value) < abs(surprise) / 2

    def has_lasted(self, time_h: float) -> bool:
        if self.suspect_since_h is None or time_h - self.suspect_since_h < _CONFIRM_AFTER_H:
            return False
        return self.suspects > 2 or self.suspect_surprise < _UNLIKELY_RISE
