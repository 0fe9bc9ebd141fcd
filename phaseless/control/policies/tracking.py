"""Policies that bring each neuron's spikes onto a reference oscillator's.

They follow Danzl, Nabi, Moehlis 2010, sections 3.2 and 4. Each spike gets a fresh program, whose
first edge comes no sooner than the lead time after it.
"""

import logging
import math
import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phaseless.control.detector import Event
from phaseless.control.limits import Limits
from phaseless.control.policies import shaping
from phaseless.control.policies.least_energy import LeastEnergy
from phaseless.control.policies.pulse_law import PulseLaw
from phaseless.control.policy import Policy
from phaseless.control.program import Dac, Program
from phaseless.control.quick_fit import QuickFit
from phaseless.errors import LimitError
from phaseless.prc.curve import TURN, wrapped

_RUNG_SPACING = 0.02  # of the period, between the spike times that are solved for
_RUNG_SEGMENTS = 64
_USED_REACH = 0.95  # at the very edge of its reach a waveform is all corners


@dataclass(frozen=True)
class Aim:
    """What a tracking policy aims at, and what it may play."""

    period_ms: float
    phases: Sequence[float]
    """Each controlled channel's reference phase at the start of the run (eq. 20)."""
    tolerance: float
    """Errors within this many radians are left alone."""
    lead_ms: float
    dac: Dac
    limits: Limits


class Tracker(Policy):
    """Measures the phase error at each spike, and plays the correction for it."""

    sees_through_stimuli = True

    def __init__(self, goal: Aim) -> None:
        self.goal = goal
        self._per_tick = TURN * goal.dac.tick_ms / goal.period_ms
        self._tolerance = max(goal.tolerance, self._per_tick / 2)  # a spike's time is a whole tick
        self._lead = goal.dac.ticks(goal.lead_ms)
        self._free = [0] * len(goal.phases)
        self._tick_ms, self._fit = goal.dac.tick_ms, QuickFit(goal.dac, goal.limits)
        self._steps = shaping.room_for(_RUNG_SEGMENTS // 2)
        shaping.compile_now()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        shaping.compile_now()

    def phase_error(self, channel: int, anchor: int) -> float | None:
        """How far a spike at this sample is ahead of its reference, in radians (eq. 21)."""
        if channel >= len(self.goal.phases):
            return None
        return wrapped(-(self.goal.phases[channel] + (anchor - self.origin) * self._per_tick))

    def respond(self, channel: int, event: Event) -> Program | None:
        anchor = event.anchor
        error = self.phase_error(channel, anchor)
        if error is None:
            return None
        earliest_ms = max(self._lead, self._free[channel] - anchor) * self._tick_ms
        count = self._shape(error if abs(error) > self._tolerance else 0.0, anchor, earliest_ms)
        program = self._fit.steps(self._steps, count) if count else None
        if program:
            self._free[channel] = anchor + program.delay + len(program.codes)
        return program

    def _shape(self, error: float, anchor: int, earliest_ms: float) -> int:
        """Write the answer to a spike into `_steps`, and return the count of its segments.

        The channel is free from `earliest_ms` after the spike.
        """
        raise NotImplementedError


class PulseTracker(Tracker):
    """A balanced pair of pulses of height `mu` (eq. 26), or of impulses if it is None (eq. 23)."""

    def __init__(self, goal: Aim, law: PulseLaw, mu: float | None, kick: float = 0.0) -> None:
        super().__init__(goal)
        self._law, self._mu, self._kick = law, mu, float(kick)
        self._height = float(mu or shaping.IMPULSE)
        self._least_charge = 2 * goal.dac.step * goal.dac.tick_ms
        self._largest = math.inf if mu is None else law.largest_shift(mu)
        wanted = abs(law.shift(math.pi))
        if self._largest < wanted:
            logging.getLogger("phaseless").warning(
                "warning: pulses of height %g can be trusted with %.3g rad a cycle, and "
                "the gain asks for up to %.3g. Large errors will shrink more slowly.",
                *(mu, self._largest, wanted),
            )
        if mu is None:
            self._check_impulses(wanted)

    def _shape(self, error: float, anchor: int, earliest_ms: float) -> int:
        shift = max(-self._largest, min(self._law.shift(error), self._largest))
        kicks, shift = self._kicks(shift, anchor, earliest_ms)
        return shaping.correct(
            self._steps,
            kicks,
            self._law.constants,
            shift,
            self._kick,
            self._height,
            self._tick_ms,
            earliest_ms,
            self._least_charge,
        )

    def _kicks(self, shift: float, anchor: int, earliest_ms: float) -> tuple[int, float]:
        """How many kicks to cancel, their times put in `_steps`, and the shift left to the pair."""
        return 0, shift

    def _check_impulses(self, shift: float) -> None:
        pulses = [p for sign in (1, -1) for p in self._law.pulses(sign * shift, self._kick)]
        charge = max(abs(pulse.charge) for pulse in pulses) + abs(self._kick)
        peak, mu = charge / self.goal.dac.tick_ms, self.goal.limits.mu
        if peak > mu:
            raise LimitError(
                f"an impulse puts up to {charge:.3g} nC/cm² into one tick, which takes {peak:.4g} "
                f"µA/cm², above the limit mu = {mu:g}. Set limits.mu = {math.ceil(peak)}, or use "
                "quasi-impulsive pulses"
            )


class PacemakerTracker(PulseTracker):
    """Adds a third pulse that cancels the pacemaker's next kick (eq. 35).

    The channel after the neurons' is the pacemaker's, and its spikes feed the observer. Nothing
    is played until two of them have given its period.
    """

    def __init__(self, goal: Aim, law: PulseLaw, mu: float | None, kick: float) -> None:
        super().__init__(goal, law, mu, kick)
        self._last_beat: int | None = None
        self._intervals: deque[int] = deque(maxlen=5)  # their median survives a missed beat
        self._period_ms = 0.0

    def respond(self, channel: int, event: Event) -> Program | None:
        if channel < len(self.goal.phases):
            return super().respond(channel, event) if self._intervals else None
        if self._last_beat is not None:
            self._intervals.append(event.anchor - self._last_beat)
            self._period_ms = statistics.median(self._intervals) * self._tick_ms
        self._last_beat = event.anchor
        return None

    def _kicks(self, shift: float, anchor: int, earliest_ms: float) -> tuple[int, float]:
        assert self._last_beat is not None
        law, tick_ms, period_ms = self._law, self._tick_ms, self._period_ms
        first_ms = (self._last_beat - anchor + 0.5) * tick_ms % period_ms
        half_width = tick_ms if self._mu is None else abs(self._kick) / self._mu / 2
        beats, kicks = math.ceil(((TURN - shift) / law.omega - first_ms) / period_ms), 0
        if 2 * (beats + 2) >= self._steps.shape[1]:
            self._steps = shaping.room_for(beats + 2)
        for beat in range(beats):
            beat_ms = first_ms + beat * (first_ms + period_ms - first_ms)  # as `np.arange` rounds
            if beat_ms - half_width >= earliest_ms:
                self._steps[shaping.TIME, kicks] = beat_ms
                kicks += 1
            else:  # too soon to cancel, so the pair makes up for it
                shift -= self._kick * float(law.prc(law.omega * beat_ms))
        return kicks, shift


class SpikeTimeTracker(Tracker):
    """The least-energy current that puts the next spike on the reference's (section 4.1.1).

    Waveforms are solved beforehand for a ladder of spike times, and blended between its rungs,
    which keeps both the bound and the balance. No cycle changes by more than `max_shift` periods.
    """

    def __init__(self, goal: Aim, problem: LeastEnergy, max_shift: float) -> None:
        super().__init__(goal)
        period, self._latency_ms = goal.period_ms, float(problem.latency_ms)
        low, high = (
            np.clip(_USED_REACH * (end / period - 1), -max_shift, max_shift)
            for end in problem.reach_ms
        )
        sides = [np.linspace(0, end, 2 + int(abs(end) / _RUNG_SPACING)) for end in (low, high)]
        self._times_ms = period * (1 + np.unique(np.concatenate(sides)))
        rungs = [problem.waveform(time, _RUNG_SEGMENTS) for time in self._times_ms]
        for rung in (rungs[0], rungs[-1]):
            goal.limits.prepare(rung, goal.dac)
        self._currents = np.array([rung.current for rung in rungs])

    def _shape(self, error: float, anchor: int, earliest_ms: float) -> int:
        end_ms = self.goal.period_ms * (1 + error / TURN)
        return shaping.blend(self._steps, self._times_ms, self._currents, self._latency_ms, end_ms)
