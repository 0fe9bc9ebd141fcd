"""When skipped triggers mean that the dead time is too short.

A machine's hiccups skip triggers too, and no dead time cures those. It never shortens again, and
a long one misses the tissue's best moment. So a little is added readily, and more only with cause.
"""

import numpy as np

LATER_MS = 0.5
_LATEST_MS, _SPARE_PERIODS = 20.0, 1 / 7
_MEMORIES = 16, 100  # trials
_READILY, _WITH_CAUSE = (0.3, 0.04), (0.8, 0.3)
"""For each memory, the share of skipped triggers that is too many."""


class Lateness:
    """Follows the share of trials that were skipped since the dead time last grew."""

    def __init__(self) -> None:
        self._shares = np.zeros(len(_MEMORIES))

    def calls_for_more(self, skipped: bool, added_ms: float, period_ms: float) -> bool:
        """Take a trial; say whether the dead time, `added_ms` longer so far, should grow."""
        self._shares += (skipped - self._shares) / _MEMORIES
        most = _READILY if added_ms < _SPARE_PERIODS * period_ms else _WITH_CAUSE
        if added_ms >= _LATEST_MS or not (self._shares > most).any():
            return False
        self._shares[:] = 0
        return True
