"""[detector]: what counts as an event. The family of detectors."""

from typing import Annotated, Literal

from pydantic import Field

from phaseless.control.detector import Detector
from phaseless.control.guarded import GuardedDetector
from phaseless.kinds.registry import Family, Kind, KindName

Millivolts = Annotated[float, Field(ge=-1e6, le=1e6)]
Interval = Annotated[float, Field(ge=0, le=60_000)]
Frequency = Annotated[float, Field(ge=1e-3, le=10_000)]

REFINEMENTS = {"threshold": "follow_scale", "spike": "needs_upstroke"}
_HYSTERESIS_MV = 5.0


class DetectorKind(Kind):
    """The settings of a detector."""

    kind: KindName = ""
    blanking: bool | None = None
    """Whether samples taken during a stimulus are ignored. By default they are, except in a
    recording, or if the control must see the spike that its own stimulus brings on."""
    blank_ms: Interval = 0.0
    """How long blanking goes on after the current stops."""

    def build(self, rate_hz: float) -> Detector:
        """A fresh detector for one channel."""
        raise NotImplementedError(f"{type(self).__name__} needs a method build(self, rate_hz)")

    def plain(self) -> "DetectorKind":
        """Itself without the refinements that an armed device does not have."""
        key = REFINEMENTS.get(self.kind)
        return self.model_copy(update={key: False}) if key else self

    def make(self, rate_hz: float) -> Detector:
        """What `build` gives, under guard if it is a user's."""
        if not (guard := self.guard()):
            return self.build(rate_hz)
        built = guard.prepare(self.build, rate_hz)
        return GuardedDetector(guard.expect(self.build, built, Detector), guard, rate_hz)


class ThresholdDetector(DetectorKind):
    """The peak after a rise through a fixed threshold: one spike, or a volley of the mean."""

    kind: Literal["threshold"] = "threshold"
    threshold_mv: Millivolts = -30.0
    """An event is the peak that follows a rise through this voltage."""
    hysteresis_mv: Annotated[float, Field(ge=0, le=1e6)] = _HYSTERESIS_MV
    """How far below the threshold the voltage must go between events."""
    refractory_ms: Interval = 2.0
    """The shortest time between events."""
    peak_drop_mv: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """The fall that reveals a peak. By default it follows the measured noise."""
    follow_scale: bool = True
    """While threshold and signal are within 2.5 mV of zero, the default hysteresis becomes half
    the threshold, and a negative threshold finds troughs."""

    def build(self, rate_hz: float) -> Detector:
        """A fresh detector for one channel."""
        from phaseless.control.detectors.threshold import threshold_detector

        levels = self.threshold_mv, self.hysteresis_mv, self.refractory_ms, self.peak_drop_mv
        scales = self.follow_scale and self.hysteresis_mv == _HYSTERESIS_MV
        return threshold_detector(rate_hz, *levels, scales)


class SpikeDetector(DetectorKind):
    """A single cell's action potentials, recognised by their shape: nothing needs tuning."""

    kind: Literal["spike"]
    blank_ms: Interval = 1.0
    """How long blanking goes on after the current stops."""
    threshold_mv: Millivolts | None = None
    """Spikes that peak below this are left out."""
    refractory_ms: Interval = 2.0
    """The shortest time between events."""
    scale_mv: Annotated[float, Field(ge=1e-6, le=1e6)] = 100.0
    """The span of a full spike. Every voltage that the detector looks for is in proportion."""
    needs_upstroke: bool = True
    """Whether a small peak must have risen quickly, as the end of a current step has not."""

    def build(self, rate_hz: float) -> Detector:
        """A fresh detector for one channel."""
        from phaseless.control.detectors.spike import spike_detector

        return spike_detector(
            rate_hz, self.threshold_mv, self.refractory_ms, self.scale_mv, self.needs_upstroke
        )


class BurstDetector(DetectorKind):
    """The power in a band staying above a percentile of its baseline: a beta burst."""

    kind: Literal["burst"]
    blank_ms: Interval = 1.0
    """How long blanking goes on after the current stops."""
    band_hz: list[Frequency] = Field(default=[13.0, 30.0], min_length=2, max_length=2)
    """The lower and upper edges of the pass band."""
    percentile: Annotated[float, Field(ge=1, le=99.9)] = 70.0
    """The share of the baseline's envelope that lies below the threshold, in percent."""
    min_duration_ms: Interval = 50.0
    """How long the envelope must stay above the threshold."""
    baseline_ms: Annotated[float, Field(ge=100, le=86_400_000)] = 60_000.0
    """The threshold follows the signal so far until this much has been seen, and is then fixed."""
    repeat_ms: Annotated[float, Field(ge=1, le=60_000)] | None = None
    """While a burst lasts, its event is repeated this often. By default it has one event."""

    def build(self, rate_hz: float) -> Detector:
        """A fresh detector for one channel."""
        from phaseless.control.detectors.burst import burst_detector

        low, high = self.band_hz
        timing = self.min_duration_ms, self.baseline_ms, self.repeat_ms
        return burst_detector(rate_hz, (low, high), self.percentile, *timing)


class ClockDetector(DetectorKind):
    """Events at a fixed rate, whatever the voltage: open-loop stimulation."""

    kind: Literal["clock"]
    frequency_hz: Frequency
    """Events a second."""

    def build(self, rate_hz: float) -> Detector:
        """A fresh detector for one channel."""
        from phaseless.control.detectors.clock import clock_detector

        return clock_detector(rate_hz, self.frequency_hz)


DETECTORS = Family(
    DetectorKind,
    "detector",
    "phaseless.detectors",
    {
        "threshold": "phaseless.scenario.detectors:ThresholdDetector",
        "spike": "phaseless.scenario.detectors:SpikeDetector",
        "burst": "phaseless.scenario.detectors:BurstDetector",
        "clock": "phaseless.scenario.detectors:ClockDetector",
        "band-power": "phaseless.scenario.rhythms:BandPowerDetector",
        "phase": "phaseless.scenario.rhythms:PhaseDetector",
    },
    contract="phaseless.contracts.deciding:check_detector",
    usual=lambda table: "threshold",
)
