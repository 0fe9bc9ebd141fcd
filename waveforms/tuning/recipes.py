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


def _tuned(name: str, scenario: Scenario, **options: Any) -> Waveform:
    return replace(tune(scenario, **{"workers": local_cores(), **options}), name=name)


RECIPES: dict[str, Callable[[], Waveform]] = {
    # A batch run samples at 100 kHz and a live one at 20, and they time a noisy peak differently.
    "tuned": partial(
        _tuned, "tuned", STANDARD, vary={"sampling.rate_hz": [100_000, 20_000]}, runs=10_000
    ),
    # The longer step halves the cost of a run, and samples at a rate between those two.
    "tuned-robust": partial(
        _tuned,
        "tuned-robust",
        STANDARD.with_fields({"source.step_ms": 0.025}),
        vary={"source.coupling": [0.05, 0.15], "source.noise": [1, 2]},
    ),
}
