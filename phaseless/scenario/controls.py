"""[control]: what is played. Each policy has `build(setting) -> Policy`."""

from typing import Annotated

from pydantic import Field

from phaseless.scenario.base import default_tag
from phaseless.scenario.fixed import FixedControl
from phaseless.scenario.phase_controls import (
    PacemakerControl,
    ProbeControl,
    StaggeredSpikesControl,
    TrackingControl,
)

Control = Annotated[
    FixedControl | TrackingControl | StaggeredSpikesControl | PacemakerControl | ProbeControl,
    Field(discriminator="policy"),
    default_tag("policy", "fixed"),
]
