"""The messages between host and device. docs/protocol.md gives their bytes and their rules."""

from enum import IntEnum, IntFlag
from typing import NamedTuple

from phaseless.control.schedule import Skip

VERSION = 1


class Hello(NamedTuple):
    """Begin a session. The device stops, and forgets its waveforms and configuration."""

    version: int
    nonce: int


class Configure(NamedTuple):
    """The host's limits, where infinity means none, and the shape of the stream."""

    mu: float
    max_phase_charge: float
    max_net_charge: float
    max_rate_hz: float
    max_duty: float
    max_lag_ms: float
    max_wait_ms: float
    frame_samples: int
    watchdog_ms: int
    display: bool


class Load(NamedTuple):
    """Put a waveform in a slot: a dead time in ticks, then (u16 ticks, i16 code) pairs."""

    slot: int
    delay: int
    segments: bytes


class Arm(NamedTuple):
    """Detect on the device. With no `slots`, events are only reported; NaN means automatic."""

    detector: int
    threshold_mv: float
    hysteresis_mv: float
    refractory_ms: float
    peak_drop_mv: float
    scale_mv: float
    blank_ticks: int
    wait_ticks: int
    slots: bytes


class Start(NamedTuple):
    """Begin sampling."""


class Stop(NamedTuple):
    """Let the playing waveform end, then stop sampling."""


class Abort(NamedTuple):
    """Zero the output at once, and stop sampling."""


class Play(NamedTuple):
    """Play a slot at its anchor or, if `at_once`, now. `checksum` names the waveform meant."""

    slot: int
    channel: int
    at_once: bool
    checksum: int
    anchor: int


class Ping(NamedTuple):
    """Ask for the status, and for reports after `reports_seen`. In lockstep, run some samples."""

    reports_seen: int
    advance: int


Order = Hello | Configure | Load | Arm | Start | Stop | Abort | Play | Ping


class Command(NamedTuple):
    """An order, numbered within its session so that none is ever obeyed twice."""

    session: int
    number: int
    order: Order


class Feature(IntFlag):
    """What a device is and can do."""

    LOCKSTEP = 1
    ARMS = 2
    """It can detect events itself."""
    REPLAY = 4
    """Its voltage is a recording."""


class Identity(NamedTuple):
    """The answer to Hello. `baud` is 0 for a link with no fixed speed."""

    version: int
    nonce: int
    session: int
    boot: int
    reports: int
    rate_hz: float
    adc_step_mv: float
    dac_step: float
    channels: int
    slots: int
    max_segments: int
    features: int
    baud: int
    neurons: int
    name: bytes

    @property
    def top_code(self) -> int:
        """The largest code of its DAC. The upper half of `features` is the bits it lacks of 16."""
        return 0x7FFF >> (self.features >> 4)


class Verdict(IntEnum):
    """The device's answer to an order."""

    OK = 0
    NO_SESSION = 1
    INVALID = 2
    LIMIT = 3


class Ack(NamedTuple):
    """The answer to every order but Hello, Play and Ping."""

    number: int
    verdict: int
    reason: bytes


class Cause(IntEnum):
    """Why a device is not running, or is about to stop."""

    NONE = 0
    HOST = 1
    WATCHDOG = 2
    ENDED = 3
    FAILED = 4


class Status(NamedTuple):
    """The answer to Ping. `now` is the next sample, and `reports` the last report's number."""

    number: int
    now: int
    reports: int
    running: bool
    cause: int


class Samples(NamedTuple):
    """`length` samples from number `first`: ADC codes, then DAC codes unless all were zero."""

    first: int
    length: int
    codes: bytes


ACCEPTED, ENDED = 0, 1
REFUSALS = {
    2: Skip.LATE,
    3: Skip.BUSY,
    4: Skip.RATE,
    5: Skip.DUTY,
    6: Skip.LIMIT,
    7: Skip.NO_WAVEFORM,
    8: Skip.STOPPED,
    9: Skip.OFF,
}
"""A report's other statuses."""
STATUS_OF = {reason: status for status, reason in REFUSALS.items()}


class Report(NamedTuple):
    """What became of a Play, or of an event that the device detected itself (`command` = 0)."""

    number: int
    command: int
    status: int
    channel: int
    anchor: int
    at: int
    start: int = 0
    ticks: int = 0
    net_codes: int = 0
    squared_codes: int = 0
    peak_code: int = 0
    cut: bool = False
    saturated: bool = False


class Display(NamedTuple):
    """From simulated tissue, for display only: its order, and (u16 age, u16 neuron) spikes."""

    now: int
    order: float
    order_age: int
    spikes: bytes


Reply = Identity | Ack | Status | Samples | Report | Display
