"""The service: the loop's process, and the rules for steering it."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Mapping
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from phaseless.control.program import Dac, Program
from phaseless.control.waveform import Waveform
from phaseless.errors import PhaselessError
from phaseless.runlog.export import event_row
from phaseless.runlog.store import RunStore
from phaseless.scenario import Scenario
from phaseless.support.naming import from_outside, is_path
from service.errors import Interrupted, StateError
from service.loop.states import Input
from service.process.children import ChildGoneError
from service.process.controllers import Controllers, check_time_to_learn
from service.process.handle import LOOP_DIED, LoopProcess
from service.process.monitor import Frame, Monitor
from service.process.plans import PackedPlan
from service.process.standby import Planner, Rescue
from waveforms.bank import Bank

LIVE_TABLES = ("detector", "control", "limits")
MAX_WAITING_REQUESTS = 32
ABORT_SILENCE_S = 5.0
"""A loop that leaves an abort unanswered for this long is frozen, and is killed."""
_PERCENTILES = {"p50": 50, "p95": 95, "p99": 99, "max": 100}

Patch = Mapping[str, Any] | Callable[[], Mapping[str, Any]]
"""A JSON merge patch, or what makes one when its turn has come."""


class BusyError(PhaselessError):
    """A queue is full."""


class Service:
    """Requests that change the loop take turns. Abort takes no turn, and voids those waiting."""

    def __init__(
        self,
        scenario: Scenario,
        device: str | None = None,
        stimulator: str | None = None,
        bank: Bank | None = None,
        runs: RunStore | None = None,
        process: LoopProcess | None = None,
        markers: str | None = None,
    ) -> None:
        self.scenario = self._at_start = scenario
        self.bank, self.runs = bank or Bank(), runs or RunStore()
        self.monitor, self.controllers = Monitor(), Controllers(scenario)
        self.learning: dict[str, Any] | None = None
        """The last news of a learner."""
        self.on_frame: Callable[[Frame], None] = lambda frame: None
        self.waveforms = self.bank.for_scenario(scenario)
        names = scenario.control.waveform_names if scenario.control else []
        self._files = {n: w for n, w in zip(names, self.waveforms, strict=True) if is_path(n)}
        self._addresses, self._markers = (device, stimulator), markers
        self._turn = asyncio.Lock()
        self._requests: set[asyncio.Timeout] = set()
        self._aborts = 0
        self._loop_state: dict[str, Any] = {}
        self._monitored_run: str | None = None
        self._digested: tuple[dict[str, Any], dict[str, Any]] = ({}, {})
        self._rescue = Rescue(scenario, device, stimulator)
        try:
            self._plan = self._connect(process or LoopProcess()).result()
        except BaseException:
            self._process.close()
            raise
        self._process.up, self._planner = True, Planner(scenario)

    @property
    def alive(self) -> bool:
        """Whether the loop's process is."""
        return self._process.alive and self._process.up

    def close(self) -> None:
        """Stop the loop, and end every process."""
        self._process.close()
        self._planner.close()
        self._rescue.close()

    def state(self) -> dict[str, Any]:
        """Everything in `GET /v1/state`."""
        loop = self._loop_state
        if self._digested[0] is not loop:
            spreads = {key: _percentiles(loop[key]) for key in ("latency_ms", "lag_ms")}
            self._digested = (loop, loop | spreads)
        control = self.scenario.control
        state: dict[str, Any] = self._digested[1] | {
            "control": bool(control and control.enabled),
            "order": self.monitor.order,
            "time_s": self.monitor.time_ms / 1000,
            "learning": self._stage(),
        }
        if loop["run"] != self._monitored_run:  # a start is answered ahead of its records
            state |= {"order": None, "time_s": 0.0}
        if not self.alive:
            state |= {"state": "fault", "fault": {"name": "loop-died", "message": LOOP_DIED}}
            state |= {"device": state["device"] | {"connected": False}, "order": None}
            state |= {"readouts": []}
            if abort := self._rescue.state:
                state |= {"abort": abort, "charge_left_by_channel": []}
        return state

    async def start(self) -> None:
        """Begin a run, in a new process if the last one died."""
        async with self._in_turn():
            if not self.alive:
                await self._revive()
            if self._plan[:2] != self._device():
                self._plan = await self._make_plan(self.scenario, self.waveforms)
            await self._ask(Input.START, self._plan)

    async def stop(self) -> None:
        """End the run once the playing waveform has ended."""
        async with self._in_turn():
            await self._ask(Input.STOP)

    async def abort(self) -> list[float]:
        """Zero the output now; return each channel's charge left, in nC/cm², or NaN if unknown."""
        self._aborts += 1
        for request in self._requests:
            if not request.expired():
                request.reschedule(0)
        process = self._process
        if self.alive:
            with suppress(ChildGoneError, TimeoutError):
                answer = asyncio.wrap_future(process.ask(Input.ABORT))
                return await asyncio.wait_for(answer, ABORT_SILENCE_S)
        process.up = False
        process.process.kill()  # dead, frozen or still loading, it must not keep the port
        await self._rescue.confirm()
        return [math.nan]

    async def trigger(self, name: str | None, channel: int) -> dict[str, Any]:
        """Play a waveform of the bank once, or else the configured one."""
        async with self._in_turn():
            program = await asyncio.to_thread(self._fit, name, channel)
            event, origin = await self._ask(Input.TRIGGER, None, program, channel)
            return event_row(event, origin, program.dac.rate_hz)

    async def patch(self, patch: Patch) -> None:
        """Change the scenario: whole and between stimuli, or not at all."""
        async with self._in_turn():
            prepared = await self._prepare(patch)
            if (state := self.state())["state"] == "running":
                check_time_to_learn(prepared[0], self.scenario, state["time_s"])
            await self._apply(*prepared)

    async def restart(self, patch: Patch) -> None:
        """Begin a new run under a changed scenario. A patch that is refused stops nothing."""
        async with self._in_turn():
            aborts, prepared = self._aborts, await self._prepare(patch)
            if (state := self.state())["state"] == "fault" or state["abort"] == "unconfirmed":
                raise StateError("the loop has a fault or an unconfirmed abort. Start it first")
            steps = (
                partial(self._ask, Input.STOP),
                partial(self._apply, *prepared),
                partial(self._ask, Input.START, prepared[-1]),
            )
            for step in steps:
                if self._aborts != aborts:  # the loop voids only the step that it holds
                    raise Interrupted("an abort came first")
                await step()

    def uses(self, name: str) -> bool:
        """Whether the scenario names this entry of the bank."""
        return bool(self.scenario.control and name in self.scenario.control.waveform_names)

    async def _prepare(self, patch: Patch) -> tuple[Scenario, list[Waveform], PackedPlan]:
        change = patch() if callable(patch) else patch
        scenario, waveforms = await asyncio.to_thread(self._read, change)
        return scenario, waveforms, await self._make_plan(scenario, waveforms)

    async def _apply(self, scenario: Scenario, waveforms: list[Waveform], plan: PackedPlan) -> None:
        await self._ask(Input.PATCH, plan)
        self.scenario, self.waveforms, self._plan = scenario, waveforms, plan
        self.controllers.note(scenario)

    def _stage(self) -> str | None:
        if (learning := self.learning) is None:
            return None
        going = learning["active"] and self.alive
        return learning["stage"] if going or learning["stage"] == "done" else "stopped"

    def _connect(self, process: LoopProcess) -> Future[PackedPlan]:
        self._process = process
        process.on_news, process.on_death = self._take_news, self._keep_abort_latched
        return process.ask(
            self.scenario,
            self.waveforms,
            *self._addresses,
            self.runs,
            self._at_start,
            self._markers,
        )

    async def _revive(self) -> None:
        if self._rescue.state == "unconfirmed":
            await self._rescue.confirm()
        connected = self._connect(process := LoopProcess())
        try:
            self._plan = await asyncio.wrap_future(connected)
            self._yield_to_abort()
        except BaseException:
            process.process.kill()
            raise
        process.up, self._rescue = True, Rescue(self._at_start, *self._addresses)

    def _take_news(self, news: tuple[Any, dict[str, Any]]) -> None:
        records, state = news
        self.learning, self._loop_state = state.pop("learning", self.learning), state
        if records is not None:
            self.on_frame(self.monitor.take(records))
            if any(isinstance(record, dict) and record["type"] == "start" for record in records):
                self._monitored_run = self._loop_state["run"]

    def _keep_abort_latched(self) -> None:
        if self._process.up and self._loop_state["abort"] == "unconfirmed":
            self._rescue.begin()

    @asynccontextmanager
    async def _in_turn(self) -> AsyncIterator[None]:
        """An abort ends a request by making its time run out, whatever it is waiting for."""
        if len(self._requests) >= MAX_WAITING_REQUESTS:
            raise BusyError(f"{MAX_WAITING_REQUESTS} requests are waiting already. Try again later")
        try:
            async with asyncio.timeout(None) as request:
                self._requests.add(request)
                try:
                    async with self._turn:
                        self._present = request
                        yield
                finally:
                    self._requests.discard(request)
        except TimeoutError:
            raise Interrupted("an abort came first") from None

    async def _ask(self, *request: Any) -> Any:
        """From here on only the loop voids the request, since only it knows if it was applied."""
        self._yield_to_abort()
        self._requests.discard(self._present)
        return await asyncio.wrap_future(self._process.ask(*request))

    def _yield_to_abort(self) -> None:
        """A wait may end in the same instant as an abort comes, and so escape being cut short."""
        if self._present.when() is not None:
            raise Interrupted("an abort came first")

    def _device(self) -> tuple[Dac, int]:
        device = self._loop_state["device"]
        return Dac(device["rate_hz"], device["dac_step"]), device["channels"]

    async def _make_plan(self, scenario: Scenario, waveforms: list[Waveform]) -> PackedPlan:
        return await self._planner.make(scenario, waveforms, *self._device())

    def _fit(self, name: str | None, channel: int) -> Program:
        waveforms = self.waveforms if name is None else [self.bank.get(name)]
        (dac, channels), state = self._device(), self.state()["state"]
        if state != "running":
            raise StateError(f"the loop is not running (its state is {state}). Start it first")
        if not 0 <= channel < channels:
            raise PhaselessError(f"channel must be from 0 to {channels - 1}")
        if not waveforms:
            raise PhaselessError("no waveform is configured. Name one, or set control.waveform")
        return self.scenario.limits.prepare(waveforms[channel % len(waveforms)], dac)

    def _read(self, patch: Mapping[str, Any]) -> tuple[Scenario, list[Waveform]]:
        scenario = from_outside(lambda: self._patched(patch), "a request", self._at_start)
        names = scenario.control.waveform_names if scenario.control else []
        return scenario, [self._files.get(name) or self.bank.get(name) for name in names]

    def _patched(self, patch: Mapping[str, Any]) -> Scenario:
        scenario = self.scenario.patched(patch, "the patch")
        for name, table in scenario:
            if name not in LIVE_TABLES and table != getattr(self.scenario, name):
                raise PhaselessError(
                    f"{name} is fixed at start-up; only {', '.join(LIVE_TABLES)} can change. "
                    "Edit the scenario file and restart"
                )
        scenario.limits.check_within(self._at_start.limits)
        return scenario


def _percentiles(values: list[float]) -> dict[str, float] | None:
    if not values:
        return None
    found = np.percentile(values, list(_PERCENTILES.values())).tolist()
    return dict(zip(_PERCENTILES, found, strict=True))
