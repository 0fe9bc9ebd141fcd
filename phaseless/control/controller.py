"""Samples in, decisions out: blanking, conditioning, detector, policy and limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phaseless.control.blanking import Blanker
from phaseless.control.conditioning.conditioner import Conditioner
from phaseless.control.detector import Detector, Event
from phaseless.control.detectors.rhythm import RhythmDetector
from phaseless.control.history import History
from phaseless.control.limits import Limits
from phaseless.control.policy import FixedPolicy, Policy
from phaseless.control.program import Dac, Program
from phaseless.control.quick_fit import QuickFit
from phaseless.control.schedule import Schedule, Skip
from phaseless.control.waveform import Waveform
from phaseless.errors import LimitError
from phaseless.support.arrays import Codes, Floats


class Decision(NamedTuple):
    """What became of an event: a program to anchor at it, or the reason for none.

    A device takes no anchor that is still to come. For a predicted event, the anchor here is the
    sample that revealed it, and the program's dead time is longer by the difference.
    """

    channel: int
    anchor: int
    recognised: int
    program: Program | None
    skip: Skip | None


class Controller:
    """The one control core of the batch simulator, the host loop and the emulated firmware.

    Its decisions do not depend on how the samples are cut into blocks. With no policy it only
    detects. `dac` is needed for a policy that answers with waveforms, or sees the signal.
    """

    def __init__(
        self,
        detectors: Sequence[Detector],
        schedules: Sequence[Schedule],
        limits: Limits,
        policy: Policy | None = None,
        blanker: Blanker | None = None,
        first_sample: int = 0,
        max_wait_ms: float = 0.0,
        dac: Dac | None = None,
        conditioner: Conditioner | None = None,
    ) -> None:
        self.detectors, self.limits = detectors, limits
        self.policy, self.blanker, self.conditioner = policy, blanker, conditioner
        self.first_sample = first_sample
        """Events recognised before this sample are not answered."""
        self.paused = False
        """While paused, it detects and does not answer."""
        self.max_wait_ms = max_wait_ms
        self._take_schedules(schedules)
        self._quick: QuickFit | None = None
        self._unwatched: tuple[int, Floats, Floats] | None = None
        self._answered = False
        self._unkept: tuple[int, Floats, Codes | None, slice] | None = None
        self._fitted: dict[Waveform, Program] = {}
        self._history: History | None = None
        if policy and dac:
            self._fitted = {each: limits.prepare(each, dac) for each in policy.waveforms}
            policy.programs = [*policy.programs, *self._fitted.values()]
            self._quick = None if type(policy) is FixedPolicy else QuickFit(dac, limits)
            if policy.history_ms:
                length = max(1, dac.ticks(policy.history_ms))
                self._history = policy.history = History(length, len(detectors), dac.step)
        self._checked = set(policy.programs if policy else ())
        for program in self._checked:
            limits.check(program)

    @property
    def warnings(self) -> Sequence[str]:
        """What has been noticed about the signal so far. Asking costs nothing."""
        return self.conditioner.warnings if self.conditioner else ()

    def readout(self, channel: int = 0) -> dict[str, float | None]:
        """What the detector and the policy are comparing, as plain data; most have nothing."""
        detector = getattr(self.detectors[channel], "readout", None)
        policy = None if self.paused else getattr(self.policy, "readout", None)
        return (detector() if detector else {}) | (policy(channel) if policy else {})

    def continue_from(self, previous: "Controller", same_detector: bool) -> None:
        """Take over a run: earlier stimuli count against the limits, and detectors carry on."""
        self._take_schedules(previous.schedules)
        if self._history and previous._history:
            self._history.continue_from(previous._history)
        if self.policy and previous.policy:
            self.policy.continue_from(previous.policy)
        mine, theirs = self.conditioner, previous.conditioner
        if mine and theirs and mine.treatment == theirs.treatment:
            self.conditioner = theirs
        if same_detector:
            self.detectors = previous.detectors
            if self.blanker and previous.blanker:
                self.blanker = previous.blanker
            return
        for detector, before in zip(self.detectors, previous.detectors, strict=True):
            if isinstance(detector, RhythmDetector):
                detector.continue_from(before)
        if self.blanker and previous.blanker and isinstance(self.detectors[0], RhythmDetector):
            previous.blanker.after, self.blanker = self.blanker.after, previous.blanker

    def feed(self, first: int, voltage: Floats, current: Codes | None = None) -> list[Decision]:
        """Decide on the events in `voltage`, of shape (samples, channels), from sample `first`.

        `current` is what was delivered during those samples; None stands for zeros.
        """
        decisions = self.decide(first, voltage, current)
        self.catch_up()
        return decisions

    def decide(self, first: int, voltage: Floats, current: Codes | None = None) -> list[Decision]:
        """The part of `feed` that a stimulus must wait for. `catch_up` must follow."""
        seen, blanker, conditioner = voltage, self.blanker, self.conditioner
        if blanker and (current is not None or first < blanker.all_clear_from):
            seen = blanker.apply(first, voltage, current)
        if conditioner and not conditioner.changes:
            self._unwatched, conditioner = (first, voltage, seen), None
        if conditioner:
            found, voltage = conditioner.feed(self.detectors, first, voltage, seen)
            if not (found or self._history):
                return []
            found.sort()
        elif len(self.detectors) == 1:
            events = self.detectors[0].feed(first, seen.ravel())
            if not (events or self._history):
                return []
            found = [(event.recognised, 0, event) for event in events]
        else:
            found = sorted(
                [
                    (event.recognised, channel, event)
                    for channel, trace in enumerate(np.ascontiguousarray(seen.T))
                    for event in self.detectors[channel].feed(first, trace)
                ]
            )
        if not self._history:
            return [self._decide(channel, event) for _, channel, event in found]
        decisions, known = [], 0
        for recognised, channel, event in found:  # the policy must not see past the event
            part, known = slice(known, recognised + 1 - first), recognised + 1 - first
            if self._answered and part.start < known:
                self._let_policy_catch_up()
            self._history.add(first, voltage, current, part)
            decisions.append(self._decide(channel, event))
        self._unkept = first, voltage, current, slice(known, None)
        return decisions

    def catch_up(self) -> None:
        """The rest of `feed`: the policy's own, and the samples for those that only watch them."""
        if self._answered:
            self._let_policy_catch_up()
        if self._history and (unkept := self._unkept):
            self._unkept = None
            self._history.add(*unkept)
        if self.conditioner:
            if unwatched := self._unwatched:
                self._unwatched = None
                self.conditioner.feed((), *unwatched)
            self.conditioner.room()

    def peek(self, first: int, voltage: Floats, current: Codes | None = None) -> int | None:
        """The first of these samples at which `feed` might ask for a stimulus."""
        if self.policy is None:
            return None
        seen = self.blanker.peek(first, voltage, current) if self.blanker else voltage
        if self.conditioner:
            seen = self.conditioner.peek(first, voltage, seen)
        unknown = first + len(seen) if len(seen) < len(voltage) else None
        traces = zip(self.detectors, np.ascontiguousarray(seen.T), strict=True)
        found = (detector.peek(first, trace) for detector, trace in traces)
        return min((sample for sample in found if sample is not None), default=unknown)

    def _take_schedules(self, schedules: Sequence[Schedule]) -> None:
        self.schedules = schedules
        for schedule in schedules:
            schedule.set_limits(self.limits, self.max_wait_ms)

    def _let_policy_catch_up(self) -> None:
        assert self.policy is not None
        self._answered = False
        self.policy.catch_up()

    def _decide(self, channel: int, event: Event) -> Decision:
        anchor, recognised = min(event), event.recognised
        answer = self._answer(channel, event, anchor)
        if isinstance(answer, Program):
            start = self.schedules[channel].admit(answer, anchor, recognised + 1)
            if not isinstance(start, Skip):
                return Decision(channel, anchor, recognised, answer, None)
            answer = start
        return Decision(channel, anchor, recognised, None, answer)

    def _answer(self, channel: int, event: Event, anchor: int) -> Program | Skip:
        """The policy's answer, if it keeps the limits of a single stimulus."""
        if self.policy is None or self.paused or event.recognised < self.first_sample:
            return Skip.OFF
        self._answered = True
        try:
            answer = self.policy.respond(channel, event)
            if isinstance(answer, Waveform):
                assert self._quick is not None
                program = self._fitted.get(answer) or self._quick.waveform(answer)
            elif (program := answer) and program not in self._checked:
                self.limits.check(program)
        except LimitError:
            return Skip.LIMIT
        if program is None:
            return Skip.NOT_NEEDED
        return program.delayed(event.anchor - anchor) if event.anchor > anchor else program
