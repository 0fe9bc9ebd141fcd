"""Holding what a device says that it delivered to the limits, and to what was asked."""

import math

import numpy as np

from phaseless.control.limits import Limits
from phaseless.control.program import Dac, Program
from phaseless.control.schedule import Schedule, Skip
from phaseless.runlog.records import EventRecord
from phaseless.support.arrays import Codes
from service.drivers import Fault, Link

_ROUNDING = 1e-9
_MIRROR_SLACK = 0.05
"""For another maker's stimulator, a frame's current is only the host's picture of the output."""


class Audit:
    """The checks of one run, channel by channel. Each returns the fault that it finds, if any."""

    def __init__(
        self, link: Link, dac: Dac, channels: int, limits: Limits, tolerance: float
    ) -> None:
        self._link, self._dac = link, dac
        self._tolerance = max(tolerance, link.tolerance)
        self._schedules = [Schedule(dac, limits) for _ in range(channels)]
        self.frames: list[Codes] = []
        """The delivered current of the frames that have come since `check_frames`."""
        self._streamed, self._reported = np.zeros((2, channels))
        self._found: Fault | None = None
        self.set_limits(limits)

    def set_limits(self, limits: Limits) -> None:
        """Judge by these from now on. No stimulus may be in hand."""
        self._found = self.check_frames()  # what has flowed is held to the limits of its time
        self._limits = limits
        for schedule in self._schedules:
            schedule.set_limits(limits)

    def check_stimulus(self, event: EventRecord, asked: Program | None) -> Fault | None:
        """Judge a stimulus that has ended. `asked` is None if nobody asked for it."""
        played = asked and self._link.rendition(asked)
        # An output that has ticks of its own cannot align to ours, and its times are estimates.
        aligned = played is asked
        pictured = math.inf if event.cut else event.energy * (1 + _MIRROR_SLACK) ** 2
        self._reported[event.channel] += event.energy if aligned else pictured
        if fault := self._check_peak(event.peak_current, event.channel):
            return fault
        if asked is None or played is None:
            return _wrong(event.channel, "played a stimulus that nobody asked for")
        if event.saturated:
            return Fault(
                "compliance",
                "the stimulator reached its compliance voltage, and delivered less than was asked "
                f"(net charge {event.net_charge:.4g} nC/cm²). Check the electrode, or lower mu",
            )
        if event.cut:
            part = Program(asked.dac, 0, asked.codes[: event.ticks])
            return self._check_shape(event, part, True) if aligned else None
        fault = self._check_shape(event, played, aligned) or self._check_net_charge(event)
        return fault or (self._check_timing(event, asked) if aligned else None)

    def check_frames(self) -> Fault | None:
        """Judge the current that came with the samples, without waiting for a stimulus's end."""
        found, self._found = self._found, None
        if found or not self.frames:
            return found
        current, self.frames = np.concatenate(self.frames) * self._dac.step, []
        self._streamed += np.square(current).sum(axis=0) * self._dac.tick_ms
        peaks = np.abs(current).max(axis=0)
        return self._check_peak(float(peaks.max()), int(peaks.argmax()))

    def check_reported(self, playing: set[int]) -> Fault | None:
        """With every report in, a channel at rest has streamed no more than it has reported."""
        for channel in set(np.flatnonzero(self._streamed + self._reported).tolist()) - playing:
            fault = self._check_covered(channel)
            self._streamed[channel] = self._reported[channel] = 0
            if fault:
                return fault
        return None

    def check_withdrawn(self, channel: int, asked: Program) -> Fault | None:
        """A stimulus was taken and then said not to have played. No other there has begun.

        Another maker's stimulator is not judged so: the host itself speaks for it.
        """
        if self._link.rendition(asked) is not asked:
            return None
        return self.check_frames() or self._check_covered(channel)

    def check_run_charge(self, channel: int, charge: float, verb: str) -> Fault | None:
        """Judge the net charge that a channel has, or would have, accumulated."""
        most = self._limits.max_run_charge
        if most is None or abs(charge) <= most * (1 + _ROUNDING) + _ROUNDING:
            return None
        return Fault(
            "run-charge",
            f"the net charge of channel {channel} {verb} {charge:.4g} nC/cm² in this run, beyond "
            f"the limit max_run_charge = {most:g}. Check the waveform's balance and the electrode",
        )

    def _check_covered(self, channel: int) -> Fault | None:
        streamed, reported = self._streamed[channel], self._reported[channel]
        slack = (1 + _ROUNDING + 2 * self._tolerance) ** 2
        if streamed > reported * slack:
            what = f"streamed current of energy {streamed:.4g} and reported {reported:.4g}"
            return _wrong(channel, what)
        return None

    def _check_peak(self, peak: float, channel: int) -> Fault | None:
        if peak <= self._limits.mu * (1 + _ROUNDING) + self._link.resolution:
            return None
        what = f"delivered {peak:.4g} µA/cm², above the limit mu = {self._limits.mu:g}"
        return _wrong(channel, what, "over-limit")

    def _check_net_charge(self, event: EventRecord) -> Fault | None:
        most, unseen = self._limits.max_net_charge, self._link.resolution * self._ms(event)
        if most is None or abs(event.net_charge) <= most + unseen + self._dac.step * self._ms(
            event
        ):
            return None
        what = f"left {event.net_charge:.4g} nC/cm², above the limit max_net_charge = {most:g}"
        return _wrong(event.channel, what, "over-limit")

    def _check_shape(self, event: EventRecord, asked: Program, aligned: bool) -> Fault | None:
        share, length_ms = self._tolerance + _ROUNDING, len(asked.codes) * asked.dac.tick_ms
        unseen = self._link.resolution + (0 if aligned else self._dac.step)
        ticks_ms = 0 if aligned else self._dac.tick_ms + asked.dac.tick_ms
        rms = math.sqrt(asked.energy / length_ms)
        figures = {
            "a length, in ms,": (self._ms(event), length_ms, share * length_ms + ticks_ms),
            "a peak": (event.peak_current, asked.peak, share * asked.peak + unseen),
            "an RMS current": (math.sqrt(event.energy / length_ms), rms, share * rms + unseen),
            "a net charge": (
                event.net_charge,
                asked.net_charge,
                share * asked.moved_charge + unseen * length_ms,
            ),
        }
        for name, (delivered, wanted, allowed) in figures.items():
            if abs(delivered - wanted) > allowed:
                what = f"delivered {name} of {delivered:.6g} where {wanted:.6g} was asked"
                return _wrong(event.channel, what)
        return None

    def _check_timing(self, event: EventRecord, asked: Program) -> Fault | None:
        start, anchor = event.start or 0, None if event.manual else event.anchor
        answer = self._schedules[event.channel].admit(asked, anchor, start)
        if answer in (Skip.RATE, Skip.DUTY):
            return _wrong(event.channel, f"stimulated beyond the {answer} limit", "over-limit")
        if answer != start or start < event.anchor:
            lag_ms = (start - event.anchor) * self._dac.tick_ms
            return _wrong(event.channel, f"began {lag_ms:.4g} ms after the anchor, out of its time")
        return None

    def _ms(self, event: EventRecord) -> float:
        return event.ticks * self._dac.tick_ms


def _wrong(channel: int, what: str, name: str = "wrong-output") -> Fault:
    return Fault(name, f"channel {channel} of the device {what}. Check its gain and its firmware")
