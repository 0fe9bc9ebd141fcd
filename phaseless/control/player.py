"""The output of all channels: zero, except while a checked program plays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from phaseless.control.limits import Limits
from phaseless.control.program import Dac, Program
from phaseless.control.schedule import Schedule, Skip
from phaseless.errors import LimitError
from phaseless.support.arrays import Codes
from phaseless.support.jit import per_frame


@dataclass(eq=False, slots=True)
class Stimulus:
    """One playing of a program, and what has been delivered of it."""

    channel: int
    program: Program
    start: int
    end: int
    tag: Any = None
    """Whatever its owner needs to recognise it by."""
    net_codes: int = 0
    """The sum of the codes delivered so far."""
    squared_codes: int = 0
    peak_code: int = 0
    saturated: bool = False

    @property
    def whole(self) -> bool:
        """Whether it has not been cut short."""
        return self.end == self.start + len(self.program.codes)


class Player:
    """Renders booked stimuli tick by tick. It checks every limit itself, whoever asks."""

    def __init__(self, dac: Dac, channels: int, limits: Limits) -> None:
        self.dac, self.limits = dac, limits
        self.now = 0
        """The first tick that has not been played."""
        self.booked: list[Stimulus] = []
        self._schedules = [Schedule(dac, limits) for _ in range(channels)]
        totals(self.render(0), 0, 0, 0)  # compile now, not during the first stimulus

    def set_limits(self, limits: Limits, max_wait_ms: float = 0.0) -> None:
        """Change the limits for stimuli booked from now on."""
        self.limits = limits
        for schedule in self._schedules:
            schedule.set_limits(limits, max_wait_ms)

    def play(self, channel: int, program: Program, anchor: int | None) -> Stimulus | Skip:
        """Book a program at its anchor, or at once if there is none."""
        try:
            self.limits.check(program)
        except LimitError:
            return Skip.LIMIT
        if program.dac != self.dac:
            return Skip.LIMIT
        start = self._schedules[channel].admit(program, anchor, self.now)
        if isinstance(start, Skip):
            return start
        self.booked.append(Stimulus(channel, program, start, start + len(program.codes)))
        return self.booked[-1]

    def render(self, ticks: int) -> Codes:
        """The codes of the next ticks, of shape (ticks, channels). Time does not move."""
        codes = np.zeros((ticks, len(self._schedules)), dtype=np.int16)
        for stimulus in self.booked:
            first, last = max(stimulus.start, self.now), min(stimulus.end, self.now + ticks)
            if first < last:
                part = stimulus.program.codes[first - stimulus.start : last - stimulus.start]
                codes[first - self.now : last - self.now, stimulus.channel] = part
        return codes

    def advance(self, delivered: Codes, saturated: Codes | None = None) -> list[Stimulus]:
        """Move past ticks whose real output was `delivered`; return the stimuli that ended."""
        for stimulus in self.booked:
            if stimulus.start >= self.now + len(delivered):
                continue
            part = slice(max(stimulus.start - self.now, 0), max(stimulus.end - self.now, 0))
            net, squares, peak = totals(delivered, stimulus.channel, part.start, part.stop)
            stimulus.net_codes += net
            stimulus.squared_codes += squares
            stimulus.peak_code = max(stimulus.peak_code, peak)
            if saturated is not None and saturated[part, stimulus.channel].any():
                stimulus.saturated = True
        self.now += len(delivered)
        return self._take([stimulus for stimulus in self.booked if stimulus.end <= self.now])

    def stop(self) -> list[Stimulus]:
        """Drop and return the stimuli that have not begun. One that is playing ends whole."""
        waiting = [stimulus for stimulus in self.booked if stimulus.start >= self.now]
        for stimulus in waiting:
            self._schedules[stimulus.channel].cancel_from(stimulus.start)
            stimulus.end = stimulus.start
        return self._take(waiting)

    def abort(self) -> list[Stimulus]:
        """Zero the output from the next tick; return the stimuli that were dropped or cut."""
        dropped = self.stop()
        for stimulus in self.booked:
            self._schedules[stimulus.channel].cancel_from(self.now)
            stimulus.end = self.now
        return self._take(self.booked) + dropped

    def _take(self, stimuli: list[Stimulus]) -> list[Stimulus]:
        if stimuli:
            self.booked = [stimulus for stimulus in self.booked if stimulus not in stimuli]
        return stimuli


@per_frame
def totals(codes: Codes, channel: int, start: int, stop: int) -> tuple[int, int, int]:
    """The sum, the sum of squares and the largest magnitude of codes[start:stop, channel]."""
    net = squares = peak = 0
    for code in codes[start:stop, channel]:
        wide: Any = np.int64(code)
        net, squares, peak = net + wide, squares + wide * wide, max(peak, abs(wide))
    return net, squares, peak
