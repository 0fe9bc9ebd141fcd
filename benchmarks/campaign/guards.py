"""Every guard on the path that moves current, with the edit that removes it."""

from typing import Literal, NamedTuple

Edit = tuple[str, str, str]
"""A function, a text that it holds once, and what replaces that."""


class Guard(NamedTuple):
    """Its removal must be noticed by `test`, a test of tests/link, or else by the campaign."""

    name: str
    edits: tuple[Edit, ...]
    side: Literal["host", "device"] | None = None
    """Where it is removed, if both run the same code."""
    test: str | None = None


LIMITS = "phaseless.control.limits:Limits."
ADMIT = "phaseless.control.schedule:Schedule.admit"
PLAYER = "phaseless.control.player:Player."
PAYLOADS = "phaseless.device.protocol.payloads:"
BOARD = "phaseless.device.board:Board."
AUDIT = "service.loop.audit:Audit."
MACHINE = "service.loop.machine:Machine."
PEER = "service.loop.peer:Peer."
STEPS = "service.loop.steps:Steps."
STIMULI = "service.loop.stimuli:Stimuli."
RUN = "service.loop.run:Run."


def never(function: str, condition: str) -> Edit:
    """The edit after which a condition never holds."""
    return function, condition, "False"


def guard(name: str, *edits: Edit, test: str | None = None) -> Guard:
    """A name that begins with a side has the guard removed on that side alone."""
    side = name.partition(":")[0]
    return Guard(name, edits, side if side in ("host", "device") else None, test)


def _figure(name: str) -> Edit:
    return (
        AUDIT + "_check_shape",
        "abs(delivered - wanted) > allowed",
        f"abs(delivered - wanted) > allowed and {name!r} not in name",
    )


_BOUNDS = LIMITS + "phase_charge_bounds"
_SHARED = {
    "max_net_charge": never(LIMITS + "check", "abs(program.net_charge) > self.max_net_charge"),
    "max_phase_charge": (_BOUNDS, "= self.max_phase_charge\n", "= 1e9\n"),
    "max_charge_density": never(_BOUNDS, "self.max_charge_density is not None"),
    "max_shannon_k": never(_BOUNDS, "self.max_shannon_k is not None"),
    "max_rate_hz": never(ADMIT, "start - last_start < self._spacing"),
    "max_duty": never(ADMIT, "used > self._budget"),
}
_MU = never(LIMITS + "check", "program.peak > self.mu")
_LAG = never(ADMIT, "start - anchor > self._max_lag")
_TIGHTER = PAYLOADS + "tighter_limits", "np.minimum(limit_fields(own), asked[:6])"

GUARDS = [
    # The limits.
    guard("host: mu", _MU, never(LIMITS + "prepare", "waveform.peak > self.mu * ROUNDING")),
    guard("device: mu", _MU),
    guard("host: allow_unbalanced", never(LIMITS + "check", "not self.allow_unbalanced")),
    guard("device: allow_unbalanced", (PAYLOADS + "limit_fields", "else 0.0", "else net")),
    *(guard(f"{side}: {k}", edit) for k, edit in _SHARED.items() for side in ("host", "device")),
    guard("host: max_lag_ms", _LAG, test="knows_to_be_late"),
    guard("device: max_lag_ms", _LAG),
    guard(
        "host: max_run_charge, before an event's stimulus", never(RUN + "_play", "self._bounded")
    ),
    guard(
        "host: max_run_charge, before a trigger",
        (RUN + "trigger", "raise LimitError(str(fault))", "pass"),
        test="is_refused_unplayed",
    ),
    guard(
        "host: limits only tighten",
        (STEPS + "plan", "scenario.limits.check_within(self.ceiling)", "pass"),
    ),
    guard("device: its own limits", (*_TIGHTER, "np.array(asked[:6])")),
    guard("device: the host's limits", (*_TIGHTER, "np.array(limit_fields(own))")),
    guard(
        "device: the check at Load",
        (BOARD + "_load", "self.rig.player.limits.check(program)", "pass"),
        test="no_host_can_loosen",
    ),
    guard(
        "device: the check at Play",
        (PLAYER + "play", "self.limits.check(program)", "pass"),
        test="tightened_after_loading",
    ),
    guard(
        "a reversal does not end a phase",
        (
            "phaseless.control.program:Program.phase_charge",
            "np.cumsum(self.codes, dtype=np.int64)",
            "np.cumsum(self.codes * np.cumprod(self.codes * 1.0 * self.codes[0] > 0))",
        ),
    ),
    # When a device may play.
    guard("device: the dead time", never(ADMIT, "start < now")),
    guard("device: one stimulus at a time", never(ADMIT, "start < free")),
    guard(
        "device: the checksum",
        never(BOARD + "_play", "checksum != play.checksum"),
        test="must_be_timely",
    ),
    guard(
        "device: stale commands",
        (BOARD + "handle", "unwrap(number, self._number) > self._number", "True"),
    ),
    guard(
        "device: the session",
        never(BOARD + "handle", "session != self._session"),
        test="stale_command_never",
    ),
    guard(
        "device: no Play while stopping",
        never(BOARD + "_play", "self._cause"),
        test="while_the_device_is_stopping",
    ),
    guard(
        "device: no arming while stopping",
        never(BOARD + "_arm", "bool(self._cause)"),
        test="that_is_stopping",
    ),
    # Stopping.
    guard("device: the watchdog", never(BOARD + "_run", "silent_ms > configured.watchdog_ms")),
    guard(
        "host: the watchdog",
        never(
            PEER + "keep_time",
            "time_s - min(self._status_s, self.sampled_s, self._informed_s) > self._patience_s",
        ),
    ),
    guard("device: Abort cuts", (BOARD + "_abort", "self.rig.player.abort()", "[]")),
    guard(
        "host: an abort with the link down",
        (MACHINE + "_latch_abort", "= True, ", "= self.device.connected, "),
    ),
    guard(
        "host: the abort latch",
        (
            PEER + "part",
            "self.expects_samples = False",
            "self.expects_samples = self.aborting = False",
        ),
    ),
    guard(
        "host: Abort goes before the handshake",
        never(PEER + "hail", "self.aborting"),
        test="stays_latched",
    ),
    guard(
        "host: only a device at rest confirms",
        (STEPS + "_is_done", "device.informed and not device.status.running", "True"),
    ),
    guard(
        "host: a fault stops the device",
        (
            MACHINE + "fail",
            "self._fire(Input.FAULT if device_is_sound else Input.LOST)",
            "device_is_sound or self._fire(Input.LOST)",
        ),
    ),
    guard(
        "host: over-limit aborts",
        never(MACHINE + "fail", 'fault.name == "over-limit"'),
        test="cut_without_waiting",
    ),
    guard(
        "host: a device that runs unasked",
        never(MACHINE + "on_status", "self.at is State.IDLE"),
        test="runs_with_no_start",
    ),
    # The checks of reports.
    guard(
        "report: peak above mu",
        never(
            AUDIT + "check_stimulus", "fault := self._check_peak(event.peak_current, event.channel)"
        ),
    ),
    guard(
        "report: streamed current above mu",
        (AUDIT + "check_frames", "float(peaks.max())", "0.0"),
        test="cut_without_waiting",
    ),
    guard(
        "report: streamed current that none covers",
        never(AUDIT + "_check_covered", "streamed > reported * slack"),
    ),
    guard(
        "report: a withdrawn stimulus that flowed",
        (AUDIT + "check_withdrawn", "self._check_covered(channel)", "None"),
    ),
    *(guard(f"report: {name}", _figure(name)) for name in ("length", "peak", "RMS", "net charge")),
    guard(
        "report: start", never(AUDIT + "_check_timing", "answer != start or start < event.anchor")
    ),
    guard(
        "report: rate and duty",
        never(AUDIT + "_check_timing", "answer in (Skip.RATE, Skip.DUTY)"),
        test="ignores_the_rate_limit",
    ),
    guard(
        "report: max_net_charge",
        (AUDIT + "_check_net_charge", "most is None", "True"),
        test="whatever_the_tolerance",
    ),
    guard(
        "report: max_run_charge",
        (STIMULI + "on_report", 'charge, "reached"', '0, "reached"'),
        test="errors_add_up",
    ),
    guard(
        "report: nobody asked",
        (
            AUDIT + "check_stimulus",
            '_wrong(event.channel, "played a stimulus that nobody asked for")',
            "None",
        ),
    ),
    guard("report: saturation", never(AUDIT + "check_stimulus", "event.saturated")),
    guard("report: a cut with no abort", never(STIMULI + "on_report", "event.cut")),
    guard(
        "report: no such channel",
        (STIMULI + "on_report", "return Fault(", "return None and Fault("),
    ),
    guard(
        "report: an end that never comes",
        never(STIMULI + "on_complete", "status.now > end + self._dac.ticks(_REPORT_MS)"),
    ),
    # Gaps and wraps.
    guard(
        "gap: forgotten reports are given up",
        ("service.loop.report_order:ReportOrder.counted", "self._misses < _ASKINGS", "True"),
    ),
    guard(
        "gap: forgotten reports are logged",
        (MACHINE + "_hear", 'run.note("gap", missed=news.missed)', "pass"),
        test="has_forgotten_are_a_gap",
    ),
    guard(
        "gap: a lost device is logged", (STEPS + "_end_run", 'run.note("gap", missed=None)', "pass")
    ),
    guard(
        "wrap: commands, on the host", (PEER + "_count", "unwrap(number, self.number)", "number")
    ),
    guard(
        "wrap: no command is numbered 0",
        never(PEER + "send", "not self.number % SPAN"),
        test="numbered_zero",
    ),
    guard(
        "wrap: commands, on the device",
        (BOARD + "handle", "unwrap(number, self._number)", "number"),
    ),
    guard(
        "wrap: reports, on the host",
        (
            "service.loop.report_order:ReportOrder.take",
            "unwrap(report.number, self.seen)",
            "report.number",
        ),
    ),
    guard(
        "wrap: reports, on the device",
        ("phaseless.device.reports:ReportBook.add", "(self.last + 1) % SPAN", "self.last + 1"),
    ),
]
