"""The Hodgkin-Huxley neuron and its planar reduction (Danzl, Nabi, Moehlis 2010, section 2.1)."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import Any

from phaseless.neurons.functions import exp, linoid, linoid_fraction
from phaseless.neurons.model import Model

_SQUID_AXON = MappingProxyType(
    {
        "bias": 10.0,
        "g_na": 120.0,
        "g_k": 36.0,
        "g_leak": 0.3,
        "v_na": 50.0,
        "v_k": -77.0,
        "v_leak": -54.4,
        "capacitance": 1.0,
    }
)
_END_WEIGHT = 1000.0  # the minimum-energy paper's γ


def _decay(v: Any, shift: float, width: int) -> Any:
    """exp(−(v + shift) / width) for a width that divides 80, so that rates share one exp."""
    return exp(-v / 80) ** (80 // width) * exp(-shift / width)


def _m_rates(v: Any) -> tuple[Any, Any, Any]:
    """The numerator and denominator of the opening rate, and the closing rate."""
    return *linoid_fraction((v + 40) / 10, _decay(v, 40, 10)), 4 * exp(-(v + 65) / 18)


def _h_rates(v: Any) -> tuple[Any, Any]:
    return 0.07 * _decay(v, 65, 20), 1 / (1 + _decay(v, 35, 10))


def _n_rates(v: Any) -> tuple[Any, Any]:
    return 0.1 * linoid((v + 55) / 10, _decay(v, 55, 10)), 0.125 * _decay(v, 65, 80)


def _gate(x: Any, rates: tuple[Any, Any]) -> Any:
    opening, closing = rates
    return opening * (1 - x) - closing * x


def _membrane(v: Any, m: Any, h: Any, n: Any, current: Any, p: Any) -> Any:
    sodium = p.g_na * m**3 * h * (v - p.v_na)
    potassium = p.g_k * n**4 * (v - p.v_k)
    leak = p.g_leak * (v - p.v_leak)
    return (p.bias + current - sodium - potassium - leak) / p.capacitance


class HodgkinHuxley(Model):
    """The four-variable squid axon."""

    name = "hh"
    variables = ("V", "m", "h", "n")
    defaults = _SQUID_AXON
    end_weight = _END_WEIGHT
    initial = (0.0, 0.5, 0.4, 0.4)

    @staticmethod
    def equations(state: Sequence[Any], current: Any, p: Any) -> Sequence[Any]:
        v, m, h, n = state
        above, below, closing = _m_rates(v)
        return (
            _membrane(v, m, h, n, current, p),
            _gate(m, (above / below, closing)),
            _gate(h, _h_rates(v)),
            _gate(n, _n_rates(v)),
        )


class ReducedHH(Model):
    """Hodgkin-Huxley with m at its steady state and h = 0.8 − n."""

    name = "reduced-hh"
    variables = ("V", "n")
    defaults = _SQUID_AXON
    end_weight = _END_WEIGHT
    initial = (0.0, 0.4)

    @staticmethod
    def equations(state: Sequence[Any], current: Any, p: Any) -> Sequence[Any]:
        v, n = state
        above, below, closing = _m_rates(v)
        m = above / (above + closing * below)
        return _membrane(v, m, 0.8 - n, n, current, p), _gate(n, _n_rates(v))
