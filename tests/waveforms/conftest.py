import numpy as np
import pytest
from scipy.integrate import solve_ivp


@pytest.fixture(scope="session")
def end_state():
    """Where a waveform leaves a neuron, by a method that the product uses for nothing."""

    def integrate(neuron, waveform, start=None):
        state = neuron.spike_point if start is None else start
        edges = np.append(0, waveform.edges_ms)
        for begin, end, u in zip(edges, edges[1:], np.append(0, waveform.current), strict=False):
            if end > begin:
                options = {"args": (u,), "method": "DOP853", "rtol": 1e-9, "atol": 1e-10}
                path = solve_ivp(
                    lambda _, x, u: neuron.derivative(x, u), (begin, end), state, **options
                )
                state = path.y[:, -1]
        return state

    return integrate
