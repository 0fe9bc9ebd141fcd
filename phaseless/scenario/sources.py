"""[source]: where the voltage comes from. Each kind has `build(seed, rate_hz) -> Tissue`."""

from typing import Annotated

from pydantic import Field

from phaseless.scenario.base import default_tag
from phaseless.scenario.ensemble import EnsembleSource
from phaseless.scenario.population import PopulationSource
from phaseless.scenario.recording import RecordingSource

Source = Annotated[
    PopulationSource | EnsembleSource | RecordingSource,
    Field(discriminator="kind"),
    default_tag("kind", "population"),
]
