"""The Kuramoto order of a population, from its spikes, in memory that does not grow."""

import math

import numpy as np

from phaseless.support.arrays import Array, Floats
from phaseless.support.jit import compiled
from phaseless.tissue import Spikes

POINTS_PER_PERIOD = 12
LAG_PERIODS = 10
"""The order at a moment is final this long afterwards; a neuron still silent then is left out."""
_RING = 4 * LAG_PERIODS * POINTS_PER_PERIOD


class OrderMeter:
    """|mean of exp(i · phase)|, each neuron's phase rising linearly from one spike to its next.

    Only the first `neurons` count.
    """

    def __init__(self, neurons: int, period_ms: float, lag_periods: int = LAG_PERIODS) -> None:
        self._grid_ms = period_ms / POINTS_PER_PERIOD
        self._lag_ms = min(lag_periods, LAG_PERIODS) * period_ms
        self._last_spike = np.full(neurons, np.nan)
        self._sums = np.zeros((_RING, 3))
        self._next = 0
        self.update(Spikes(np.empty(0), np.empty(0, dtype=np.int64)), 0)

    def update(self, spikes: Spikes, now_ms: float) -> tuple[Floats, Floats]:
        """Take the spikes up to now; return the times and orders that have become final.

        Call it at least every 25 periods.
        """
        _add(*spikes, self._last_spike, self._sums, self._grid_ms, self._next)
        return self._take(now_ms - self._lag_ms)

    def finish(self, now_ms: float) -> tuple[Floats, Floats]:
        """The remaining times and orders of a run that ends now.

        The last cycle is left out: only the neurons that have fired again would count in it.
        """
        firing = self._last_spike > now_ms - 2 * POINTS_PER_PERIOD * self._grid_ms
        return self._take(self._last_spike[firing].min(initial=now_ms))

    def _take(self, until_ms: float) -> tuple[Floats, Floats]:
        count = max(math.ceil(until_ms / self._grid_ms) - self._next, 0)
        found = np.empty((2, min(count, _RING)))
        known = _close(self._sums, self._next, len(self._last_spike), self._grid_ms, found)
        self._next += count
        return found[0, :known], found[1, :known]


@compiled()
def _close(sums: Floats, first: int, neurons: int, grid: float, found: Floats) -> int:
    """Empty one point for each column of `found`. Leave there the times and orders that are known,
    and return their number."""
    known = 0
    for point in range(first, first + found.shape[1]):
        cos, sin, count = sums[point % _RING]
        sums[point % _RING] = 0
        # A few stragglers would look synchronous, so most neurons must have a phase.
        if 2 * count > neurons:
            found[0, known], found[1, known] = point * grid, math.hypot(cos, sin) / count
            known += 1
    return known


@compiled()
def _add(
    times: Floats, neurons: Array, last_spike: Floats, sums: Floats, grid: float, open_from: int
) -> None:
    for k in range(len(times)):
        if neurons[k] >= len(last_spike):
            continue
        since, until = last_spike[neurons[k]], times[k]
        last_spike[neurons[k]] = until
        if not since < until:
            continue
        speed = 2 * math.pi / (until - since)
        first = max(math.ceil(since / grid), open_from)
        angle = (first * grid - since) * speed
        phasor = complex(math.cos(angle), math.sin(angle))
        turn = complex(math.cos(grid * speed), math.sin(grid * speed))
        for point in range(first, min(math.ceil(until / grid), open_from + _RING)):
            row = np.uint64(point) % np.uint64(_RING)  # unsigned, which is quicker
            sums[row, 0] += phasor.real
            sums[row, 1] += phasor.imag
            sums[row, 2] += 1
            phasor *= turn
