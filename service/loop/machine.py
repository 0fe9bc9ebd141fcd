"""The host's loop as a state machine, driven by the table in `states`. No I/O, and no waiting.

Replies, time and requests come in. Commands gather in `device.outbox`, and records go to the
journal. The owner keeps the link open exactly while the state is not OFFLINE.
"""

from phaseless.control.waveform import MAX_DURATION_MS
from phaseless.device.protocol import messages as m
from phaseless.errors import PhaselessError
from service.drivers import Fault
from service.errors import AbortUnconfirmed, Interrupted, StateError
from service.loop import setup
from service.loop.report_order import Gap
from service.loop.requests import Request
from service.loop.run import Run
from service.loop.states import IN_RUN, STABLE, TRANSITIONS, WINDING_DOWN, Input, State
from service.loop.steps import Steps

GIVE_UP_S = 10.0
"""How long a run waits for a lost device to come back and report."""
ABORT_WAIT_S = 1.0
"""After this long an abort is answered as unconfirmed. It stays latched."""
LONGEST_STATE_S = 2 * MAX_DURATION_MS / 1000


class Machine(Steps):
    """Only `_fire` changes the state, and only as `TRANSITIONS` says."""

    def submit(self, request: Request) -> None:
        """Take a request. An abort acts at once and voids the others, which take turns."""
        if request.kind is Input.ABORT:
            self._void(Interrupted("an abort came first"))
            self._aborts.append((self.device.time_s + ABORT_WAIT_S, request))
            self._latch_abort()
        else:
            self._queue.append(request)
        self._advance()

    def opened(self, request: Request | None = None) -> None:
        """The link has been opened. `request` is answered once the device is ready."""
        self._request = request
        self._fire(Input.OPENED)

    def closed(self) -> None:
        """The owner lets the device go, and will not try to reach it again."""
        self._void(StateError("the loop was closed"))
        self._fire(Input.LOST)
        self._end_run(accounted=False)
        self.reopen_s = float("inf")

    def receive(self, reply: m.Reply) -> None:
        """Take one reply."""
        try:
            if not self.device.connected:
                self._lost_s = self.device.time_s  # a backlog is draining, and reports may follow
                if self.device.meet(reply):  # it has rebooted
                    self._end_run(accounted=False)
            elif isinstance(reply, m.Samples):
                self.on_samples(reply)
            elif isinstance(reply, m.Display):
                self.on_display(reply)
            else:
                for news in self.device.take(reply):
                    self._hear(news)
        except PhaselessError as error:
            self._on_error(error)
        self._advance()

    def tick(self, now: float) -> None:
        """Take the time, in seconds."""
        device = self.device
        device.pass_time(now)
        if self.at is not State.OFFLINE:
            try:
                device.keep_time()
            except Fault as fault:
                self.fail(fault)
        if self.at is State.RUNNING:
            return
        if self.at not in STABLE and device.time_s - self._entered_s > LONGEST_STATE_S:
            self.fail(Fault("device-stalled", "the device does not come to rest. Switch it off"))
        if not device.connected and device.time_s > self._lost_s + GIVE_UP_S:
            self._end_run(accounted=False)
        while self._aborts and device.time_s > self._aborts[0][0]:
            self._aborts.popleft()[1].answer.set_exception(AbortUnconfirmed())
        self._advance()

    def fail(self, fault: Fault, device_is_sound: bool = False) -> None:
        """End the run in the fault state. The device finishes at most the waveform in hand."""
        run, winding_down = self.run, self.at in WINDING_DOWN
        if self.fault is None:
            self.fault = fault
            self.counters["faults"] += 1
        if run and fault.name not in run.faults and (device_is_sound or not run.faults):
            run.faults.append(fault.name)
            run.note("fault", name=fault.name, text=str(fault))
        # A stop that is under way does what the fault calls for, and is answered when it has.
        self._void(fault, keep_present=device_is_sound and winding_down)
        self._fire(Input.FAULT if device_is_sound else Input.LOST)
        if fault.name == "over-limit" and not self.device.aborting:  # it must not play on
            self._latch_abort()

    def on_samples(self, samples: m.Samples) -> None:
        """Decide on a frame."""
        if run := self.run:
            self.after_frame(run, run.decide(samples))

    def after_frame(self, run: Run, error: PhaselessError | None) -> None:
        """Enter the frame that a run has decided on, whatever went wrong meanwhile."""
        if fault := run.enter():
            self._judge(fault)
        if isinstance(error, Fault):
            self.fail(error)
        elif error:  # the controller's, so the device can be stopped in good order
            self._judge(Fault(getattr(error, "name", "control-failed"), str(error)))

    def on_display(self, display: m.Display) -> None:
        """Log what simulated tissue tells of itself."""
        self._journal(display)

    def on_report(self, report: m.Report) -> None:
        """Enter a report. Outside a run it is an earlier host's, or part of a logged gap."""
        if self.run:
            self._judge(self.run.stimuli.on_report(report, self.run.now))

    def on_status(self, status: m.Status, reports_complete: bool) -> None:
        """Settle the books as far as a status allows, and see whether the device still runs."""
        if run := self.run:
            self._judge(run.audit.check_frames())
            if reports_complete:
                self._judge(run.stimuli.on_complete(status))
            for warning in self.warnings:
                if warning not in self._warned:
                    self._warned.add(warning)
                    run.note("warning", text=warning)
        if self.at is State.IDLE and status.running and self.device.informed:
            self._judge(Fault("bad-device", "the device runs unasked. Check its firmware"))
        if self.at not in IN_RUN or status.number <= self._started_by or not run:
            return
        if status.cause != m.Cause.ENDED:
            self._judge(setup.why_stopped(status))
        elif not status.running:
            run.ended_by = "recording"
            self._void(StateError("the recording has ended"))
            self._fire(Input.ENDED)

    def _hear(self, news: m.Report | Gap | m.Status) -> None:
        if isinstance(news, m.Report):
            self.on_report(news)
        elif isinstance(news, m.Status):
            self.on_status(news, self.device.reports.seen >= news.reports)
        elif run := self.run:
            self.ledger.counters["missed_reports"] += news.missed
            run.stimuli.on_gap()
            run.note("gap", missed=news.missed)
            message = f"{news.missed} of the device's reports were lost, and it has forgotten them"
            self._judge(Fault("report-gap", f"{message}. Check the link"))

    def _judge(self, fault: Fault | None) -> None:
        if fault:
            self.fail(fault, device_is_sound=True)

    def _on_error(self, error: PhaselessError) -> None:
        """A refusal that the state has no way out for is a fault."""
        if isinstance(error, Fault):
            self.fail(error)
        elif Input.REFUSED in TRANSITIONS[self.at]:
            self.device.drop_errands()
            self._answer(error)
            self._fire(Input.REFUSED)
        else:
            self.fail(Fault("bad-device", f"{error}. Check its firmware"))

    def _fire(self, what: Input) -> None:
        before, self.at = self.at, TRANSITIONS[self.at][what]
        if self.at is not before:
            self._entered_s = self.device.time_s
            try:
                self._enter()
            except PhaselessError as error:
                self._on_error(error)

    def _advance(self) -> None:
        """Take every step that needs no further input."""
        while True:
            ways = TRANSITIONS[self.at]
            try:
                if self.device.aborting and ways[Input.ABORT] is not self.at:
                    self._fire(Input.ABORT)
                elif Input.DONE in ways and self._is_done():
                    self._finish()
                    self._fire(Input.DONE)
                elif self._queue and self.at in STABLE:
                    self._take(self._queue.popleft())
                else:
                    return
            except PhaselessError as error:
                self._on_error(error)

    def _take(self, request: Request) -> None:
        following = TRANSITIONS[self.at].get(request.kind)
        if following is self.at or (following is None and request.kind is Input.STOP):
            request.answer.set_result(None)
        elif following is None and self.device.connected:
            message = f"the loop is not running (its state is {self.state}). Start it first"
            request.answer.set_exception(StateError(message))
        elif following is None:
            message = f"the device is not connected: {self.fault or 'connect first'}"
            request.answer.set_exception(StateError(message))
        else:
            self._request = request
            if request.kind is Input.STOP:
                self.fault = None
                self._ending("stop")
            self._fire(request.kind)

    def _latch_abort(self) -> None:
        self.device.aborting, self.abort_state = True, "unconfirmed"
        self._ending("abort")
        if self.run:
            self.run.stimuli.aborted = True
        if self.at is State.GREETING:
            self.device.hail()
        elif self.at is State.OFFLINE and self.reopen_s < float("inf"):
            self.reopen_s = 0.0
        self._fire(Input.ABORT)

    def _void(self, error: PhaselessError, keep_present: bool = False) -> None:
        """What was asked before this happened was asked in ignorance of it."""
        if not keep_present:
            self._answer(error)
        while self._queue:
            self._queue.popleft().answer.set_exception(error)
