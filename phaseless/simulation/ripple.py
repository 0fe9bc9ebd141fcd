"""The standard deviation of the mean voltage, gathered block by block."""

import numpy as np

from phaseless.support.arrays import Floats


class RippleMeter:
    """Measures from sample `opens` up to `closes`. Channels after the neurons' are left out."""

    def __init__(self, opens: int, closes: int, neurons: int) -> None:
        self._opens, self._closes, self._neurons = opens, closes, neurons
        self._moments = np.zeros(3)  # count, sum and sum of squares

    def add(self, first: int, voltage: Floats) -> None:
        """Take voltages of shape (samples, channels), numbered from `first`."""
        inside = voltage[max(self._opens - first, 0) : max(self._closes - first, 0)]
        inside = inside[:, : self._neurons or None]
        mean = inside.ravel() if inside.shape[1] == 1 else inside.mean(axis=1)
        if np.isnan(mean.sum()):
            mean = mean[~np.isnan(mean)]
        self._moments += mean.size, mean.sum(), float(mean @ mean)

    @property
    def ripple_mv(self) -> float | None:
        """None if the window held no reading."""
        count, total, squares = self._moments.tolist()
        return max(squares / count - (total / count) ** 2, 0) ** 0.5 if count else None
