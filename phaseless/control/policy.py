"""What to play in answer to an event."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from phaseless.control.detector import Event
from phaseless.control.history import History
from phaseless.control.program import Program
from phaseless.control.waveform import Waveform

MAX_HISTORY_MS = 60_000.0


class Policy(ABC):
    """Proposes stimuli. Whether one is played is for the limits to say."""

    waveforms: Sequence[Waveform] = ()
    """The answers known beforehand. They are checked and sent to the device before the run."""
    programs: Sequence[Program] = ()
    """The same, already fitted to the device. The controller adds `waveforms` to these."""
    upcoming: Program | None = None
    """The next answer, if it is made and checked already. It is sent to the device ahead."""
    history_ms: float = 0.0
    """How much of the recent signal it needs to see."""
    history: History | None = None
    """That signal, kept by the controller."""
    origin: int = 0
    """The run's first sample, from which a reference phase counts."""
    sees_through_stimuli: bool = False
    """Whether it must see spikes that come during its own stimuli, so that blanking is off."""

    @abstractmethod
    def respond(self, channel: int, event: Event) -> Waveform | Program | None:
        """The stimulus to anchor at this event, if any. Events arrive in order of recognition."""

    def catch_up(self) -> None:  # noqa: B027 (most policies have nothing to put off)
        """Do what the last answers need not wait for, such as making the next one.

        It is called once their commands have left, and always before `history` moves on. Only
        built-in policies get this call.
        """

    def continue_from(self, previous: "Policy") -> None:  # noqa: B027 (most begin afresh)
        """Take over a run from the policy of its last configuration. Built-in policies only."""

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
