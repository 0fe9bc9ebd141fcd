"""When a neuron next fires under a waveform, by adaptive integrators that no solver uses."""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from phaseless.control.waveform import Waveform
from phaseless.neurons.model import Model
from phaseless.neurons.prc import TURN, PhaseResponse
from waveforms.playback import next_spike_ms, play

WATCHED_PERIODS = 10
"""How long after the waveform's end a full model is given to fire."""


def phase_model_spike_ms(prc: PhaseResponse, waveform: Waveform) -> float:
    """The time at which dθ/dt = ω + Z(θ) u first takes θ from 0 to 2π."""

    def speed(_: float, phase: Any, current: float) -> Any:
        return prc.omega + prc(np.minimum(phase, TURN - 1e-12)) * current

    edges, phase = waveform.edges_ms, prc.omega * waveform.edges_ms[0]
    if phase >= TURN:
        return prc.period_ms
    for begin, end, current in zip(edges, edges[1:], waveform.current, strict=False):
        options = {"args": (current,), "dense_output": True, "rtol": 1e-8, "atol": 1e-9}
        path = solve_ivp(speed, (begin, end), [phase], max_step=prc.period_ms / 200, **options)
        if (phase := path.y[0, -1]) > TURN:
            return float(brentq(lambda t, at: at(t)[0] - TURN, begin, end, args=(path.sol,)))
    return float(edges[-1] + (TURN - phase) / prc.omega)


def full_model_spike_ms(model: Model, waveform: Waveform) -> float | None:
    """The time of the next spike's peak, between samples; None if the neuron stays silent."""
    for periods in (1, WATCHED_PERIODS):
        playback = play(model, waveform, waveform.end_ms + periods * model.period_ms)
        if (sampled_ms := next_spike_ms(model, playback)) is not None:
            k = int(playback.times_ms.searchsorted(sampled_ms))
            near = slice(k - 1, k + 2)
            bend, slope, _ = np.polyfit(
                playback.times_ms[near] - sampled_ms, playback.states[0, near], 2
            )
            return float(sampled_ms - slope / (2 * bend))
    return None


def replay(prc: PhaseResponse, waveform: Waveform) -> dict[str, Any]:
    """The next spike on the phase model and, if the PRC came from one, on the full model."""
    figures: dict[str, Any] = {"phase_model_spike_ms": phase_model_spike_ms(prc, waveform)}
    if prc.model is not None:
        figures["next_spike_ms"] = full_model_spike_ms(prc.model, waveform)
    return figures
