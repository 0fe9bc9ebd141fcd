"""[detector]: what counts as an event. Each kind has `build(rate_hz) -> Detector`."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from phaseless.scenario.base import Table, default_tag

if TYPE_CHECKING:
    from phaseless.control.detector import Detector

Millivolts = Annotated[float, Field(ge=-1e6, le=1e6)]
Interval = Annotated[float, Field(ge=0, le=60_000)]


class DetectorTable(Table):
    """What all detectors share."""

    blanking: bool | None = None
    """Whether samples taken during a stimulus are ignored. By default they are, unless the
    control must see the spike that its own stimulus brings on."""
    blank_ms: Interval = 0.0
    """How long blanking goes on after the current stops."""


class ThresholdDetector(DetectorTable):
    """The peak after a rise through a fixed threshold: one spike, or a volley of the mean."""

    kind: Literal["threshold"] = "threshold"
    threshold_mv: Millivolts = -30.0
    hysteresis_mv: Annotated[float, Field(ge=0, le=1e6)] = 5.0
    """How far below the threshold the voltage must go between events."""
    refractory_ms: Interval = 2.0
    """The shortest time between events."""
    peak_drop_mv: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """The fall that reveals a peak. By default it follows the measured noise."""

    def build(self, rate_hz: float) -> "Detector":
        """A fresh detector for one channel."""
        from phaseless.control.threshold import threshold_detector

        return threshold_detector(
            rate_hz, self.threshold_mv, self.hysteresis_mv, self.refractory_ms, self.peak_drop_mv
        )


class ClockDetector(DetectorTable):
    """Events at a fixed rate, whatever the voltage: open-loop stimulation."""

    kind: Literal["clock"]
    frequency_hz: Annotated[float, Field(ge=1e-3, le=10_000)]

    def build(self, rate_hz: float) -> "Detector":
        """A fresh detector for one channel."""
        from phaseless.control.clock import clock_detector

        return clock_detector(rate_hz, self.frequency_hz)


AnyDetector = Annotated[
    ThresholdDetector | ClockDetector,
    Field(discriminator="kind"),
    default_tag("kind", "threshold"),
]
