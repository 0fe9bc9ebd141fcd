"""Timing a stimulator's triggers on the host's clock, and reporting them on the source's."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from phaseless.control.limits import Limits
from phaseless.control.program import MAX_CODE, Dac, Program
from phaseless.control.schedule import Schedule, Skip
from phaseless.device.protocol import messages as m
from phaseless.device.protocol import payloads
from phaseless.device.reports import ReportBook
from phaseless.errors import LimitError, PhaselessError
from phaseless.support.arrays import Codes
from service.drivers.link import Fault
from service.drivers.stimulators.stimulator import Delivery, Driver, describe_fit

CLOCK_SLACK = 0.02
"""How much slower than its stated rate a source may run before its samples count as old."""
SLOTS = 160
"""The last is for waveforms that travel with their trigger."""
BY_HAND_S = 0.05
"""How long a trigger with no anchor may wait, as it must while its waveform is uploaded."""
_ROUNDING = 1 + 1e-12
"""Currents are cut to whole codes, since rounding up could seem to pass mu."""


@dataclass(frozen=True, eq=False)
class _Fit:
    """What a trigger does not need is worked out later, so that it costs no dead time."""

    wanted: Program
    fitted: Program

    @cached_property
    def trace(self) -> Codes:
        """The fitted waveform on the source's ticks."""
        dac, fitted = self.wanted.dac, self.fitted
        ticks = dac.ticks(len(fitted.codes) * fitted.dac.tick_ms)
        means = fitted.waveform().averaged(np.arange(ticks + 1) * dac.tick_ms)
        return np.trunc(means / dac.step * _ROUNDING).clip(-MAX_CODE, MAX_CODE).astype(np.int16)


class _Slot(NamedTuple):
    checksum: int
    delay: int
    fit: _Fit


class _Booking(NamedTuple):
    report: m.Report
    slot: _Slot
    due_at: float
    deadline: float


class Triggers:
    """Every Play gets one last report. Each limit is checked again here, on the fitted waveform."""

    dac = Dac(1.0, 1.0)
    """The source's ticks, and the codes of reports. `meet` sets it."""

    def __init__(
        self,
        stimulator: Driver,
        limits: Limits,
        clock: Callable[[], float],
        tell: Callable[[m.Report], None],
    ) -> None:
        self._stimulator, self._limits, self._clock, self._tell = stimulator, limits, clock, tell
        self.reports = ReportBook()
        self.descriptions: dict[int, str] = {}
        """What the fit of each slot's waveform costs."""
        # Rate and duty must hold in real time, even if the source's stated rate is wrong.
        self._real_time = Schedule(stimulator.dac, limits)
        self._fit_codes = lru_cache(128)(self._fit_anew)
        self._slots: dict[int, _Slot] = {}
        self._waiting: list[_Booking] = []
        self._triggered: deque[_Booking] = deque()
        self._planned: dict[int, Program] = {}
        self._usual: Program | None = None
        """The waveform that the idle stimulator should hold, ready for the next event."""
        self._running, self._now, self._channels = False, 0, 1
        self._origin_s = self._arrived_at = math.inf
        """When sample 0 would have arrived, by the quickest arrival of late."""

    @property
    def due_at(self) -> float:
        """When, on the host's clock, the next trigger should leave."""
        return self._waiting[0].due_at if self._waiting else math.inf

    @property
    def unreported(self) -> bool:
        """Whether a stimulus has been triggered, and its end not yet reported."""
        return bool(self._triggered)

    def meet(self, dac: Dac, channels: int) -> None:
        """Take on the source's shape."""
        if (channel := self._stimulator.options.source_channel) >= channels:
            raise Fault(
                "bad-device",
                f"source_channel = {channel} is not among the source's {channels} channel(s). "
                f"Give 0 to {channels - 1}",
            )
        self.dac, self._channels = dac, channels

    def set_limits(self, limits: Limits) -> None:
        """Change the limits. What has been played still counts against them."""
        self._limits, self.descriptions, self._planned = limits, {}, {}
        self._real_time.set_limits(limits)

    def fit(self, program: Program) -> Program:
        """What the stimulator plays for a program."""
        return self._fit_codes(program.dac, program.codes.astype(np.int16).tobytes()).fitted

    def load(self, load: m.Load) -> None:
        """Fit and check a waveform. A refused one leaves its slot empty."""
        self._slots.pop(load.slot, None)
        program = payloads.unpack_program(load, self.dac)
        self._limits.check(program)
        fit = self._fit_codes(self.dac, program.codes.tobytes())
        self._limits.check(fitted := fit.fitted)
        self._slots[load.slot] = _Slot(payloads.checksum(load), program.delay, fit)
        # A policy may load another waveform for every event, and only the first is described.
        if load.slot not in self.descriptions:
            self.descriptions[load.slot] = describe_fit(self._stimulator, fit.wanted, fitted)
        if load.slot < SLOTS - 1:  # channels take a plan's waveforms in turn
            self._planned[load.slot] = fitted
            planned = list(self._planned.values())
            self._usual = planned[self._stimulator.options.source_channel % len(planned)]
        elif not self._planned:
            self._usual = fitted
        self._advance()

    def start(self) -> None:
        """A run begins."""
        if not self._running:
            self._running = True
            self._origin_s = self._arrived_at = math.inf

    def stop(self) -> None:
        """Trigger no more. What is playing ends whole."""
        dropped, self._waiting, self._running = self._waiting, [], False
        for booking in dropped:
            self._refuse(booking.report, Skip.STOPPED)

    def play(self, number: int, play: m.Play) -> None:
        """Book a trigger, or refuse it."""
        report = m.Report(0, number, m.ACCEPTED, play.channel, play.anchor, self._now)
        booking = self._book(report, play)
        if isinstance(booking, Skip):
            self._refuse(report, booking)
            return
        self._tell(self.reports.add(booking.report))
        self._waiting = sorted([*self._waiting, booking], key=lambda booking: booking.due_at)
        self._advance()

    def serve(self) -> Fault | None:
        """Hear the stimulator and send what is due. Return a fault that no report can show."""
        self._stimulator.poll()
        if fault := self._account():
            return fault
        self._advance()
        return None

    def abandon(self) -> bool:
        """Report what the closed stimulator confirmed; return whether it left any in doubt."""
        self._account()
        doubtful, self._triggered = bool(self._triggered), deque()
        return doubtful

    def with_current(self, samples: m.Samples, sampled_at: tuple[int, float] | None) -> m.Samples:
        """Note when a frame arrived, and add the current that was asked for during it."""
        at_s, first, end = self._clock(), samples.first, samples.first + samples.length
        slack_s = CLOCK_SLACK * max(at_s - self._arrived_at, 0)
        self._origin_s = min(self._origin_s + slack_s, at_s - (end - 1) / self.dac.rate_hz)
        if sampled_at:  # a dead time then counts from the sampling, so old samples come too late
            self._origin_s = min(self._origin_s, sampled_at[1] - sampled_at[0] / self.dac.rate_hz)
        self._arrived_at, self._now = at_s, end
        if not self._triggered:
            return samples
        try:
            voltage, _ = payloads.unpack_samples(samples, self._channels)
        except PhaselessError:
            return samples  # for the loop to refuse
        current = np.zeros_like(voltage)
        for booking in self._triggered:
            start, trace = booking.report.start, booking.slot.fit.trace
            part, at = trace[max(first - start, 0) : max(end - start, 0)], max(start - first, 0)
            current[at : at + len(part), self._stimulator.options.source_channel] = part
        return payloads.pack_samples(first, voltage, current)

    def _fit_anew(self, dac: Dac, codes: bytes) -> _Fit:
        program = Program(dac, 0, np.frombuffer(codes, np.int16))
        return _Fit(program, self._stimulator.fit(program, self._stimulator.dac))

    def _book(self, report: m.Report, play: m.Play) -> _Booking | Skip:
        slot, options = self._slots.get(play.slot), self._stimulator.options
        if not self._running:
            return Skip.STOPPED
        if slot is None or slot.checksum != play.checksum:
            return Skip.NO_WAVEFORM
        if play.channel != options.source_channel:
            return Skip.OFF
        try:
            self._limits.check(slot.fit.fitted)
        except LimitError:
            return Skip.LIMIT
        now = self._clock()
        if play.at_once:
            due_at, deadline = now, now + BY_HAND_S
        elif slot.delay:
            due_at = self._leaves_at(play.anchor + slot.delay)
            deadline = due_at + options.late_ms / 1000
        else:
            due_at, deadline = now, self._leaves_at(play.anchor) + self._limits.max_lag_ms / 1000
        if now > deadline or play.anchor > self._now or self._origin_s == math.inf:
            return Skip.LATE
        if not play.at_once:
            self._usual = slot.fit.fitted
        start = self._reaches(max(due_at, now))
        return _Booking(report._replace(start=start), slot, due_at, deadline)

    def _advance(self) -> None:
        stimulator = self._stimulator
        while self._waiting:
            booking = self._waiting[0]
            ready, now = stimulator.prepare(booking.slot.fit.fitted), self._clock()
            if now <= booking.deadline and (now < booking.due_at or not ready):
                return
            del self._waiting[0]
            if now > booking.deadline:
                self._refuse(booking.report, Skip.BUSY if stimulator.playing else Skip.LATE)
            else:
                self._trigger(booking, now)
        if self._usual:
            stimulator.prepare(self._usual)

    def _trigger(self, booking: _Booking, now: float) -> None:
        fitted, start = booking.slot.fit.fitted, self._reaches(now)
        answer = self._real_time.admit(fitted, None, int(now * fitted.dac.rate_hz))
        if isinstance(answer, Skip):
            self._refuse(booking.report, answer)
            return
        self._triggered.append(booking._replace(report=booking.report._replace(start=start)))
        self._stimulator.trigger()

    def _account(self) -> Fault | None:
        deliveries, fault = self._stimulator.deliveries, None
        while deliveries:
            oldest = self._triggered[0]
            if self._running and self._now < oldest.report.start + len(oldest.slot.fit.trace):
                break  # as on a board, a report follows the frames that show its current
            delivery = deliveries.popleft()
            self._tell(self.reports.add(self._ended(self._triggered.popleft(), delivery)))
            fault = fault or delivery.fault
        return fault

    def _ended(self, booking: _Booking, delivery: Delivery) -> m.Report:
        dac, played, ticks = self.dac, delivery.played, len(booking.slot.fit.trace)
        if delivery.cut:
            ticks = min(max(dac.ticks(played.edges_ms[-1]), 1), ticks)
        return booking.report._replace(
            status=m.ENDED,
            ticks=ticks,
            net_codes=round(played.net_charge / dac.step / dac.tick_ms),
            squared_codes=min(round(played.energy / dac.step**2 / dac.tick_ms), 2**63 - 1),
            peak_code=min(int(played.peak / dac.step * _ROUNDING), 65535),
            cut=delivery.cut,
            saturated=delivery.saturated,
        )

    def _refuse(self, report: m.Report, reason: Skip) -> None:
        self._tell(self.reports.add(report._replace(status=m.STATUS_OF[reason])))

    def _leaves_at(self, sample: int) -> float:
        """When a trigger must leave the host to take effect at a sample."""
        lead_ms = self._stimulator.options.lead_ms + self._stimulator.latency_ms
        return self._origin_s + sample / self.dac.rate_hz - lead_ms / 1000

    def _reaches(self, leaves_at: float) -> int:
        return max(self._now, round((leaves_at - self._leaves_at(0)) * self.dac.rate_hz))
