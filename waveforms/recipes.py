"""How each shipped entry is made."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from phaseless.control.waveform import Waveform
from phaseless.neurons.hodgkin_huxley import HodgkinHuxley
from phaseless.scenario import Scenario
from phaseless.simulation.learning import learned_on
from waveforms.bank.storage import save_waveform
from waveforms.solvers import train
from waveforms.solvers.biphasic import biphasic
from waveforms.solvers.spike_timing import spike_timing
from waveforms.studies.executor import local_cores
from waveforms.synthesis import SynthesisRequest, synthesize
from waveforms.tuning.tuner import tune

_BALANCED = {"charge_balanced": True}
_LIVE = {"charge_balanced": True, "latency_ms": 2}
# The settings are the best that a search on each closed loop found: docs/methods/chaotic.md.
_CHAOTIC = {"kind": "chaotic", "keep_phase": True, **_BALANCED}
_REQUESTS: dict[str, dict[str, Any]] = {
    "min-time": {"kind": "min-time"},
    "min-time-balanced": {"kind": "min-time", **_BALANCED},
    "min-time-balanced-2ms": {"kind": "min-time", **_LIVE},
    "min-time-fhn": {"kind": "min-time", "model": "fhn"},
    "max-rate": {"kind": "max-rate"},
    "max-rate-balanced-2ms": {"kind": "max-rate", **_LIVE},
    "min-energy": {"kind": "min-energy"},
    "min-energy-balanced": {"kind": "min-energy", **_BALANCED},
    "min-energy-balanced-2ms": {"kind": "min-energy", **_LIVE},
    "min-energy-9ms": {"kind": "min-energy", "horizon_ms": 9},
    "hh-phaseless": {"kind": "min-energy", "model": "hh", "horizon_ms": 25, **_LIVE},
    "chaotic": {**_CHAOTIC, "beta": 29, "mu": 3.1, "horizon_ms": 8.45, "latency_ms": 2},
    "chaotic-weak": {**_CHAOTIC, "beta": 7, "mu": 0.5, "horizon_ms": 9.4},
}
STANDARD = Scenario.model_validate(
    {
        "duration_ms": 540,
        "measure_ms": [100, 500],
        "source": {"model": "reduced-hh", "neurons": 100, "coupling": 0.1, "noise": 1.41421356},
        "detector": {"threshold_mv": -30},
        "control": {"waveform": "tuned", "start_ms": 20},
        "limits": {"mu": 10},
    }
)
_RANGE = {"source.coupling": [0.075, 0.125], "source.noise": [1.25, 2]}


def _tuned(name: str, **options: Any) -> Waveform:
    """It takes minutes, on all the local cores."""
    return replace(tune(STANDARD, workers=local_cores(), **options), name=name)


RECIPES: dict[str, Callable[[], Waveform]] = {
    **{name: partial(synthesize, SynthesisRequest(**r)) for name, r in _REQUESTS.items()},
    "spike-timing": lambda: spike_timing(HodgkinHuxley(), 13, latency_ms=2),
    "spike-timing-late": lambda: spike_timing(HodgkinHuxley(), 16, latency_ms=2),
    "biphasic": lambda: biphasic(HodgkinHuxley(), 1.0),
    **train.RECIPES,
    "learned": partial(learned_on, STANDARD, 60.0),
    "tuned": partial(_tuned, "tuned", runs=8000, coarsen=1),
    "tuned-robust": partial(_tuned, "tuned-robust", vary=_RANGE, runs=6000),
}


def recipes() -> dict[str, Callable[[], Waveform]]:
    """The function that makes each shipped entry, the quick ones first."""
    return dict(RECIPES)


def rebuild(name: str, folder: Path) -> Waveform:
    """Solve a shipped entry afresh, and write it into `folder`."""
    entry = replace(recipes()[name](), name=name)
    save_waveform(entry, folder / f"{name}.json")
    return entry
