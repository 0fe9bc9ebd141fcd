"""Plans that travel. One process compiles, solves and checks; the loop's only unpacks."""

import pickle
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any, NamedTuple

from phaseless.control.program import Dac
from phaseless.control.waveform import Waveform
from phaseless.errors import PhaselessError
from phaseless.scenario import Scenario
from phaseless.scenario.controls import POLICIES
from phaseless.scenario.detectors import DETECTORS

if TYPE_CHECKING:
    from phaseless.scenario.plan import Plan


class PackedPlan(NamedTuple):
    """A plan that has never run, and the device that it is for. Each run unpacks its own."""

    dac: Dac
    channels: int
    pickled: bytes

    def unpack(self) -> "Plan":
        """A fresh copy."""
        plan: Plan = pickle.loads(self.pickled)
        return plan


def make(scenario: Scenario, waveforms: Sequence[Waveform], dac: Dac, channels: int) -> PackedPlan:
    """Build and check a plan, and pack it."""
    from phaseless.scenario.plan import Plan

    return pack(Plan(scenario, waveforms, dac, channels))


def pack(plan: "Plan") -> PackedPlan:
    """Refuses a plan that could not be unpacked."""
    try:
        packed = PackedPlan(plan.dac, plan.channels, pickle.dumps(plan))
        packed.unpack()
    except Exception as error:  # a user's object may raise anything
        raise PhaselessError(
            f"the detector or policy cannot be sent to the loop's process ({error!s:.200}). "
            "Keep no lambda, local class, lock or open file in it"
        ) from None
    return packed


def preload() -> None:
    """Load every module and kernel that unpacking or running any plan may need."""
    from numba import float64, int64

    from phaseless.control.blanking import Blanker

    Blanker(1, 0)
    floats = float64[::1]
    for module in _modules_in("phaseless.control.detectors"):
        if hasattr(module, "_scan"):
            module._scan.compile((floats, int64, int64, floats, floats))
    _modules_in("phaseless.control.policies")
    for name in ("phaseless.scenario.plan", "numpy.random", "numpy.ma"):
        import_module(name)
    # An installed kind that fails here fails again, with its message, when it is chosen.
    for name in POLICIES.names():
        with suppress(PhaselessError):
            POLICIES.find(name)
    for name in DETECTORS.names():
        with suppress(PhaselessError):
            if DETECTORS.find(name) not in DETECTORS.built_in:
                DETECTORS.validate(name, name).make(20_000)


def _modules_in(package: str) -> list[Any]:
    found = iter_modules(import_module(package).__path__, f"{package}.")
    return [import_module(module.name) for module in found]
