"""Telling a sample that was sent twice from a sensor that read the same value twice."""

from collections import OrderedDict
from collections.abc import Hashable

REMEMBERED_SAMPLES = 10_000


class SeenSamples:
    """The last samples that named themselves by a timestamp."""

    def __init__(self) -> None:
        # Hashes, so that memory does not depend on what a sensor sends.
        self._hashes: OrderedDict[int, None] = OrderedDict()

    def is_new(self, sample: Hashable) -> bool:
        """True only the first time that it is asked of a sample."""
        if (key := hash(sample)) in self._hashes:
            return False
        self._hashes[key] = None
        if len(self._hashes) > REMEMBERED_SAMPLES:
            self._hashes.popitem(last=False)
        return True
