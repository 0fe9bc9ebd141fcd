"""The learner on simulated or recorded tissue, as fast as the machine allows."""

from collections.abc import Callable, Sequence

from phaseless.control.waveform import Waveform
from phaseless.device.rig import Rig
from phaseless.learning.entry import bank_entry
from phaseless.learning.learner import Learner
from phaseless.scenario import Scenario
from phaseless.scenario.learning import asked_of
from phaseless.tissue import Tissue


def run_learner(
    scenario: Scenario,
    waveforms: Sequence[Waveform] = (),
    until: Callable[[Learner], bool] = lambda learner: False,
    tissue: Tissue | None = None,
) -> Learner:
    """Run a scenario's learner for its `seconds`, or `until` that returns True.

    The scenario's own tissue is sampled as in any batch run. The rate moves a threshold's anchor,
    so a result that was learned at another would be mistimed there.
    """
    tissue = tissue or scenario.build_tissue()
    rig = Rig(tissue, scenario.limits)
    rig.controller = scenario.build_controller(rig.dac, tissue.channels, waveforms)
    learner = rig.controller.policy
    assert isinstance(learner, Learner)
    total = min(rig.dac.ticks(1000 * (learner.goal.seconds or 0)), tissue.length or 2**62)
    block = rig.dac.ticks((tissue.period_ms or 20) / 2)
    for turn in range(total):
        if rig.player.now >= total or until(learner):
            break
        rig.advance(min(block, total - rig.player.now))
        if turn % 64 == 0:
            tissue.take_spikes()  # or they would pile up
    return learner


def learned_on(scenario: Scenario, seconds: float) -> Waveform:
    """What the learner, with its default settings, makes of this long on the scenario's tissue."""
    control = {"policy": "learn", "seconds": seconds}
    scenario = scenario.patched({"control": control, "measure_ms": None})
    learner = run_learner(scenario)
    learner.finish()
    return bank_entry(learner.progress, asked_of(scenario))
