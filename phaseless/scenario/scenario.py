"""The whole scenario, and the parts of the loop that it describes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from phaseless.control.limits import Limits
from phaseless.control.program import Dac
from phaseless.control.schedule import Schedule
from phaseless.control.waveform import Waveform
from phaseless.errors import PhaselessError
from phaseless.kinds.registry import kinds_in
from phaseless.scenario.base import Duration
from phaseless.scenario.conditioning import Conditioning
from phaseless.scenario.controls import POLICIES, Context, PolicyKind
from phaseless.scenario.detectors import DETECTORS, REFINEMENTS, DetectorKind, ThresholdDetector
from phaseless.scenario.emulator import Emulator
from phaseless.scenario.instruments import SOURCES, STIMULATORS, SourceKind, StimulatorKind
from phaseless.scenario.link import LinkSettings, Sampling
from phaseless.scenario.sources import TISSUES, TissueKind
from phaseless.support.settings import Settings, validate
from phaseless.tissue import Tissue

if TYPE_CHECKING:
    from phaseless.control.conditioning.conditioner import Conditioner
    from phaseless.control.controller import Controller

FORMAT_VERSION = 1
_ALWAYS_STORED = {"format_version", "seed", "detector", "limits", "sampling", "link", "emulator"}


class Scenario(Settings):
    """An experiment: a source of voltage, a detector, a control and its limits."""

    format_version: int = FORMAT_VERSION
    """The version of this format; a file without it has version 1."""
    duration_ms: Annotated[float, Field(gt=0, le=86_400_000)] | None = None
    """The length of a run; by default all of a recording. `serve` runs until it is stopped."""
    measure_ms: Annotated[list[Duration], Field(min_length=2, max_length=2)] | None = None
    """The window in which order and ripple are measured; by default the whole run."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """Selects the noise, and everything else that is random."""
    source: Annotated[TissueKind, TISSUES]
    conditioning: Conditioning = Conditioning()
    detector: Annotated[DetectorKind, DETECTORS] = ThresholdDetector()
    control: Annotated[PolicyKind, POLICIES] | None = None
    """Without this table nothing is stimulated."""
    limits: Limits = Limits()
    device: Annotated[SourceKind, SOURCES] | None = None
    """A live source, which a live command reads in place of [source]. --device replaces it."""
    stimulator: Annotated[StimulatorKind, STIMULATORS] | None = None
    """With this table, every command that takes --device drives real output."""
    sampling: Sampling = Sampling()
    link: LinkSettings = LinkSettings()
    emulator: Emulator = Emulator()

    @model_validator(mode="before")
    @classmethod
    def _recordings_need_no_threshold(cls, data: Any) -> Any:
        source = data.get("source") if isinstance(data, dict) else None
        if isinstance(source, dict) and TISSUES.name_in(source) == "recording":
            return {"detector": {"kind": "spike"}} | data
        return data

    @model_validator(mode="before")
    @classmethod
    def _stored_without_conditioning(cls, data: Any) -> Any:
        """A log holds every key. One with no [conditioning] ran without it, and replays so."""
        if not isinstance(data, dict) or "conditioning" in data or _ALWAYS_STORED - data.keys():
            return data
        detector = data["detector"]
        if not (isinstance(detector, dict) and {"kind", "blank_ms"} <= detector.keys()):
            return data
        if key := REFINEMENTS.get(str(detector["kind"])):
            detector = {key: False} | detector
        return data | {"conditioning": {"enabled": False}, "detector": detector}

    @field_validator("format_version")
    @classmethod
    def _version_is_known(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(f"this release reads {FORMAT_VERSION}, not {version}. Upgrade it")
        return version

    @model_validator(mode="after")
    def _window_is_inside(self) -> Self:
        if self.measure_ms:
            start, end = self.measure_ms
            if not start < end <= (self.duration_ms or end):
                raise ValueError(
                    f"measure_ms = [{start:g}, {end:g}] must ascend and end within duration_ms. "
                    "Change one of them"
                )
        return self

    def patched(self, patch: Mapping[str, Any], origin: str = "the scenario") -> "Scenario":
        """A validated copy with a JSON merge patch applied: tables merge, and None removes a key.

        A table whose `kind` or `policy` changes starts afresh, since its old keys no longer apply.
        """
        merged = {"conditioning": {}} | _merge(self.model_dump(exclude_none=True), patch)
        return validate(Scenario, merged, origin, kinds=kinds_in(self))

    def with_fields(self, fields: Mapping[str, Any], origin: str = "the scenario") -> "Scenario":
        """A validated copy with fields set by their dotted names: {"source.noise": 1}."""
        patch: dict[str, Any] = {}
        for name, value in fields.items():
            *tables, key = name.split(".")
            table = patch
            for part in tables:
                if not isinstance(table.get(part), dict):
                    table[part] = {}
                table = table[part]
            table[key] = value
        return self.patched(patch, origin)

    def has_rig(self, device: str | None = None, stimulator: str | None = None) -> bool:
        """Whether these addresses, or its own tables, name a live source or a stimulator."""
        return any(part is not None for part in (device, stimulator, self.device, self.stimulator))

    def build_tissue(self, live: bool = False) -> Tissue:
        """The source's tissue, at the sample rate of a batch run or of a live one."""
        rate_hz = self.sampling.rate_hz or (self.source.live_rate_hz if live else None)
        return self.source.make(self.seed, rate_hz)

    def build_controller(
        self, dac: Dac, channels: int, waveforms: Sequence[Waveform] = (), live: bool = False
    ) -> "Controller":
        """The controller for a run that begins at sample 0, paused if control is not enabled.

        A `live` one watches the signal even if the source is a model: a device may stand in for it.
        """
        from phaseless.control.blanking import Blanker
        from phaseless.control.controller import Controller

        control, limits = self.control, self.limits
        policy = control.make(Context(self, dac, limits, channels, waveforms)) if control else None
        blanking = self.detector.blanking
        if blanking is None:
            # A recording holds no artefact of our stimuli, unless the emulator adds one.
            clean = self.source.kind == "recording" and not self.emulator.artefact_mv
            blanking = not (clean or (policy and policy.sees_through_stimuli))
        detector = self.detector.plain() if self.link.trigger == "device" else self.detector
        controller = Controller(
            [detector.make(dac.rate_hz) for _ in range(channels)],
            [Schedule(dac, limits) for _ in range(channels)],
            limits,
            policy,
            Blanker(channels, dac.ticks(self.detector.blank_ms)) if blanking else None,
            dac.ticks(control.start_ms) if control else 0,
            control.max_wait_ms if control else 0.0,
            dac,
            self._build_conditioner(dac.rate_hz, channels, live),
        )
        controller.paused = not (control and control.enabled)
        return controller

    def _build_conditioner(self, rate_hz: float, channels: int, live: bool) -> "Conditioner | None":
        table, armed = self.conditioning, self.link.trigger == "device"
        if armed and table.asked:
            raise PhaselessError(
                f"an armed device detects on its raw samples, so conditioning.{table.asked[0]} "
                'would do nothing. Remove it, or set link.trigger = "host"'
            )
        real = self.source.kind in ("recording", "device")
        if not (real or live or table.asked):
            return None
        breaks = self.source.kind == "recording" and not getattr(self.source, "allow_gaps", False)
        return table.build(rate_hz, channels, self.detector, real and not armed, breaks)


def _merge(base: Any, patch: Any) -> Any:
    if not isinstance(patch, Mapping):
        return patch
    if not isinstance(base, dict):
        base = {}
    elif any(patch.get(tag, base[tag]) != base[tag] for tag in ("kind", "policy") if tag in base):
        base = {key: base[key] for key in ("enabled", "start_ms") if key in base}
    merged = base | {key: _merge(base.get(key), value) for key, value in patch.items()}
    return {key: value for key, value in merged.items() if value is not None}
