"""Tissue between a 16-bit ADC and a 16-bit DAC, with a player: the heart of every simulated run."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phaseless.control.adc import NO_READING
from phaseless.control.controller import Controller, Decision
from phaseless.control.limits import Limits
from phaseless.control.player import Player, Stimulus
from phaseless.control.program import MAX_CODE, Dac
from phaseless.control.schedule import Skip
from phaseless.support.arrays import Codes, Floats
from phaseless.support.jit import per_frame
from phaseless.tissue import Tissue

_PAST_GUESS = 64  # samples: an event may come a little after the place where `run_ahead` stops


def to_codes(voltage: Floats, step_mv: float) -> Codes:
    """Voltages of shape (samples, channels) as ADC codes, clipped at full scale."""
    return _read(voltage, step_mv)[0]


def _read(voltage: Floats, step_mv: float) -> tuple[Codes, Floats]:
    """The codes, and the voltages that they stand for."""
    # numba is slow to hand over arrays of its own.
    codes, readings = np.empty(voltage.shape, np.int16), np.array(voltage, float, order="C")
    _digitise(readings, step_mv, codes)
    return codes, readings


@per_frame
def _digitise(voltage: Floats, step_mv: float, codes: Codes) -> None:
    for i in range(voltage.size):  # one flat loop, which vectorises
        exact = voltage.flat[i] / step_mv
        missing = np.isnan(exact)
        code = np.int32(NO_READING if missing else min(max(np.rint(exact), -MAX_CODE), MAX_CODE))
        codes.flat[i], voltage.flat[i] = code, np.nan if missing else code * step_mv


class Block(NamedTuple):
    """A stretch of a run."""

    first: int
    voltage: Codes
    current: Codes
    answers: list[tuple[Decision, Stimulus | Skip]]
    """The rig's own controller's decisions, and what the player made of each."""
    ended: list[Stimulus]


class Rig:
    """Runs tissue under the player's output and, if it has one, its own controller.

    `compliance` is the largest current that the output stage can really drive, in µA/cm².
    """

    def __init__(self, tissue: Tissue, limits: Limits, compliance: float | None = None) -> None:
        self.tissue = tissue
        self.dac = Dac.spanning(tissue.rate_hz, limits.mu)
        self.adc_step_mv = tissue.range_mv / MAX_CODE
        self.player = Player(self.dac, tissue.channels, limits)
        self.controller: Controller | None = None
        saturates = compliance is not None and compliance < limits.mu
        self._top_code = int(compliance / self.dac.step) if compliance and saturates else None
        self._events = (0, 0, 0)  # the samples after the controller's last three
        self.run_ahead: Callable[[Floats], Floats] | None = None
        """Stands in for the tissue's `advance`, and may stop early, where an event is likely."""
        self.undone = 0
        """The samples of the blocks that were undone because `run_ahead` missed an event."""
        self._event_overdue = False

    def advance(self, samples: int, watcher: Controller | None = None) -> Block:
        """Run this many samples, or fewer: a block ends where the controller recognises an event,
        or where a regular one is due.

        The tissue runs a whole block ahead. If the controller would have reacted inside it, the
        tissue goes back and stops there, so that reacting within one sample costs little.
        A `watcher` is a controller that someone else feeds; blocks end at its events too.
        """
        first, controller = self.player.now, self.controller
        if not self.run_ahead:
            samples = self._up_to_expected_event(samples)
        elif self._event_overdue:
            samples = min(samples, _PAST_GUESS)
        asked = self.player.render(samples)
        top = self._top_code
        current = asked if top is None else np.clip(asked, -top, top)
        watcher = controller or watcher
        may_rewind = watcher is not None and watcher.policy is not None and samples > 1
        drive, saved = current * self.dac.step, self.tissue.save() if may_rewind else None
        codes, voltage = _read((self.run_ahead or self.tissue.advance)(drive), self.adc_step_mv)
        if stopped := len(codes) < samples:
            samples = len(codes)
            asked, current = asked[:samples], current[:samples]
        decisions = []
        if watcher:
            event = watcher.peek(first, voltage, current) if may_rewind else None
            if event is not None and event + 1 < first + samples:
                kept = slice(event + 1 - first)
                asked, current = asked[kept], current[kept]
                codes, voltage = codes[kept], voltage[kept]
                self.undone += samples if self.run_ahead else 0
                self.tissue.restore(saved)
                self.tissue.advance(drive[kept])
            decisions = controller.feed(first, voltage, current) if controller else []
        self._event_overdue = stopped and not decisions
        if decisions:
            self._events = (*self._events[1:], first + len(codes))
        ended = self.player.advance(current, None if top is None else asked - current)
        return Block(first, codes, current, [(d, self._answer(d)) for d in decisions], ended)

    def _up_to_expected_event(self, samples: int) -> int:
        """If events are regular, stop where the next is due: the tissue then need not go back."""
        oldest, before, last = self._events
        gap = last - before
        left = last + gap - self.player.now
        regular = oldest and abs(before - oldest - gap) <= 1
        return left if regular and 0 < left < samples else samples

    def _answer(self, decision: Decision) -> Stimulus | Skip:
        if decision.program is None:
            return decision.skip or Skip.OFF
        return self.player.play(decision.channel, decision.program, decision.anchor)
