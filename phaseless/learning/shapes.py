"""The waveforms that can be learned: sums of fading cosines, each of them balanced."""

import math

import numpy as np

from phaseless.control.limits import DUTY_WINDOW_MS, Limits
from phaseless.control.program import Dac
from phaseless.control.waveform import Waveform
from phaseless.learning.entry import KIND
from phaseless.support.arrays import Floats

TERMS_PER_PERIOD = 7
_FEWEST_TERMS, _MOST_TERMS = 14, 32
_STEPS_PER_TERM = 3
_FADE = 0.2
"""Cosines fade by this much, so that late current, which can just put off a volley, costs more."""
_ROOM = 0.995  # below each limit, for the rounding to the DAC's codes


class Staircases:
    """Turns weights into a staircase on the device's ticks. Their norm is about its RMS."""

    def __init__(self, dac: Dac, limits: Limits, delay: int, length: float, terms: int) -> None:
        self._dac = dac
        if limits.max_duty is not None:
            length = min(length, limits.max_duty * DUTY_WINDOW_MS / dac.tick_ms)
        steps = max(2, min(terms * _STEPS_PER_TERM, int(length)))
        self.terms = min(terms, steps - 1)
        self._ticks = np.rint(np.linspace(0, max(int(length), steps), steps + 1)).astype(int)
        self.length = int(self._ticks[-1])
        self.delay = delay
        """The dead time, in ticks."""
        self._widths_ms = np.diff(self._ticks) * dac.tick_ms
        turns = np.pi * np.arange(1, self.terms + 1)[:, None]
        edges = self._ticks / self.length
        self._cosines = math.sqrt(2) * np.diff(np.sin(turns * edges) / turns) / np.diff(edges)
        fade = 1 - _FADE * np.clip(((edges[1:] + edges[:-1]) / 2 - 0.35) / 0.4, 0, 1)
        self._cosines *= fade / math.sqrt(np.mean(fade**2))
        self._cosines -= np.outer(self._cosines @ self._widths_ms / (fade @ self._widths_ms), fade)
        self._inverse = np.linalg.pinv(self._cosines.T)
        self.set_limits(limits)

    def set_limits(self, limits: Limits) -> None:
        """Change the bounds on the current and the charge."""
        self._mu = limits.mu
        self._most_charge = min(limits.phase_charge_bounds().values(), default=math.inf)

    @classmethod
    def suiting(
        cls,
        dac: Dac,
        limits: Limits,
        delay: int,
        period: float,
        periods: float,
        start: Waveform | None,
    ) -> "Staircases":
        """For a rhythm with this period in ticks, and fit to hold the waveform to start from."""
        length = periods * period
        if start:
            learned = start.kind == KIND
            delay = max(delay, dac.ticks(start.dead_time_ms)) if learned else delay
            needed = dac.ticks(start.end_ms) - delay
            length = needed if learned and needed > length / 2 else max(length, needed)
        terms = min(max(round(TERMS_PER_PERIOD * length / period), _FEWEST_TERMS), _MOST_TERMS)
        return cls(dac, limits, delay, length, terms)

    def postpone(self, ticks: int) -> Floats:
        """Lengthen the dead time. The map of weights returned keeps each current at its time."""
        before = [Waveform(self.edges_ms, cosine) for cosine in self._cosines]
        self.delay += ticks
        means = np.array([each.averaged(self.edges_ms) for each in before])
        matrix: Floats = self._inverse @ means.T
        return matrix

    @property
    def edges_ms(self) -> Floats:
        """The staircase's edges, after the anchor."""
        edges: Floats = (self.delay + self._ticks) * self._dac.tick_ms
        return edges

    def headroom(self, weights: Floats) -> float:
        """The largest factor by which these weights keep within the limits."""
        current = weights @ self._cosines
        charge = np.cumsum(current * self._widths_ms)
        peak, swing = float(np.abs(current).max()), float(charge.max() - charge.min())
        return _ROOM * min(self._mu / peak, self._most_charge / swing) if peak else math.inf

    def steps(self, weights: Floats) -> Floats:
        """A row of edges and one of currents, made weaker as a whole if they would pass a limit."""
        steps = np.zeros((2, len(self._ticks)))
        steps[0] = self.edges_ms
        steps[1, :-1] = weights @ self._cosines * min(1.0, self.headroom(weights))
        return steps

    def waveform(self, weights: Floats) -> Waveform:
        """The same as a waveform."""
        edges_ms, current = self.steps(weights)
        return Waveform(edges_ms, current[:-1])

    def weights(self, waveform: Waveform) -> Floats:
        """The weights that come nearest to a waveform."""
        weights: Floats = self._inverse @ waveform.averaged(self.edges_ms)
        return weights
