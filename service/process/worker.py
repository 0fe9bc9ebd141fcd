"""The loop's process. Once it is up it imports, compiles and solves nothing: plans arrive ready."""

import logging
import os
import queue
import signal
import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

from phaseless.control import quick_fit
from phaseless.control.policies import shaping
from phaseless.control.waveform import Waveform
from phaseless.errors import PhaselessError
from phaseless.runlog.records import EventRecord, Record
from phaseless.runlog.store import RunStore
from phaseless.runlog.writer import LogError
from phaseless.scenario import Scenario
from phaseless.scenario.plan import Plan
from phaseless.support.precedence import Precedence
from service.drivers import Fault, make_link
from service.drivers.lsl.outlets import MarkerOutlet
from service.errors import Interrupted, StateError
from service.loop import Session
from service.loop.recorder import Recorder
from service.loop.requests import Request
from service.loop.states import Input
from service.process import plans
from service.process.children import Parent
from service.process.readings import Readings
from service.process.snapshot import snapshot

_MAX_UNSENT_UPDATES = 100


class _Session(Session):
    """Makes one plan, as it first meets the device. If another device answers, it waits for one."""

    first_plan: plans.PackedPlan | None = None

    def plan(self, scenario: Scenario, waveforms: Sequence[Waveform]) -> Plan:
        if self.first_plan:
            raise StateError("another device has been connected meanwhile. Try again")
        plan = super().plan(scenario, waveforms)
        self.first_plan = plans.pack(plan)
        return plan


class Dispatcher:
    """Carries the parent's requests to the session, and answers and (records, state) news back.

    When the parent goes, the loop stops. The log is written here so that it can say so.
    """

    def __init__(self, parent: Parent) -> None:
        self._parent, self._requests = parent, parent.requests()
        self._outbox: queue.SimpleQueue[tuple[int | None, Any]] = queue.SimpleQueue()
        self._ready: deque[tuple[int, Request]] = deque()
        self._last_abort = -1
        self._orphaned = False
        self._markers: MarkerOutlet | None = None
        self._run_id: str | None = None
        self._next_run_id: str | None = None

    def run(self) -> None:
        """Connect as the first request says, then turn the loop until the parent goes."""
        plans.preload()  # while the parent is still loading
        quick_fit.compile_now()
        shaping.compile_now()
        request = next(self._requests, None)
        if request is None:
            return
        # The scenario of start-up brings every user's file that a patch can name.
        number, (scenario, waveforms, address, stimulator, store, at_start, markers) = request
        self._store: RunStore = store
        self._recorder = Recorder(self._forward)
        try:
            link = make_link(scenario, address, stimulator)
            self._markers = None if markers is None else MarkerOutlet(markers, link)
            self._session = _Session(scenario, waveforms, link, self._journal)
            self._session.ceiling = at_start.limits
            self._session.connect()
        except PhaselessError as error:
            self._parent.send(number, error)
            return
        self._outbox.put((number, self._session.first_plan))
        try:
            self._serve()
        finally:
            self._session.close()
            self._recorder.close()
            if self._markers:
                self._markers.close()

    def end(self, *_: Any) -> None:
        """Stop the loop as if the parent had gone."""
        self._orphaned = True

    def _serve(self) -> None:
        for work in (self._listen, self._speak):
            threading.Thread(target=work, daemon=True).start()
        session, recorder = self._session, self._recorder
        with Precedence() as precedence:
            while self._ready or not self._orphaned:
                precedence.review()
                if self._ready:
                    self._submit(*self._ready.popleft())
                    continue
                session.turn()
                if (fault := recorder.fault()) and session.state == "running":
                    session.fail(fault, device_is_sound=True)

    def _submit(self, number: int, request: Request) -> None:
        session = self._session
        origin = (session.run and session.run.origin) or 0

        def reply(answer: Future[Any]) -> None:
            result = answer.exception() or answer.result()
            if isinstance(result, EventRecord):
                result = result, (session.run and session.run.origin) or origin
            self._outbox.put((number, result))

        request.answer.add_done_callback(reply)
        if number < self._last_abort and request.kind is not Input.ABORT:
            request.answer.set_exception(Interrupted("an abort came first"))
        elif request.kind is Input.START and session.state != "running":
            self._start(request)
        else:
            session.submit(request)

    def _start(self, request: Request) -> None:
        try:
            log = self._store.create()
        except LogError as error:
            self._session.fail(fault := Fault(error.name, str(error)), device_is_sound=True)
            request.answer.set_exception(fault)
            return
        self._recorder.expect(log)
        self._next_run_id = log.id
        self._session.submit(request)

    def _journal(self, record: Record) -> None:
        if type(record) is dict and record["type"] == "start":
            self._run_id = self._next_run_id
        self._recorder.append(record)

    def _listen(self) -> None:
        try:
            for number, (kind, *arguments) in self._requests:
                self._take(number, kind, *arguments)
        finally:  # a loop that can hear no abort must not go on
            self._orphaned = True

    def _take(
        self, number: int, kind: Input, plan: plans.PackedPlan | None = None, *trigger: Any
    ) -> None:
        if kind is Input.ABORT:
            self._last_abort = number
            self._ready.appendleft((number, Request(kind)))
            return
        try:
            self._ready.append((number, Request(kind, plan.unpack() if plan else None, *trigger)))
        except Exception as error:  # a user's object may raise anything
            logging.getLogger("phaseless").exception("Unpacking a plan failed")
            self._outbox.put((number, StateError(f"the loop could not take the plan: {error!r}")))

    def _forward(self, records: list[Record]) -> None:
        if self._markers:
            self._markers.publish(records)
        if self._outbox.qsize() < _MAX_UNSENT_UPDATES:
            self._outbox.put((None, records))

    def _speak(self) -> None:
        readings = Readings()
        while True:
            number, content = self._outbox.get()
            records = content if number is None else None
            state = snapshot(self._session, self._run_id) | readings.take(self._session)
            self._parent.send(None, (records, state))
            if number is not None:  # after the state that it led to
                self._parent.send(number, content)


if __name__ == "__main__":
    dispatcher = Dispatcher(Parent())
    signal.signal(signal.SIGTERM, dispatcher.end)
    dispatcher.run()
    os._exit(0)  # the connection's threads may be blocked, and have nothing to finish
