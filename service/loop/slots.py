"""Which waveform is in which of a device's slots."""

from collections.abc import Sequence

from phaseless.control.program import Program
from phaseless.device.protocol import messages as m
from phaseless.device.protocol import payloads
from phaseless.errors import LimitError, PhaselessError
from service.loop.peer import Peer

_SEGMENT_BYTES = payloads.SEGMENT.itemsize


class Slots:
    """Waveforms known beforehand are uploaded ahead. Any other travels with its trigger."""

    def __init__(self, device: Peer) -> None:
        self._device = device
        self.held: dict[Program, tuple[int, int]] = {}
        """The slot and the checksum of each program that the device has acknowledged."""
        self._spare: tuple[Program, tuple[int, int]] | None = None
        """What was last sent to the last slot. Should it not be there, its checksum will show."""

    def load(self, programs: Sequence[Program]) -> None:
        """Upload programs to the slots from 0 on. The last slot stays free for the others."""
        if len(programs) >= self._device.identity.slots:
            raise PhaselessError(
                f"the device holds {self._device.identity.slots - 1} waveforms, not "
                f"{len(programs)}. Use fewer"
            )
        loads = [self._pack(program, slot) for slot, program in enumerate(programs)]
        self.held, self._spare = {}, None
        for program, load in zip(programs, loads, strict=True):
            self._device.ask(load, subject=program.label)
            self.held[program] = load.slot, payloads.checksum(load)

    def stage(self, program: Program) -> None:
        """Have the device check a program that will be played once."""
        load = self._pack(program, self._device.identity.slots - 1)
        self._spare = None
        self._device.ask(load, subject=program.label)

    def send_along(self, program: Program) -> tuple[int, int]:
        """Send a program ahead of its Play, unless it has just gone; return slot and checksum."""
        if self._spare is None or self._spare[0] is not program:
            load = self._pack(program, self._device.identity.slots - 1)
            self._device.send(load)
            self._spare = program, (load.slot, payloads.checksum(load))
        return self._spare[1]

    def _pack(self, program: Program, slot: int) -> m.Load:
        count, most = len(program.runs) // _SEGMENT_BYTES, self._device.identity.max_segments
        if count > most or count > payloads.MAX_SEGMENTS:
            raise LimitError(
                f"{program.label} has {count} segments on the device's ticks, and the device "
                f"holds {min(most, payloads.MAX_SEGMENTS)}. Use a waveform with fewer edges"
            )
        return payloads.pack_program(program, slot)
