"""The FitzHugh-Nagumo neuron (Danzl, Hespanha, Moehlis 2009, eq. 35)."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import Any

from phaseless.neurons.model import Model


class FitzHughNagumo(Model):
    """A dimensionless relaxation oscillator; its time and voltage are read as ms and mV."""

    name = "fhn"
    variables = ("V", "w")
    defaults = MappingProxyType({"bias": 0.0, "a": 0.6, "delta": 0.01, "decay": 0.5})
    initial = (1.0, 0.0)
    voltage_scale = 1.0
    step_ms = 0.001
    default_mu = 0.2
    target_radius = 0.01

    @staticmethod
    def equations(state: Sequence[Any], current: Any, p: Any) -> Sequence[Any]:
        v, w = state
        return (v * (v + p.a) * (1 - v) - w + p.bias + current) / p.delta, v - p.decay * w
