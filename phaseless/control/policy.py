"""What to play in answer to an event."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from phaseless.control.detector import Event
from phaseless.control.program import Program


class Policy(ABC):
    """Chooses a stimulus from the times of events alone."""

    programs: Sequence[Program] = ()
    """The programs known beforehand, which a device is given before the loop starts."""
    origin: int = 0
    """The run's first sample, from which a reference phase counts."""
    sees_through_stimuli: bool = False
    """Whether it must see spikes that come during its own stimuli, so that blanking is off."""

    @abstractmethod
    def respond(self, channel: int, event: Event) -> Program | None:
        """The program to anchor at this event, if any. Events arrive in order of recognition."""

    def phase_error(self, channel: int, anchor: int) -> float | None:
        """How far a spike at this sample is ahead of its reference, in radians, if it has one."""
        return None


class FixedPolicy(Policy):
    """Every event plays the same program: one for all channels, or one for each."""

    def __init__(self, programs: Sequence[Program], sees_through_stimuli: bool = False) -> None:
        self.programs = programs
        self.sees_through_stimuli = sees_through_stimuli

    def respond(self, channel: int, event: Event) -> Program:
        return self.programs[channel % len(self.programs)]
