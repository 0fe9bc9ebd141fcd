"""The policy that measures a PRC: a small balanced pair of pulses at random times in each cycle."""

import statistics
from collections import deque

import numpy as np

from phaseless.control.detector import Event
from phaseless.control.limits import Limits
from phaseless.control.policy import Policy
from phaseless.control.program import Dac, Program
from phaseless.control.waveform import MAX_DURATION_MS, Waveform

LISTENING_INTERVALS = 3
"""It knows nothing of the cell, so this many intervals are timed before the first probe."""


class ProbePolicy(Policy):
    """Both pulses fall anywhere after the lead time, in either order, so both inform the fit."""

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
        self._amplitude, self._dac, self._limits = amplitude, dac, limits
        self._width, self._lead = max(dac.ticks(width_ms), 1), dac.ticks(lead_ms)
        self._random = [np.random.default_rng([seed, 3, channel]) for channel in range(neurons)]
        self._anchors: list[deque[int]] = [deque(maxlen=16) for _ in range(neurons)]
        self._pair(0, 1, 1)  # a probe past the limits is refused now, not at every spike

    def respond(self, channel: int, event: Event) -> Program | None:
        if channel >= len(self._anchors):
            return None
        anchors, random = self._anchors[channel], self._random[channel]
        anchors.append(event.anchor)
        if len(anchors) <= LISTENING_INTERVALS:
            return None
        period = statistics.median_low(np.diff(anchors).tolist())
        slack = period - self._lead - 2 * self._width
        if slack < 1 or period * self._dac.tick_ms > MAX_DURATION_MS:
            return None
        first, second = sorted(random.choice(slack + 1, 2, replace=False).tolist())
        return self._pair(first, second, 1 if random.random() < 0.5 else -1)

    def _pair(self, first: int, second: int, sign: int) -> Program:
        width, height = self._width, sign * self._amplitude
        ticks = self._lead + np.array([first, first + width, second + width, second + 2 * width])
        waveform = Waveform(ticks * self._dac.tick_ms, [height, 0, -height], name="probe")
        return self._limits.prepare(waveform, self._dac)
