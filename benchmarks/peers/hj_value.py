"""One value function by hj_reachability; benchmarks/value_functions.py poses it and runs this.

Usage: python hj_value.py PROBLEM.npz. The model's drift comes ready-made at every node, so the
peer spends no time on the equations. Compilation is not timed. Prints one JSON object.
"""

import json
import sys
import time

import hj_reachability as hj
import jax.numpy as jnp
import numpy as np


class Neuron(hj.Dynamics):
    """dx/dt = drift + (gain · u, 0). The grid's "states" hold the drift."""

    def __init__(self, mu, gain, energy):
        self.mu, self.gain, self.energy = mu, gain, energy

    def __call__(self, drift, control, disturbance, time):
        return drift + jnp.array([self.gain, 0.0]) * control

    def optimal_control_and_disturbance(self, drift, time, gradient):
        slope = self.gain * gradient[0]
        best = (
            jnp.clip(-slope / 2, -self.mu, self.mu) if self.energy else -self.mu * jnp.sign(slope)
        )
        return best, None

    def hamiltonian(self, drift, time, value, gradient):
        control, _ = self.optimal_control_and_disturbance(drift, time, gradient)
        return gradient @ self(drift, control, None, time) + self.energy * control**2

    def partial_max_magnitudes(self, drift, time, value, gradients):
        largest = self.mu
        if self.energy:
            steepest = jnp.maximum(jnp.abs(gradients.lo[0]), jnp.abs(gradients.hi[0]))
            largest = jnp.minimum(self.gain * steepest / 2, self.mu)
        return jnp.abs(drift) + jnp.array([self.gain, 0.0]) * largest


def main(path):
    problem = np.load(path)
    energy, values = bool(problem["energy"]), jnp.array(problem["end"])
    box = hj.sets.Box(jnp.array(problem["low"]), jnp.array(problem["high"]))
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, values.shape)
    drifts = grid.replace(states=jnp.array(problem["drift"]))
    neuron = Neuron(float(problem["mu"]), float(problem["gain"]), energy)
    tube = {} if energy else {"hamiltonian_postprocessor": hj.solver.backwards_reachable_tube}
    settings = hj.SolverSettings.with_accuracy(
        str(problem["accuracy"]),
        artificial_dissipation_scheme=hj.artificial_dissipation.local_local_lax_friedrichs,
        **tube,
    )

    def back(values, duration):
        values = hj.step(settings, neuron, drifts, 0.0, values, -duration, progress_bar=False)
        return values, float(grid.interpolate(values, jnp.array(problem["start"])))

    level = back(values, 1e-4)[1]
    began = time.process_time()
    if energy:
        value = back(values, float(problem["horizon"]))[1]
    else:
        # The minimum time is when the level set's zero passes over the start.
        elapsed, step, before = 0.0, 0.02, level
        while level > 0 and elapsed < problem["horizon"]:
            before, elapsed = level, elapsed + step
            values, level = back(values, step)
        value = elapsed + step * level / (before - level) if level <= 0 else None
    print(json.dumps({"value": value, "seconds": time.process_time() - began}))


if __name__ == "__main__":
    main(sys.argv[1])
