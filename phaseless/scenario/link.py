"""[sampling] and [link]: how the voltage is sampled, and how it reaches the host."""

from typing import Annotated, Literal

from pydantic import Field

from phaseless.scenario.base import Rate, Table

DEVICE_RATE_HZ = 20_000.0


class Sampling(Table):
    """The clock that the ADC and the DAC share."""

    rate_hz: Rate | None = None
    """By default a recording's own rate; for simulated tissue, every step in a batch run and
    20 kHz in a live one."""


class Link(Table):
    """How a live loop uses its device."""

    trigger: Literal["auto", "host", "device"] = "auto"
    """Where events are detected. "auto" is the host, unless the tissue runs in the loop's own
    process and the detector and policy can be armed beside it."""
    frame_ms: Annotated[float, Field(ge=0.001, le=50)] = 0.25
    """The length of signal in each frame that the device sends."""
    watchdog_ms: Annotated[int, Field(ge=20, le=5000)] = 500
    """The silence after which the device stops, and after which the host reports a fault."""
    baud: Annotated[int, Field(ge=300, le=100_000_000)] = 2_000_000
    """The speed at which a serial port is opened."""
