"""Offline work: solvers, tuning, the bank and the entries it ships with.

Names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "Bank": "bank",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'waveforms' has no attribute {name!r}")
    return getattr(import_module(f"waveforms.{_HOMES[name]}"), name)
