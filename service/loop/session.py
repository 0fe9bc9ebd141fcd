"""The loop with its link: the only place where the state machine meets I/O and the clock."""

from contextlib import suppress
from typing import Any

from phaseless.control.waveform import Waveform
from phaseless.device.protocol.messages import Samples
from phaseless.errors import PhaselessError
from phaseless.runlog.records import EventRecord
from phaseless.scenario.plan import Plan
from service.drivers import Fault
from service.errors import StateError
from service.loop.machine import Machine
from service.loop.requests import Request
from service.loop.states import Input, State
from service.loop.steps import RECONNECT_S

POLL_S = 0.005


class Session(Machine):
    """Runs a scenario against one device. Call `turn` continually, from one thread.

    After a fault it reconnects and reloads by itself, but stimulates only after a new `start`.
    `submit` never waits. The methods named after requests turn the loop until theirs is answered.
    """

    _open = False

    def connect(self) -> None:
        """Meet the device, measure the link, and load the scenario's waveforms."""
        self._release()
        request, fault, faults = Request(Input.OPENED), self.fault, self.counters["faults"]
        try:
            self._open_link(request)
            self._await(request)
        except BaseException:
            self._release()
            self.fault, self.counters["faults"] = fault, faults  # the caller is told instead
            raise

    def close(self) -> None:
        """End any run with its charge balanced, and release the device."""
        with suppress(PhaselessError):
            if self.device.aborting and self.reopen_s < float("inf"):
                self.abort()
            self.stop()
        self._release()

    def turn(self) -> None:
        """Do a few milliseconds of the loop's work."""
        device, link = self.device, self.device.link
        self.tick(link.clock())
        self._flush()
        if not self._open:
            self._reopen()
            return
        link.watcher = self.run.controller if self.run else None
        try:
            replies = link.receive(POLL_S)
        except Fault as fault:
            self.fail(fault)
            replies = []
        for reply in replies:
            if type(reply) is Samples and device.connected and (run := self.run):
                # Nothing that can wait comes between an event and its command.
                broken = run.decide(reply) or (self._send() if device.outbox else None)
                self.after_frame(run, broken)
            else:
                device.pass_time(link.clock())
                self.receive(reply)
            if device.outbox or self.at is State.OFFLINE:
                self._flush()
            if not self._open:
                break
        if not replies:
            self._flush()

    def submit(self, request: Request) -> None:
        self.device.pass_time(self.device.link.clock())
        super().submit(request)
        self._flush()

    def start(self, plan: Plan | None = None) -> None:
        """Begin a run. `plan` is the present scenario's, if it has been made ahead."""
        self._ask(Request(Input.START, plan))

    def stop(self) -> None:
        """Let the playing waveform end, so that its charge balances. This also clears a fault."""
        self._ask(Request(Input.STOP))

    def abort(self) -> float:
        """Zero the output at once; return the largest charge left on a channel, in nC/cm².

        Unless the device confirms it within a second, `AbortUnconfirmed` is raised. The abort stays
        latched, and reaches the device as soon as anything can.
        """
        return float(max(self._ask(Request(Input.ABORT)), key=abs, default=0.0))

    def reconfigure(self, plan: Plan) -> None:
        """Apply a plan whole and between stimuli, or keep the present one."""
        self._ask(Request(Input.PATCH, plan))

    def trigger(self, waveform: Waveform | None = None, channel: int = 0) -> EventRecord:
        """Play a waveform once, as soon as the channel is free; by default the configured one."""
        event: EventRecord = self._ask(self.trigger_request(waveform, channel))
        return event

    def trigger_request(self, waveform: Waveform | None, channel: int) -> Request:
        """The request for a trigger by hand, its waveform fitted and checked."""
        if self.state != "running":
            raise StateError(f"the loop is not running (its state is {self.state}). Start it first")
        if not 0 <= channel < self.device.identity.channels:
            raise PhaselessError(f"channel must be from 0 to {self.device.identity.channels - 1}")
        if waveform is None and not self.waveforms:
            raise PhaselessError("no waveform is configured. Name one, or set control.waveform")
        waveform = waveform or self.waveforms[channel % len(self.waveforms)]
        program = self.scenario.limits.prepare(waveform, self.device.dac)
        return Request(Input.TRIGGER, program=program, channel=channel)

    def _ask(self, request: Request) -> Any:
        self.submit(request)
        return self._await(request)

    def _await(self, request: Request) -> Any:
        while not request.answer.done():
            self.turn()
        return request.answer.result()

    def _send(self) -> Fault | None:
        commands, self.device.outbox = self.device.outbox, []
        try:
            if self._open:
                self.device.link.send(*commands)
        except Fault as fault:
            return fault
        return None

    def _flush(self) -> None:
        """Send what the machine has to say, and close the link if it has given that up."""
        while self.device.outbox:
            if fault := self._send():
                self.fail(fault)
        if self._open and self.at is State.OFFLINE:
            self._open = False
            self.device.link.close()

    def _open_link(self, request: Request | None = None) -> None:
        self.device.link.open()
        self._open = True
        self.device.pass_time(self.device.link.clock())
        self.opened(request)
        self._flush()

    def _reopen(self) -> None:
        if self.device.time_s < self.reopen_s:
            self.device.link.sleep(POLL_S)
            return
        try:
            self._open_link()
        except PhaselessError:
            self.reopen_s = self.device.time_s + RECONNECT_S

    def _release(self) -> None:
        self.closed()
        self._flush()
        self.device.link.watcher = None
