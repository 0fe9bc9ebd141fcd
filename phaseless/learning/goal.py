"""What the learner is asked for."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from phaseless.control.limits import Limits, Positive
from phaseless.support.settings import Settings


class Goal(Settings):
    """The level to hold, and the bounds on the search for it."""

    share: Annotated[float, Field(ge=0.01, le=0.99)] = 0.5
    """The share of its baseline at which to hold the ripple, or the band's power."""
    band_hz: (
        Annotated[list[Annotated[float, Field(ge=1, le=1000)]], Field(min_length=2, max_length=2)]
        | None
    ) = None
    """The edges of the band whose power is held. By default it is the ripple that is held."""
    seconds: Annotated[float, Field(ge=2, le=86_400)] | None = None
    """The time for listening, learning and checking, after which nothing more is played. By
    default it learns for ever."""
    strength: Positive | None = None
    """The RMS current of the first trials, in µA/cm². By default a twentieth of `limits.mu`."""
    energy_per_s: Annotated[float, Field(ge=1e-9, le=1e21)] | None = None
    """The budget of ∫u² dt for each second; at most one second's is saved up. By default that of
    a steady quarter of `limits.mu`."""
    latency_ms: Annotated[float, Field(ge=0, le=1000)] = 2.0
    """The dead time after the anchor. It grows if triggers keep coming late."""
    periods: Annotated[float, Field(ge=0.25, le=4)] | None = None
    """How long the current flows, in periods of the rhythm. By default 2, or 1 with a band."""
    baseline_ms: Annotated[float, Field(ge=100, le=60_000)] | None = None
    """The longest that it listens; a steady rhythm needs less. By default an eighth of `seconds`,
    and at most 10 s."""
    artefact_mv: Annotated[float, Field(ge=-1e4, le=1e4)] = 0.0
    """The recording's artefact for each µA/cm² of stimulus. It is taken off the voltage."""
    channel: Annotated[int, Field(ge=0, le=255)] = 0
    """The one channel that is watched and stimulated."""

    @model_validator(mode="after")
    def _band_ascends(self) -> Self:
        if self.band_hz and not self.band_hz[0] + 1 <= self.band_hz[1]:
            raise ValueError("band_hz must ascend by at least 1 Hz. Give the lower edge first")
        return self

    @property
    def longest_baseline_ms(self) -> float:
        """`baseline_ms`, or its default."""
        return self.baseline_ms or min(125 * (self.seconds or 80), 10_000)

    @property
    def share_of_power(self) -> float:
        """`share`, as a share of the baseline's power."""
        return self.share if self.band_hz else self.share**2

    @property
    def length(self) -> float:
        """`periods`, or its default. A band's detector loses its phase while it is blanked."""
        return self.periods or (1.0 if self.band_hz else 2.0)

    def first_strength(self, limits: Limits) -> float:
        """`strength`, or its default."""
        return self.strength or limits.mu / 20

    def budget(self, limits: Limits) -> float:
        """`energy_per_s`, or its default."""
        return self.energy_per_s or 1000 * (limits.mu / 4) ** 2
