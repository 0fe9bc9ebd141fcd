"""One run: samples go to the controller, and its decisions to the device."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from phaseless.control.adc import voltage_table
from phaseless.control.controller import Decision
from phaseless.control.program import Program
from phaseless.control.schedule import Skip
from phaseless.device.protocol import messages as m
from phaseless.device.protocol.payloads import CODE
from phaseless.errors import LimitError, PhaselessError
from phaseless.runlog import records
from phaseless.runlog.records import EventRecord, Record
from phaseless.scenario.plan import Pilot, Plan
from service.drivers import Fault
from service.loop.audit import Audit
from service.loop.ledger import Ledger
from service.loop.peer import Peer
from service.loop.slots import Slots
from service.loop.stimuli import Stimuli

_Sent = tuple[int, int] | Skip
"""A Play's command number and its waveform's checksum, or why there was no Play."""
_BEGUN_MS = 1.0
"""This long after a stimulus is due, the host has no more to do for its start."""


class Run(Pilot):
    """Everything that influences a decision goes into the journal, in order, so it replays."""

    def __init__(
        self,
        plan: Plan,
        device: Peer,
        slots: Slots,
        ledger: Ledger,
        counters: Counter[str],
        journal: Callable[[Record], None],
    ) -> None:
        identity, link = device.identity, plan.scenario.link
        super().__init__(plan, identity.adc_step_mv)
        self._device, self._slots, self._ledger = device, slots, ledger
        self._counters, self._journal = counters, journal
        self._channels, self._millivolts = identity.channels, voltage_table(identity.adc_step_mv)
        ledger.run_charge, ledger.charge_left = [0.0] * self._channels, [0.0] * self._channels
        limits = plan.scenario.limits
        self.audit = Audit(device.link, device.dac, self._channels, limits, link.report_tolerance)
        self.stimuli = Stimuli(ledger, self.audit, device.dac, self._release)
        self.stimuli.on_accepted = self._on_accepted
        self.faults: list[str] = []
        self.ended_by = "stop"
        self._halted = False
        self._begun = 0
        self._frame: tuple[m.Samples, int] | None = None
        self._decided: list[tuple[Decision, _Sent]] = []
        self._overcharged: Fault | None = None
        self._follow(plan)

    @property
    def pilot(self) -> Pilot:
        """What makes the decisions."""
        return self

    def decide(self, samples: m.Samples) -> PhaselessError | None:
        """Answer a frame, and return what went wrong.

        Only what a command needs is done here: `enter` must follow, in either case.
        """
        first, length, codes = samples
        size = 2 * length * self._channels
        if not size or len(codes) not in (size, 2 * size):
            message = "the device sent a frame of samples whose size is not what it states"
            return Fault("bad-device", f"{message}. Check its firmware")
        if self.origin is None:
            self.begin(first)
        elif first < self.now:  # a repeated frame
            return None
        self._frame, self.now = (samples, first - self.now), first + length
        shape, current = (length, self._channels), None
        if len(codes) > size:
            self.audit.frames.append(current := np.ndarray(shape, CODE, codes, size))
        if self.armed:
            return None
        voltage = self._millivolts.take(np.ndarray(shape, CODE, codes))
        try:
            for decision in self.controller.decide(first, voltage, current):
                channel, anchor, _, program, skip = decision
                sent = self._play(program, channel, anchor) if program else skip or Skip.OFF
                self._decided.append((decision, sent))
        except PhaselessError as error:
            return error
        return None

    def enter(self) -> Fault | None:
        """Write down the frame that was decided on, and its events."""
        if self._frame is None:
            return None
        (samples, lost), self._frame = self._frame, None
        self._journal(samples)
        self.controller.catch_up()
        self._counters["samples"] += samples.length
        self._counters["lost_samples"] += lost
        self._device.sampled_s = self._device.time_s
        if not self._decided:
            self._send_ahead()
            return None
        decided, self._decided = self._decided, []
        for decision, sent in decided:
            self._enter(self._ledger.new(*decision[:3]), decision.program, sent)
        fault, self._overcharged = self._overcharged, None
        return fault

    def trigger(self, program: Program, channel: int) -> EventRecord | Skip:
        """Ask for a stimulus now, unless the host's own limits forbid it."""
        if fault := self.stimuli.check_room(channel, program):
            raise LimitError(str(fault))
        if not self.armed:
            if refusal := self.book(channel, program, self.now):
                return refusal
            self._journal(records.trigger(program, channel, self.now))
        event = self._ledger.new(channel, self.now, self.now, manual=True)
        self._enter(event, program, self._play(program, channel, self.now, at_once=True))
        return event

    def pause(self) -> None:
        if not self._halted:
            self._halted = True
            super().pause()
            self.note("pause")

    def resume(self) -> None:
        if self._halted:
            self._halted = False
            super().resume()
            self.note("resume")

    def switch(self, plan: Plan) -> None:
        self._halted = False
        super().switch(plan)
        self.audit.set_limits(plan.scenario.limits)
        self._follow(plan)
        self._journal(records.config(plan, self.now))

    def note(self, kind: str, **fields: Any) -> None:
        """Write a plain record."""
        self._journal({"type": kind, "sample": self.now, **fields})

    def _follow(self, plan: Plan) -> None:
        self.armed = plan.scenario.link.trigger == "device"
        self._bounded = plan.scenario.limits.max_run_charge is not None
        self.stimuli.arm(plan.programs if self.armed else ())

    def _play(self, program: Program, channel: int, anchor: int, at_once: bool = False) -> _Sent:
        if self._bounded and not at_once and (fault := self._check_room(channel, program)):
            self._overcharged = fault
            return Skip.LIMIT
        held = self._slots.held.get(program)
        if held is None:
            try:
                held = self._slots.send_along(program)
            except LimitError:
                return Skip.LIMIT
        slot, checksum = held
        return self._device.send(m.Play(slot, channel, at_once, checksum, anchor)), checksum

    def _send_ahead(self) -> None:
        """The next answer then needs no time on the wire, nor for a stimulator's fit."""
        policy = self.controller.policy
        if policy and policy.upcoming and self.now > self._begun and not self.controller.paused:
            with suppress(LimitError):  # its event will be skipped for that
                self._slots.send_along(policy.upcoming)

    def _check_room(self, channel: int, program: Program) -> Fault | None:
        # Stimuli of this very frame are not in hand yet, so the check would not count them.
        unentered = [d.program for d, _ in self._decided if d.channel == channel and d.program]
        return self.stimuli.check_room(channel, program, unentered)

    def _enter(self, event: EventRecord, program: Program | None, sent: _Sent) -> None:
        if program:
            event.asked, event.delay = True, program.delay
            self._begun = event.anchor + program.delay + program.dac.ticks(_BEGUN_MS)
        if isinstance(sent, Skip):
            self._ledger.skip(event, sent)
            self._release(event)
        elif program:
            command, event.checksum = sent
            self.stimuli.commanded(event, program, command)

    def _release(self, event: EventRecord) -> None:
        """A stimulus that never played must not count against the rate and the duty."""
        if event.asked and not self.armed:
            self.release(event.channel, event.anchor)
            self.note("release", channel=event.channel, anchor=event.anchor)

    def _on_accepted(self, event: EventRecord, program: Program) -> None:
        """An armed device decides for itself, so a trigger counts from when it takes it."""
        if self.armed and event.manual:
            self._journal(records.trigger(program, event.channel, event.start or 0))
