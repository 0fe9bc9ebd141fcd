"""[source]: where the voltage comes from. Each kind has `build(seed, rate_hz) -> Tissue`."""

from typing import Annotated

from pydantic import Field

from phaseless.scenario.base import default_tag
from phaseless.scenario.population import PopulationSource

Source = Annotated[
    PopulationSource,
    Field(discriminator="kind"),
    default_tag("kind", "population"),
]
