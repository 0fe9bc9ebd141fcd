"""A model of your own: Morris-Lecar, in the regime where a Hopf bifurcation starts the firing.

Use it wherever a model is named: --model examples/morris_lecar.py
"""

from phaseless import Model
from phaseless.neurons.functions import cosh, tanh


class MorrisLecar(Model):
    name = "morris-lecar"
    variables = ("V", "w")
    defaults = {  # noqa: RUF012
        "bias": 100.0,
        "capacitance": 20.0,
        "g_ca": 4.4,
        "g_k": 8.0,
        "g_leak": 2.0,
        "v_ca": 120.0,
        "v_k": -84.0,
        "v_leak": -60.0,
        "phi": 0.04,
    }
    initial = (20.0, 0.1)
    step_ms = 0.1
    default_mu = 30.0

    @staticmethod
    def equations(state, current, p):
        v, w = state
        m_steady = (1 + tanh((v + 1.2) / 18)) / 2
        w_steady = (1 + tanh((v - 2) / 30)) / 2
        ionic = (
            p.g_ca * m_steady * (v - p.v_ca) + p.g_k * w * (v - p.v_k) + p.g_leak * (v - p.v_leak)
        )
        dv = (p.bias + current - ionic) / p.capacitance
        dw = p.phi * cosh((v - 2) / 60) * (w_steady - w)
        return dv, dw
