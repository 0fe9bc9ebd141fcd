"""How each shipped tuned waveform is made. Each takes minutes, on all the local cores."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from phaseless.control.waveform import Waveform
from phaseless.scenario import Scenario
from waveforms.studies.executor import local_cores
from waveforms.tuning.tuner import tune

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


def _tuned(name: str, **options: Any) -> Waveform:
    return replace(tune(STANDARD, workers=local_cores(), **options), name=name)


_RANGE = {"source.coupling": [0.075, 0.125], "source.noise": [1.25, 2]}
RECIPES: dict[str, Callable[[], Waveform]] = {
    "tuned": partial(_tuned, "tuned", runs=8000, coarsen=1),
    "tuned-robust": partial(_tuned, "tuned-robust", vary=_RANGE, runs=6000),
}
