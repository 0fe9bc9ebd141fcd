"""Offline work: solvers, tuning, the bank and the entries it ships with.

Names load on first use, so that importing the package costs nothing.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from waveforms.bank import Bank as Bank
    from waveforms.optimal.min_energy import minimum_energy as minimum_energy
    from waveforms.optimal.min_time import maximum_rate as maximum_rate
    from waveforms.optimal.min_time import minimum_time as minimum_time
    from waveforms.storage import load_waveform as load_waveform
    from waveforms.storage import save_waveform as save_waveform
    from waveforms.studies.comparison import compare as compare
    from waveforms.studies.sweeps import sweep as sweep
    from waveforms.tuning.tuner import tune as tune

_HOMES = {
    "Bank": "bank",
    "biphasic": "biphasic",
    "compare": "studies.comparison",
    "load_waveform": "storage",
    "maximum_rate": "optimal.min_time",
    "minimum_energy": "optimal.min_energy",
    "minimum_time": "optimal.min_time",
    "save_waveform": "storage",
    "spike_timing": "spike_timing",
    "sweep": "studies.sweeps",
    "tune": "tuning.tuner",
}
__all__ = list(_HOMES)


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'waveforms' has no attribute {name!r}")
        return getattr(import_module(f"waveforms.{_HOMES[name]}"), name)

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing a submodule binds its name here, which would hide the function named after it.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
