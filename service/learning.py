"""Learning for a set time, in simulation or on a device, with no service around it."""

import json
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from phaseless.control.waveform import Waveform
from phaseless.errors import PhaselessError
from phaseless.learning.detection import detector_for
from phaseless.learning.entry import bank_entry
from phaseless.learning.learner import Learner
from phaseless.learning.progress import Progress
from phaseless.runlog.store import RunStore
from phaseless.scenario import Scenario
from phaseless.scenario.learning import LearnControl, asked_of
from phaseless.simulation.learning import run_learner
from service.drivers import Fault, Link
from waveforms.bank import Bank

SILENCE_S = 1.0
"""A threshold that gives no two events in this time is replaced by one from the signal."""

Watch = Callable[[Learner], bool]
"""Called as a run goes on; it ends the run by returning True."""


@dataclass(frozen=True)
class Learned:
    """What came of a run. After an interruption or a fault it is unchecked, and has no verdict."""

    scenario: Scenario
    """As it was run, with the detector that was used."""
    progress: Progress
    fault: PhaselessError | None = None

    def entry(self, name: str = "") -> Waveform:
        """The waveform, with its learning curve and its check."""
        return bank_entry(self.progress, asked_of(self.scenario), name)


def with_learner(scenario: Scenario, settings: Mapping[str, Any]) -> Scenario:
    """The scenario under the learner, with these settings of it, and no unbalanced stimulus.

    If the detector has a band, that band's power is held unless another is given.
    """
    control = {"policy": "learn", "enabled": True, **settings}
    band = getattr(scenario.detector, "band_hz", None)
    if band and not isinstance(scenario.control, LearnControl):
        control = {"band_hz": list(band)} | control
    patch = {"control": control, "measure_ms": None, "link": {"trigger": "host"}}
    return scenario.patched(patch, "the learner's settings")


def learn(
    scenario: Scenario,
    link: Callable[[Scenario], Link] | None = None,
    store: RunStore | None = None,
    find_threshold: bool = False,
    watch: Watch = lambda learner: False,
) -> Learned:
    """Run a scenario from `with_learner`: on the device that `link` gives, or in simulation."""
    control = scenario.control
    if not (isinstance(control, LearnControl) and control.seconds):
        raise PhaselessError('learning needs control.policy = "learn", and control.seconds')
    waveforms, seconds = Bank().for_scenario(scenario), control.seconds
    silence_s = min(SILENCE_S, seconds / 4) + control.start_ms / 1000

    def run(scenario: Scenario, until: Watch) -> tuple[Learner, PhaselessError | None]:
        if link is None:
            return run_learner(scenario, waveforms, until), None
        return _on_device(scenario, waveforms, link(scenario), store, until)

    def deaf(learner: Learner) -> bool:
        silent = scenario.detector.kind == "threshold" and learner.heard < 2
        return (find_threshold or silent) and learner.elapsed_s >= silence_s

    first = scenario.with_fields({"control.enabled": False}) if find_threshold else scenario
    learner, fault = run(first, lambda learner: watch(learner) or deaf(learner))
    if deaf(learner) and not (fault or watch(learner)):
        # Nothing has been played yet, so the learning is still one unbroken run.
        detector = detector_for(learner.recent_voltage, control)
        settings = ", ".join(f"{key} = {json.dumps(value)}" for key, value in detector.items())
        logging.getLogger("phaseless").warning(
            f"The detector was set from the signal. To play the result, give [detector] {settings}"
        )
        left = {"seconds": max(seconds - learner.elapsed_s, 2.0)}
        scenario = scenario.patched({"detector": detector, "control": left})
        learner, fault = run(scenario, watch)
    learner.finish()
    return Learned(scenario, learner.progress, fault)


def _on_device(
    scenario: Scenario,
    waveforms: Sequence[Waveform],
    link: Link,
    store: RunStore | None,
    until: Watch,
) -> tuple[Learner, PhaselessError | None]:
    from service.loop import run_on_device

    learners: list[Learner] = []

    def cancelled() -> bool:
        if link.watcher and isinstance(link.watcher.policy, Learner):
            learners[:] = [link.watcher.policy]
        return bool(learners) and until(learners[0])

    assert isinstance(scenario.control, LearnControl)
    duration_ms = 1000 * (scenario.control.seconds or 0)
    try:
        run_on_device(scenario, link, waveforms, duration_ms, store, cancelled)
    except Fault as fault:
        if not learners:
            raise
        return learners[0], fault
    if not learners:
        raise PhaselessError("the device stopped before it had sent any signal. Check it")
    return learners[0], None
