"""N noisy neurons coupled through their mean voltage, stepped by stochastic Heun.

dV_i = (f(x_i, bias_i + share_i · u) + coupling_i · (V̄ − V_i)) dt + noise · dW_i
"""

import math
from functools import cache
from types import ModuleType
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from phaseless.arrays import Array, Floats
from phaseless.errors import PhaselessError
from phaseless.neurons import codegen, fastmath, population_kernel
from phaseless.neurons import noise as noise_module
from phaseless.neurons.model import Model, traced
from phaseless.neurons.population_kernel import (
    BIAS,
    CARRY,
    COUPLING,
    LANES,
    MEAN,
    ROW,
    SHARE,
    SINCE_SPIKE,
    VOLTAGE,
    WEIGHT,
)
from phaseless.tissue import Spikes, Tissue, join_spikes

REFRACTORY_PERIODS = 1 / 3
"""Crossings of the spike threshold closer than this share of the period are one spike."""


class Population(Tissue):
    """Simulated neurons that start at the spike point, or at `phases` (radians) on the cycle.

    By default there is one channel: a common stimulus in, the mean voltage out. With `separate`,
    each neuron has its own channel. `coupling`, `bias` (added to the model's own) and `share`
    take one value, or one for each neuron. Results do not depend on `threads`.
    """

    def __init__(
        self,
        model: Model,
        neurons: int,
        *,
        coupling: ArrayLike = 0.0,
        noise: float = 0.0,
        bias: ArrayLike = 0.0,
        share: ArrayLike = 1.0,
        phases: ArrayLike | None = None,
        seed: int = 0,
        rate_hz: float | None = None,
        step_ms: float | None = None,
        separate: bool = False,
        threads: int = 1,
    ) -> None:
        if neurons < 1 or (separate and neurons > LANES):
            raise PhaselessError(
                f"cannot simulate {neurons} neurons: give at least 1, "
                f"and at most {LANES} if each has its own channel"
            )
        self.model, self.neurons, self.seed = model, neurons, seed
        self.channels = neurons if separate else 1
        self.period_ms = model.period_ms
        self.range_mv = 2.5 * model.voltage_scale
        longest_step = step_ms or model.step_ms
        self.rate_hz = rate_hz or 1000 / longest_step
        self._substeps = math.ceil(1000 / self.rate_hz / longest_step - 1e-9)
        self.step_ms = 1000 / self.rate_hz / self._substeps
        self._threads = 1 if separate else min(threads, math.ceil(neurons / LANES))
        self._share = np.asarray(share, dtype=float) if separate else None

        self._refractory = max(
            self._substeps, int(REFRACTORY_PERIODS * self.period_ms / self.step_ms)
        )
        fixed = (self.step_ms, noise * self.step_ms**0.5, model.spike_threshold, self._refractory)
        self._fixed = tuple(np.float32(value) for value in fixed)
        self._parameters = tuple(np.float32(value) for value in (*model.values, 0))
        self._kernel = _kernel(type(model))

        rows = VOLTAGE + len(model.variables)
        self._blocks = _aligned_zeros(math.ceil(neurons / LANES), rows * ROW)
        start = model.spike_point if phases is None else model.limit_cycle.at_phase(phases)
        for k, values in enumerate(start):
            self._row(VOLTAGE + k)[:] = model.spike_point[k]  # unused lanes must stay finite
            self._fill(VOLTAGE + k, values)
        for row, setting in ((WEIGHT, 1), (BIAS, bias), (SHARE, share), (COUPLING, coupling)):
            self._fill(row, setting)
        self._row(SINCE_SPIKE)[:] = self._refractory
        self._mean_coupling = float(np.mean(coupling))
        self._field = np.array([np.mean(start[0]), 0.0])
        self._step = self._harvested = 0
        self._spikes: list[Spikes] = []

    @property
    def state(self) -> Floats:
        """Every neuron's state, one row for each variable."""
        rows = range(VOLTAGE, VOLTAGE + len(self.model.variables))
        state = np.array([self._row(row).ravel() for row in rows], dtype=float)
        state[0] += self._row(COUPLING).ravel() * self._field[CARRY]
        return state[:, : self.neurons]

    def advance(self, current: Floats) -> Floats:
        if current.ndim != 2 or current.shape[1] != self.channels:
            raise PhaselessError(f"the current needs the shape (samples, {self.channels})")
        if self._share is not None and self.neurons > 1:
            current = current * self._share
        current = np.ascontiguousarray(current, dtype=float)
        voltage = np.empty(current.shape)
        # A lane remembers one spike, so spikes are collected before it can fire again.
        stride = self._refractory // self._substeps
        for first in range(0, len(current), stride):
            part = slice(first, first + stride)
            self._run(current[part], voltage[part])
        if not math.isfinite(self._field[MEAN]):
            raise PhaselessError(
                f"the simulation of {self.model} diverged by {self._step * self.step_ms:g} ms. "
                f"Lower step_ms from {self.step_ms:g}, or the noise, coupling or stimulus"
            )
        return voltage

    def save(self) -> Any:
        changing = self._blocks[:, SINCE_SPIKE * ROW :].copy()
        return changing, self._field.copy(), self._step, self._harvested, len(self._spikes)

    def restore(self, saved: Any) -> None:
        changing, self._field[:], self._step, self._harvested, spikes = saved
        self._blocks[:, SINCE_SPIKE * ROW :] = changing
        del self._spikes[spikes:]

    def take_spikes(self) -> Spikes:
        self._harvest()
        spikes, self._spikes = self._spikes, []
        return join_spikes(spikes)

    def _run(self, current: Floats, voltage: Floats) -> None:
        steps = len(current) * self._substeps
        if self._step + steps - self._harvested > self._refractory:
            self._harvest()
        counts = (self.neurons, self.seed, self._step, self._substeps)
        arguments = (self._blocks, self._field, current, voltage, counts, self._mean_coupling)
        if self._threads > 1:
            self._kernel.advance_threaded(*arguments, self._fixed, self._parameters, self._threads)
        else:
            self._kernel.advance(*arguments, self._fixed, self._parameters)
        self._step += steps

    def _harvest(self) -> None:
        since = self._row(SINCE_SPIKE).ravel()[: self.neurons]
        fired = np.flatnonzero(since < self._step - self._harvested)
        if fired.size:
            steps = self._step - since[fired].astype(float)
            self._spikes.append(Spikes(steps * self.step_ms, fired))
        self._harvested = self._step

    def _row(self, row: int) -> Array:
        return self._blocks[:, row * ROW : row * ROW + LANES]

    def _fill(self, row: int, values: ArrayLike) -> None:
        self._row(row).flat[: self.neurons] = np.broadcast_to(values, self.neurons)


def _aligned_zeros(blocks: int, size: int) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    spare = np.zeros(blocks * size + 16, dtype=np.float32)
    first = -spare.ctypes.data % 64 // 4
    return spare[first : first + blocks * size].reshape(blocks, size)


@cache
def _kernel(kind: type[Model]) -> ModuleType:
    """The population kernel with this model's Heun step written into it."""
    slope = traced(kind)
    stored, drive, p = slope.sx_in()
    given = casadi.SX.sym("given", 5)
    coupling, mean, carry, kick, dt = casadi.vertsplit(given)
    on_voltage = casadi.DM.eye(len(kind.variables))[:, 0]

    def coupled_slope(x: Any) -> Any:
        return slope(x, drive, p) + on_voltage * coupling * (mean - x[0])

    state = stored + on_voltage * coupling * carry
    first = coupled_slope(state)
    kicked = state + on_voltage * kick
    predicted = kicked + dt * first
    corrected = kicked + 0.5 * dt * (first + coupled_slope(predicted))
    step = casadi.Function(
        "heun", [stored, drive, p, given], [corrected, predicted[0]], {"cse": True}
    )

    cells = [f"block[{(VOLTAGE + k) * ROW} + i]" for k in range(len(kind.variables))]
    scalars = [f"block[{COUPLING * ROW} + i]", "mean", "carry", "kick", "dt"]
    inputs = [cells, ["drive"], codegen.elements("p", len(kind.defaults)), scalars]
    lines, outputs = codegen.statements(step, inputs)
    lines += [f"{cell} = {name}" for cell, name in zip(cells, outputs[:-1], strict=True)]
    source = "@compiled(fastmath=FAST_MATH, forceinline=True)\n" + codegen.definition(
        "heun(block, i, drive, mean, carry, kick, dt, p)", [*lines, f"return {outputs[-1]}"]
    )
    return codegen.specialise(population_kernel, source, fastmath, noise_module)
