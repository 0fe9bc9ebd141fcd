"""[source]: where the voltage comes from. Each kind has `build(seed, rate_hz) -> Tissue`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from phaseless.errors import PhaselessError
from phaseless.scenario.base import Table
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


def with_kind(table: Any) -> Any:
    """A table that leaves out its kind is a recording if it names a file, or else a population."""
    if not isinstance(table, dict):
        return table
    return {"kind": "recording" if "path" in table else "population"} | table


Source = Annotated[
    PopulationSource | EnsembleSource | RecordingSource | DeviceSource,
    Field(discriminator="kind"),
    BeforeValidator(with_kind),
]
