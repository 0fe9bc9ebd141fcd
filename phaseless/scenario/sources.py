"""[source]: where the voltage comes from. Each kind has `build(seed, rate_hz) -> Tissue`."""

from typing import Annotated, Literal

from pydantic import Field

from phaseless.errors import PhaselessError
from phaseless.scenario.base import Table, default_tag
from phaseless.scenario.ensemble import EnsembleSource
from phaseless.scenario.population import PopulationSource
from phaseless.scenario.recording import RecordingSource
from phaseless.tissue import Tissue


class DeviceSource(Table):
    """Real tissue behind a device, whose address is given when the scenario is run."""

    kind: Literal["device"]

    def build(self, seed: int, rate_hz: float | None) -> Tissue:
        """Refuse: there is nothing to simulate."""
        raise PhaselessError(
            'source.kind = "device" has nothing to simulate. Use `phaseless run` or '
            "`phaseless serve` with --device ADDRESS"
        )


Source = Annotated[
    PopulationSource | EnsembleSource | RecordingSource | DeviceSource,
    Field(discriminator="kind"),
    default_tag("kind", "population"),
]
