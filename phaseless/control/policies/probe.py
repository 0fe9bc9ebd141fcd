"""The policy that measures a PRC: a small balanced pair of pulses at random times in each cycle."""

from collections import deque

import numpy as np

from phaseless.control.detector import Event
from phaseless.control.limits import Limits
from phaseless.control.policy import Policy
from phaseless.control.program import Dac, Program
from phaseless.control.quick_fit import QuickFit
from phaseless.control.waveform import MAX_DURATION_MS, Waveform

LISTENING_INTERVALS = 3
"""It knows nothing of the cell, so this many intervals are timed before the first probe."""
_NAME = "probe"


class ProbePolicy(Policy):
    """Both pulses fall anywhere in the period that follows the lead time, in either order.

    That period runs past the next spike, so the phases within the lead time are probed too.
    """

    sees_through_stimuli = True

    def __init__(
        self,
        neurons: int,
        amplitude: float,
        width_ms: float,
        lead_ms: float,
        seed: int,
        dac: Dac,
        limits: Limits,
    ) -> None:
        self._amplitude, self._tick_ms, self._fit = amplitude, dac.tick_ms, QuickFit(dac, limits)
        self._width, self._lead = max(dac.ticks(width_ms), 1), dac.ticks(lead_ms)
        self._random = [np.random.default_rng([seed, 3, channel]) for channel in range(neurons)]
        self._anchors: list[int | None] = [None] * neurons
        self._intervals: list[deque[int]] = [deque(maxlen=15) for _ in range(neurons)]
        self._free = [0] * neurons
        self._steps = np.zeros((2, 4))
        # A probe past the limits is refused now, not at every spike.
        self._pair(1, 1, 1)
        limits.prepare(Waveform(self._steps[0], self._steps[1, :3], _NAME), dac)

    def respond(self, channel: int, event: Event) -> Program | None:
        if channel >= len(self._anchors):
            return None
        anchor, intervals, random = event.anchor, self._intervals[channel], self._random[channel]
        last, self._anchors[channel] = self._anchors[channel], anchor
        if last is not None:
            intervals.append(anchor - last)
        if len(intervals) < LISTENING_INTERVALS:
            return None
        period = sorted(intervals)[(len(intervals) - 1) // 2]
        if period < self._lead + 3 * self._width or period * self._tick_ms > MAX_DURATION_MS / 2:
            return None
        opens = max(self._lead, self._free[channel] - anchor)
        slack = period + self._lead - opens - 2 * self._width
        if slack < 1:
            return None
        first, second = _two_up_to(slack, random)
        program = self._pair(opens + first, second - first, 1 if random.random() < 0.5 else -1)
        if program:
            self._free[channel] = anchor + program.delay + len(program.codes)
        return program

    def _pair(self, start: int, gap: int, sign: int) -> Program | None:
        steps, width, tick_ms = self._steps, self._width, self._tick_ms
        steps[0, 0], steps[0, 1] = start * tick_ms, (start + width) * tick_ms
        steps[0, 2] = (start + width + gap) * tick_ms
        steps[0, 3] = (start + 2 * width + gap) * tick_ms
        steps[1, 0], steps[1, 2] = sign * self._amplitude, -sign * self._amplitude
        return self._fit.steps(steps, 3, _NAME)


def _two_up_to(most: int, random: np.random.Generator) -> tuple[int, int]:
    """Two different numbers from 0 to `most`, in order.

    These are the draws of `random.choice(most + 1, 2, replace=False)`, at a fraction of its cost.
    """
    one, other = int(random.integers(most)), int(random.integers(most + 1))
    random.integers(2)  # their order
    return (one, most) if one == other else (min(one, other), max(one, other))
