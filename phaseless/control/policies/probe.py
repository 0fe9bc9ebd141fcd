"""The policy that measures a PRC: a small balanced pair of pulses at random times in each cycle."""

from collections import deque
from struct import Struct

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
_STEPS = Struct("8d")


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
        self._random = [Draws([seed, 3, channel]) for channel in range(neurons)]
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
        first, second = random.two_up_to(slack)
        program = self._pair(opens + first, second - first, 1 if random.toss() else -1)
        if program:
            self._free[channel] = anchor + program.delay + len(program.codes)
        return program

    def catch_up(self) -> None:
        for random in self._random:
            random.fetch()

    def _pair(self, start: int, gap: int, sign: int) -> Program | None:
        steps, width, tick_ms = self._steps, self._width, self._tick_ms
        other, height = start + width + gap, sign * self._amplitude
        edges = start * tick_ms, (start + width) * tick_ms, other * tick_ms
        _STEPS.pack_into(steps.data, 0, *edges, (other + width) * tick_ms, height, 0, -height, 0)
        return self._fit.steps(steps, 3, _NAME)


class Draws:
    """What `np.random.default_rng(seed)` draws, from random words that were fetched ahead.

    One call of numpy's generator would take longer than all the rest of a probe's answer.
    """

    def __init__(self, seed: int | list[int]) -> None:
        self._source = np.random.PCG64(seed)
        self._words: deque[int] = deque()
        self._half: int | None = None
        self.fetch()

    def fetch(self) -> None:
        """Have words in hand for the next probe. When this is called changes no draw."""
        if len(self._words) < 8:
            self._words += self._source.random_raw(32).tolist()

    def two_up_to(self, most: int) -> tuple[int, int]:
        """`choice(most + 1, 2, replace=False)`, in order."""
        one, other = self._below(most) if most > 1 else 0, self._below(most + 1)
        self._below(2)  # their order
        return (one, most) if one == other else (one, other) if one < other else (other, one)

    def toss(self) -> bool:
        """`random() < 0.5`."""
        return self._word() < 1 << 63

    def _below(self, count: int) -> int:
        """By Lemire's method, on half a word at a time."""
        while True:
            if (half := self._half) is None:
                word = self._word()
                half, self._half = word & 0xFFFF_FFFF, word >> 32
            else:
                self._half = None
            if half * count & 0xFFFF_FFFF >= (1 << 32) % count:
                return half * count >> 32

    def _word(self) -> int:
        if not self._words:
            self.fetch()
        return self._words.popleft()
