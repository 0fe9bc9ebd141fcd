"""[control] policy = "learn": the waveform is learned on the loop itself."""

from typing import TYPE_CHECKING, Any, Literal

from phaseless.errors import PhaselessError
from phaseless.learning.goal import Goal
from phaseless.scenario.controls import Context, PolicyKind
from phaseless.support.naming import WaveformName

if TYPE_CHECKING:
    from phaseless.control.policy import Policy
    from phaseless.scenario.scenario import Scenario

_STEERING = {"share", "energy_per_s", "enabled", "start_ms"}


class LearnControl(Goal, PolicyKind):
    """Learns, from the voltage alone, the balanced waveform of least energy that holds a level."""

    policy: Literal["learn"] = "learn"
    resume: WaveformName | None = None
    """A waveform to start from. By default it starts from nothing."""

    def build(self, context: Context) -> "Policy":
        """The policy, its trials drawn from the scenario's seed."""
        from phaseless.learning.learner import Learner

        scenario, limits, dac = context.scenario, context.limits, context.dac
        if self.channel >= context.channels:
            raise PhaselessError(
                f"there is no channel {self.channel}. Choose from 0 to {context.channels - 1}"
            )
        if self.first_strength(limits) > limits.mu:
            raise PhaselessError(
                f"a strength of {self.strength:g} µA/cm² is above the limit mu = {limits.mu:g}. "
                "Start weaker"
            )
        if self.band_hz and self.band_hz[1] > dac.rate_hz / 4:
            raise PhaselessError(
                f"a band up to {self.band_hz[1]:g} Hz needs {4 * self.band_hz[1]:g} samples a "
                f"second, and there are {dac.rate_hz:g}. Lower the band, or raise the sample rate"
            )
        start = context.waveforms[0] if self.resume and context.waveforms else None
        if start:
            limits.prepare(start, dac)
        return Learner(self, dac, limits, scenario.seed, start, ground_of(scenario))


def asked_of(scenario: "Scenario") -> dict[str, Any]:
    """The settings that are kept with a result."""
    tables = {"seed", "control", "detector", "limits"}
    return scenario.model_dump(mode="json", exclude_none=True, include=tables)


def ground_of(scenario: "Scenario") -> object:
    """What learning rests on. It goes on through a change of the scenario that leaves this equal.

    A limit on duty is part of it, since that sets the waveform's length.
    """
    control = scenario.control and scenario.control.model_dump(exclude=_STEERING)
    return control, scenario.detector, scenario.conditioning, scenario.limits.max_duty
