"""[source]: where the voltage comes from. The family of tissues."""

from typing import ClassVar, Literal

from phaseless.errors import PhaselessError
from phaseless.kinds.registry import Family, Kind, KindName
from phaseless.tissue import Tissue
from phaseless.tissue.guarded import GuardedTissue


class TissueKind(Kind):
    """The settings of what sits behind the electrodes."""

    kind: KindName = ""
    live_rate_hz: ClassVar[float | None] = None
    """The rate that `build` is asked for in a live run, unless the scenario gives one."""

    def build(self, seed: int, rate_hz: float | None) -> Tissue:
        """Fresh tissue, sampled at `rate_hz`, or else at a rate of its own."""
        raise NotImplementedError(
            f"{type(self).__name__} needs a method build(self, seed, rate_hz)"
        )

    def make(self, seed: int, rate_hz: float | None) -> Tissue:
        """What `build` gives, under guard if it is a user's."""
        if not (guard := self.guard()):
            return self.build(seed, rate_hz)
        built = guard.prepare(self.build, seed, rate_hz)
        tissue = GuardedTissue(guard.expect(self.build, built, Tissue), guard)
        if rate_hz not in (None, tissue.rate_hz):
            guard.refuse(self.build, f"was asked for {rate_hz:g} Hz, and gave {tissue.rate_hz:g}")
        return tissue


class DeviceSource(TissueKind):
    """Real tissue, behind the device that --device or [device] names."""

    kind: Literal["device"]

    def build(self, seed: int, rate_hz: float | None) -> Tissue:
        """Refuse: there is nothing to simulate."""
        raise PhaselessError(
            'source.kind = "device" has nothing to simulate. Give --device ADDRESS to a command '
            "that takes it, such as `phaseless run`"
        )


TISSUES = Family(
    TissueKind,
    "tissue",
    "phaseless.tissues",
    {
        "population": "phaseless.scenario.population:PopulationSource",
        "ensemble": "phaseless.scenario.ensemble:EnsembleSource",
        "basal-ganglia": "phaseless.scenario.basal_ganglia:BasalGangliaSource",
        "recording": "phaseless.scenario.recording:RecordingSource",
        "device": "phaseless.scenario.sources:DeviceSource",
    },
    contract="phaseless.contracts.signals:check_tissue",
    usual=lambda table: "recording" if "path" in table else "population",
)
