"""How each shipped entry is made."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from phaseless.control.waveform import Waveform
from waveforms import phase_recipes, train
from waveforms.storage import save_waveform
from waveforms.synthesis import SynthesisRequest, synthesize
from waveforms.tuning.recipes import RECIPES as TUNED

_BALANCED = {"charge_balanced": True}
_LIVE = {"charge_balanced": True, "latency_ms": 2}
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
}


def recipes() -> dict[str, Callable[[], Waveform]]:
    """The function that makes each shipped entry, the quick ones first."""
    solved = {name: partial(synthesize, SynthesisRequest(**r)) for name, r in _REQUESTS.items()}
    return {**solved, **phase_recipes.RECIPES, **train.RECIPES, **TUNED}


def rebuild(name: str, folder: Path) -> Waveform:
    """Solve a shipped entry afresh, and write it into `folder`."""
    entry = replace(recipes()[name](), name=name)
    save_waveform(entry, folder / f"{name}.json")
    return entry
