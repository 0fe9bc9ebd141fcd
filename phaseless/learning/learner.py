"""The policy that learns: it listens, then tries a waveform at every event, then checks."""

import math
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from phaseless.control.detector import Event
from phaseless.control.limits import Limits
from phaseless.control.policy import Policy
from phaseless.control.program import Dac, Program
from phaseless.control.quick_fit import QuickFit
from phaseless.control.schedule import Schedule, Skip
from phaseless.control.waveform import Waveform
from phaseless.errors import LimitError
from phaseless.learning.goal import Goal
from phaseless.learning.lateness import LATER_MS, Lateness
from phaseless.learning.monitor import LevelWatch
from phaseless.learning.progress import Progress, Stage, judge
from phaseless.learning.response import TRACE_SIZE
from phaseless.learning.rhythm import Baseline, Listener, Meter
from phaseless.learning.search import Proposal, Search
from phaseless.learning.shapes import Staircases
from phaseless.learning.view import View
from phaseless.support.arrays import Floats

_AFTER_PERIODS = 2
_FIRST_DURING, _LAST_DURING, _DURING_TRIALS = 0.7, 0.15, 600
"""A trial costs the power of the periods after it, and a share of the power while it plays. A large
share leads past shapes that only put a volley off; a small one then favours effects that last."""
_FLOWED = 0.1
"""A stimulus of which less than this share of the energy was delivered counts as skipped."""


class _Ready(NamedTuple):
    """The answer to the next event."""

    program: Program
    energy: float
    trial: Proposal | None


class _Asked(NamedTuple):
    """A stimulus whose outcome is not yet known."""

    anchor: int
    start: int
    end: int
    energy: float
    trial: Proposal | None
    state: Floats


class _Learning(NamedTuple):
    """What exists once the baseline is known."""

    rhythm: Baseline
    shapes: Staircases
    search: Search
    monitor: LevelWatch


class Learner(Policy):
    """Its answers follow from the seed and the signal alone, so a log replays.

    It only proposes, as any policy does. An event gets an answer that was made beforehand. Once
    that has left, it scores the trials that have ended, takes a step for each, and makes the next.
    """

    history_ms = 3000.0

    def __init__(
        self,
        goal: Goal,
        dac: Dac,
        limits: Limits,
        seed: int,
        start: Waveform | None = None,
        ground: object = None,
    ) -> None:
        self._ground = ground
        """Learners on equal ground can take over from one another."""
        self.goal, self._dac, self._limits, self._seed, self._start = goal, dac, limits, seed, start
        band = (goal.band_hz[0], goal.band_hz[1]) if goal.band_hz else None
        self.meter = Meter(dac.rate_hz, band)
        self._listener = Listener(self.meter, dac.ticks(goal.longest_baseline_ms))
        self._learning: _Learning | None = None
        self._asked: deque[_Asked] = deque()
        self._fit = QuickFit(dac, limits)
        self._schedule = Schedule(dac, limits)
        """Foresees the refusals for rate and duty, so that they are not taken for lateness."""
        self._counts: Counter[str] = Counter()
        self._allowance = 0.0
        self._lateness = Lateness()
        self._paid_until = self._now = self._lag = 0
        self._jumps = np.zeros(2)
        self._budget = goal.budget(limits)
        self._ready: _Ready | None = None
        self._heard: tuple[Event, _Ready | None, int] | None = None
        """The last event, with its answer and that answer's start, until `catch_up`."""

    def respond(self, channel: int, event: Event) -> Program | None:
        if channel != self.goal.channel:
            return None
        self._heard, ready = (event, None, 0), self._ready
        if ready is None or not self._may_play(ready, event.recognised + 1):
            return None
        program = ready.program
        start = self._schedule.admit(program, event.anchor, event.recognised + 1)
        if start is Skip.LATE:  # the controller will refuse it too, and so it counts as skipped
            start = event.anchor + program.delay
        elif isinstance(start, Skip):
            return None
        self._allowance -= ready.energy
        self._heard, self._ready = (event, ready, start), None
        return program

    def catch_up(self) -> None:
        if self._heard is None or self.stage == "done":
            return
        (event, answer, start), self._heard = self._heard, None
        view = self._look()
        if self._learning is None:
            self._lag = max(self._lag, event.recognised - event.anchor)
            if not (rhythm := self._listener.hear(view)):
                return
            self._learning = self._begin(rhythm)
        if answer:
            end = start + len(answer.program.codes)
            state = _state(view, event, self.meter, self._learning.rhythm)
            self._asked.append(_Asked(event.anchor, start, end, answer.energy, answer.trial, state))
        if self._ready is None or (self._ready.trial and self.stage != "learning"):
            self._ready = self._prepare(self._learning)
            self.upcoming = self._ready.program if self._ready else None

    def continue_from(self, previous: Policy) -> None:
        if not isinstance(previous, Learner) or previous._ground != self._ground:
            return
        self._listener, self._lag, self._now = previous._listener, previous._lag, previous._now
        self._asked, self._counts, self._jumps = previous._asked, previous._counts, previous._jumps
        self._allowance, self._paid_until = previous._allowance, previous._paid_until
        self._learning, self._schedule = previous._learning, previous._schedule
        self._schedule.set_limits(self._limits)
        if self._learning:
            self._learning.shapes.set_limits(self._limits)
            self._learning.search.aim_for(self.goal.share_of_power)

    def finish(self) -> None:
        """The run is over: take in the signal since the last event."""
        if self.history and self.history.end and self.stage != "done":
            self._look()

    @property
    def heard(self) -> int:
        """How many events it has had while listening."""
        return self._listener.events

    @property
    def elapsed_s(self) -> float:
        """The tissue's time since the run began."""
        return max(self.history.end - self.origin, 0) / self._dac.rate_hz if self.history else 0.0

    @property
    def recent_voltage(self) -> Floats:
        """The last few seconds of its channel."""
        return self.history.voltage[:, self.goal.channel] if self.history else np.empty(0)

    @property
    def stage(self) -> Stage:
        """What it is doing."""
        if self._learning is None:
            return "listening"
        check = self._learning.monitor.check
        if check is None or self._now < check.opens:
            return "learning"
        return "checking" if self._now < check.closes else "done"

    @property
    def waveform(self) -> Waveform | None:
        """The present best guess, if there is one."""
        if self._learning is None or not self._learning.search.weights.any():
            return None
        return self._learning.shapes.waveform(self._learning.search.weights)

    @property
    def progress(self) -> Progress:
        """How it stands. Reading this changes nothing."""
        best, counts = self.waveform, self._counts
        progress = Progress(
            stage=self.stage,
            time_s=self.elapsed_s,
            measure="band_power" if self.meter.band_hz else "ripple_mv",
            period_ms=None,
            baseline=None,
            target=None,
            level=None,
            ripple_mv=None,
            energy_per_s=None,
            energy=0.0,
            trials=counts["trials"],
            skipped=counts["skipped"],
            withheld=counts["withheld"],
            waveform={"edges_ms": best.edges_ms.tolist(), "current": best.current.tolist()}
            if best
            else None,
            curve={"time_s": [], "level": [], "ripple_mv": [], "energy_per_s": []},
            artefact_mv=float(self._jumps[0] / self._jumps[1]) if self._jumps[1] else None,
            check=None,
            verdict=None,
        )
        if self._learning:
            rhythm, _, search, monitor = self._learning
            progress["period_ms"] = rhythm.period * self._dac.tick_ms
            progress["baseline"] = baseline = self.meter.level(rhythm.power)
            progress["target"] = target = self.goal.share * baseline
            monitor.describe(progress)
            if self.stage == "done":
                progress["verdict"] = judge(progress["check"], target, search.has_responded)
        return progress

    def _begin(self, rhythm: Baseline) -> _Learning:
        goal, dac = self.goal, self._dac
        delay = dac.ticks(goal.latency_ms)
        delay = max(delay, self._lag + 2) if delay else 0
        shapes = Staircases.suiting(
            dac, self._limits, delay, rhythm.period, goal.length, self._start
        )
        strength = goal.first_strength(self._limits)
        search = Search(shapes.terms, strength, goal.share_of_power, self._seed)
        if self._start and (weights := shapes.weights(self._start)).any():
            search.resume(weights)
        closes = self.origin + dac.ticks(1000 * goal.seconds) if goal.seconds else None
        self._paid_until = self.origin
        return _Learning(
            rhythm, shapes, search, LevelWatch(self.meter, rhythm, self.origin, self._now, closes)
        )

    def _look(self) -> View:
        """Take in all that has happened since the last event."""
        assert self.history is not None
        view = View(self.history, self.goal.channel, self._dac.tick_ms, self.goal.artefact_mv)
        self._now = view.end
        if learning := self._learning:
            after = int(_AFTER_PERIODS * learning.rhythm.period)
            while self._asked and self._asked[0].end + after <= view.end:
                self._settle(learning, self._asked.popleft(), after, view)
            for power, blocks in learning.monitor.watch(view):
                learning.search.steer(power / learning.rhythm.power, blocks)
        return view

    def _settle(self, learning: _Learning, asked: _Asked, after: int, view: View) -> None:
        rhythm, shapes, search, _ = learning
        # A long quiet is the best of outcomes, so a trial that the history has forgotten is not
        # dropped. It is judged by the oldest of that quiet.
        shift = max(view.first - asked.anchor, 0)
        span = asked.start, asked.end
        flowed = view.energy(*span) >= _FLOWED * asked.energy or not view.complete(*span)
        self._jumps += view.jumps(*span)
        self._counts["skipped"] += not flowed
        if asked.trial is None or self.stage != "learning":
            return
        at_present_delay = asked.start - asked.anchor >= shapes.delay
        added_ms = shapes.delay * self._dac.tick_ms - self.goal.latency_ms
        period_ms = rhythm.period * self._dac.tick_ms
        if at_present_delay and self._lateness.calls_for_more(not flowed, added_ms, period_ms):
            search.transform(shapes.postpone(self._dac.ticks(LATER_MS)))
        start, end = asked.start + shift, asked.end + shift
        youth = math.exp(-self._counts["trials"] / _DURING_TRIALS)
        during = _LAST_DURING + youth * (_FIRST_DURING - _LAST_DURING)
        power = during * self.meter.power(view.voltage(start, end))
        power += self.meter.power(view.voltage(end, end + after))
        if flowed and math.isfinite(power) and np.isfinite(asked.state).all():
            self._counts["trials"] += 1
            trace = None if shift else _trace(view.voltage(asked.anchor, end + after), rhythm)
            search.learn(asked.trial, asked.state, power / rhythm.power, trace)

    def _prepare(self, learning: _Learning) -> _Ready | None:
        _, shapes, search, _ = learning
        trial = search.propose() if self.stage == "learning" else None
        if trial:
            search.weaken(max(min(1.0, shapes.headroom(trial.weights)), 0.95))
        steps = shapes.steps(trial.weights if trial else search.weights)
        try:
            program = self._fit.steps(steps, steps.shape[1] - 1)
        except LimitError:
            program = None
        if program is None:  # too weak for the DAC
            search.weaken(1.1 if trial else 1)
            return None
        return _Ready(program, program.energy, trial)

    def _may_play(self, ready: _Ready, now: int) -> bool:
        """Whether the check and the budget allow this answer."""
        assert self._learning is not None
        check = self._learning.monitor.check
        if check and now >= check.opens and (ready.trial or not check.plays(now)):
            return False
        earned = self._budget * (now - self._paid_until) / self._dac.rate_hz
        self._allowance, self._paid_until = min(self._allowance + earned, self._budget), now
        if ready.energy <= self._allowance:
            return True
        self._counts["withheld"] += 1
        self._learning.search.weaken(0.97 if ready.trial else 1)
        self._ready = None
        return False


def _state(view: View, event: Event, meter: Meter, rhythm: Baseline) -> Floats:
    """The rhythm's size before a trial, which explains much of its size afterwards."""
    span = rhythm.period * (2 if meter.band_hz else 1)
    last, before = (
        math.log(meter.power(view.voltage(end - span, end)) / rhythm.power + 0.01)
        for end in (view.end, view.end - span)
    )
    height = (event.height_mv or event.amplitude_mv or 0.0) / math.sqrt(rhythm.power)
    return np.array([1.0, last, last**2, before, height])


def _trace(voltage: Floats, rhythm: Baseline) -> Floats | None:
    if len(voltage) < TRACE_SIZE:
        return None
    points = voltage[: len(voltage) // TRACE_SIZE * TRACE_SIZE].reshape(TRACE_SIZE, -1).mean(axis=1)
    trace: Floats = (points - points.mean()) / math.sqrt(rhythm.variance)
    return trace if np.isfinite(trace).all() else None
