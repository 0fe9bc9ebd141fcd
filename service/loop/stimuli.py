"""The stimuli of one run that a device has in hand, matched with its reports and judged."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from phaseless.control.program import Dac, Program
from phaseless.control.schedule import Skip
from phaseless.device.protocol import messages as m
from phaseless.device.protocol.payloads import checksum, pack_program
from phaseless.runlog.records import EventRecord
from service.drivers import Fault
from service.loop.audit import Audit
from service.loop.ledger import Ledger

Key = tuple[int, int, int]
"""A report's command, channel and anchor."""

_REPORT_MS = 1000.0
"""How long after its stimulus has ended, on the device's clock, a report may take to be made."""


class _Open(NamedTuple):
    event: EventRecord
    program: Program | None


class Stimuli:
    """An event stays here from its command, or the device's first word of it, until it is settled.

    A method that returns a fault has entered everything first, so a fault loses no account.
    """

    def __init__(
        self, ledger: Ledger, audit: Audit, dac: Dac, dropped: Callable[[EventRecord], None]
    ) -> None:
        self._ledger, self._audit, self._dac, self._dropped = ledger, audit, dac, dropped
        self.on_accepted: Callable[[EventRecord, Program], None] = lambda event, program: None
        self.aborted = False
        """Whether the host has asked for stimuli to be cut short."""
        self._open: dict[Key, _Open] = {}
        self._armed: list[tuple[Program, int]] = []
        self._gap = False

    def arm(self, programs: Sequence[Program]) -> None:
        """Expect the device to play these by itself, in turn over its channels."""
        self._armed = [(program, checksum(pack_program(program, 0))) for program in programs]

    def check_room(
        self, channel: int, program: Program, unentered: Sequence[Program] = ()
    ) -> Fault | None:
        """Whether the channel's charge stays within its limit, whichever stimuli in hand play."""
        others = [o.program for o in self._open.values() if o.event.channel == channel]
        others += unentered
        alike = [p.net_charge for p in others if p and p.net_charge * program.net_charge > 0]
        charge = self._ledger.run_charge[channel] + sum(alike) + program.net_charge
        return self._audit.check_run_charge(channel, charge, "would reach")

    def commanded(self, event: EventRecord, program: Program, command: int) -> None:
        """Await the device's word on a stimulus that was asked for."""
        self._open[command, event.channel, event.anchor] = _Open(event, program)

    def on_report(self, report: m.Report, now: int) -> Fault | None:
        """Enter a report. `now` is the sample after the last one seen."""
        key = (report.command, report.channel, report.anchor)
        if report.channel >= len(self._ledger.run_charge):
            return Fault("bad-device", "a report names no channel. Check the device's firmware")
        if key not in self._open:
            if report.command and report.status not in (m.ACCEPTED, m.ENDED):
                return None
            self._open[key] = self._unasked(report)
        event, program = self._open[key]
        if event.start is None and not event.manual and report.command and program:
            self._ledger.latencies_ms.append((report.at - 1 - event.recognised) * self._dac.tick_ms)
        if report.status == m.ACCEPTED:
            event.start, event.asked = report.start, program is not None
            if program:
                self.on_accepted(event, program)
            return None
        del self._open[key]
        if report.status != m.ENDED:
            fault = self._check_withdrawn(event, program, now)
            self._skip(event, m.REFUSALS.get(report.status, Skip.LIMIT))
            return fault
        event.asked = program is not None
        self._ledger.deliver(event, report, self._dac)
        charge = self._ledger.run_charge[event.channel]
        fault = self._audit.check_stimulus(event, program)
        if event.cut and not (fault or self.aborted):
            fault = Fault("device-stopped", "the device cut a stimulus short unasked. Check it")
        return fault or self._audit.check_run_charge(event.channel, charge, "reached")

    def on_gap(self) -> None:
        """From now on, silence about a command does not mean that it never arrived."""
        self._gap = True

    def on_complete(self, status: m.Status) -> Fault | None:
        """Every report that this status counts is in: settle what the device is silent about."""
        fault = None
        for key, (event, program) in list(self._open.items()):
            if event.start is None:
                if key[0] < status.number:
                    del self._open[key]
                    self._unheard(event)
                continue
            end = event.start + (len(program.codes) if program else 0)
            if not status.running or status.now > end + self._dac.ticks(_REPORT_MS):
                del self._open[key]
                self._ledger.doubt(event, "the device did not report how it ended")
                message = "the device took a stimulus, and never said what it delivered. Check it"
                fault = Fault("report-gap", message)
        if self._gap:
            return None
        playing = {key[1] for key, (event, _) in self._open.items() if event.start is not None}
        return fault or self._audit.check_reported(playing)

    def give_up(self) -> None:
        """The device is gone, or has lost its memory."""
        abandoned, self._open = self._open.values(), {}
        for event, _ in abandoned:
            self._ledger.doubt(event, "the device was lost before it reported")

    def _unasked(self, report: m.Report) -> _Open:
        event = self._ledger.new(report.channel, report.anchor, report.at - 1)
        if report.command or not self._armed:
            return _Open(event, None)
        program, event.checksum = self._armed[report.channel % len(self._armed)]
        event.delay = program.delay
        return _Open(event, program)

    def _check_withdrawn(
        self, event: EventRecord, program: Program | None, now: int
    ) -> Fault | None:
        """At once, since its time is about to be given back to the rate and the duty."""
        others = (o.event.start for o in self._open.values() if o.event.channel == event.channel)
        begun = any(start is not None and start <= now for start in others)
        if event.start is None or program is None or begun or self._gap:
            return None
        return self._audit.check_withdrawn(event.channel, program)

    def _unheard(self, event: EventRecord) -> None:
        if self._gap:
            self._ledger.doubt(event, "its reports fell in a gap")
        else:
            self._skip(event, Skip.LOST)

    def _skip(self, event: EventRecord, reason: Skip) -> None:
        self._ledger.skip(event, reason)
        self._dropped(event)
