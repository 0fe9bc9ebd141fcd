"""N noisy neurons coupled through their mean voltage, stepped by stochastic Heun.

dV_i = (f(x_i, bias_i + share_i · u) + coupling_i · (V̄ − V_i)) dt + noise · dW_i
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phaseless.errors import PhaselessError
from phaseless.neurons.model import Model
from phaseless.support.arrays import Array, Floats
from phaseless.tissue import Spikes, Tissue
from phaseless.tissue.population_kernel import (
    BIAS,
    CARRY,
    COLLECTED,
    COUPLING,
    LANES,
    MEAN,
    ROW,
    SHARE,
    SINCE_SPIKE,
    VOLTAGE,
    WEIGHT,
)
from phaseless.tissue.population_step import kernel_for

REFRACTORY_PERIODS = 1 / 3
"""Crossings of the spike threshold closer than this share of the period are one spike."""
_SPIKES_PER_CALL = 4096  # of the kernel, unless there are more neurons


class Peak(NamedTuple):
    """A peak of the mean voltage above a level, as an ADC of this resolution reads it."""

    level_mv: float = math.inf
    resolution_mv: float = 1.0
    blanked: bool = False
    """Whether one is passed over while current flows."""


_NO_PEAK = Peak()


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
        threads = 1 if separate else min(threads, math.ceil(neurons / LANES))
        self._share = np.asarray(share, dtype=float) if separate else None

        self._refractory = max(
            self._substeps, int(REFRACTORY_PERIODS * self.period_ms / self.step_ms)
        )
        fixed = (self.step_ms, noise * self.step_ms**0.5, model.spike_threshold, self._refractory)
        self._fixed = tuple(np.float32(value) for value in fixed)
        self._parameters = tuple(np.float32(value) for value in (*model.values, 0))
        alike = not (separate or any(map(np.ndim, (bias, share, coupling))))
        kernel = kernel_for(model, alike)
        self._advance = kernel.advance_threaded if threads > 1 else kernel.advance

        blocks, rows = math.ceil(neurons / LANES), VOLTAGE + len(model.variables)
        self._blocks = _aligned_zeros(blocks, rows)
        self._scratch = _aligned_zeros(threads, kernel.SCRATCH_ROWS)
        _row(self._blocks, SINCE_SPIKE)[:] = self._refractory
        spike_point = model.spike_point
        start = spike_point if phases is None else model.limit_cycle.at_phase(phases)
        for k, values in enumerate(start):
            _row(self._blocks, VOLTAGE + k)[:] = spike_point[k]  # unused lanes stay finite
            _fill(self._blocks, VOLTAGE + k, neurons, values)
        self._traits = _traits(neurons, {WEIGHT: 1, BIAS: bias, SHARE: share, COUPLING: coupling})
        self.couple(coupling)
        self._field = np.zeros(COLLECTED + 1)
        self._field[MEAN] = np.mean(start[0])
        self._step = 0
        self._fired = np.empty((2, 0), dtype=np.int64)  # steps and neurons, until they are taken
        # The kernel collects spikes once in a refractory time, and must find room for them all.
        collections = max(1, _SPIKES_PER_CALL // neurons)
        self._room = collections * neurons
        self._samples_per_call = collections * (self._refractory // self._substeps)
        self._collect = kernel.collect
        self.take_spikes()  # compiled now, and not during a run

    @property
    def state(self) -> Floats:
        """Every neuron's state, one row for each variable."""
        rows = range(VOLTAGE, VOLTAGE + len(self.model.variables))
        state = np.array(
            [_row(self._blocks, row).flat[: self.neurons] for row in rows], dtype=float
        )
        state[0] += self._coupling * self._field[CARRY]
        return state

    def couple(self, coupling: ArrayLike) -> None:
        """Change the coupling: one value, or one for each neuron if it was made so."""
        self._coupling = np.asarray(coupling, dtype=float)
        self._mean_coupling = float(self._coupling.mean())
        lanes = _row(self._traits, COUPLING)
        lanes.flat[np.flatnonzero(_row(self._traits, WEIGHT))] = self._coupling

    def advance(self, current: Floats) -> Floats:
        return self.advance_to(_NO_PEAK, current)

    def advance_to(self, peak: Peak, current: Floats) -> Floats:
        """`advance`, which on one thread stops early with the first sample past such a peak."""
        if current.ndim != 2 or current.shape[1] != self.channels:
            raise PhaselessError(f"the current needs the shape (samples, {self.channels})")
        if self._share is not None and self.neurons > 1:
            current = current * self._share
        current = np.ascontiguousarray(current, dtype=float)
        voltage = np.empty(current.shape)
        for first in range(0, len(current), self._samples_per_call):
            part = slice(first, first + self._samples_per_call)
            if ran := self._run(current[part], voltage[part], peak):
                voltage = voltage[: first + ran]
                break
        if not math.isfinite(self._field[MEAN]):
            raise PhaselessError(
                f"the simulation of {self.model} diverged by {self._step * self.step_ms:g} ms. "
                f"Lower step_ms from {self.step_ms:g}, or the noise, coupling or stimulus"
            )
        return voltage

    def save(self) -> Any:
        return self._blocks.copy(), self._field.copy(), self._step

    def restore(self, saved: Any) -> None:
        self._blocks[:], self._field[:], self._step = saved

    def take_spikes(self) -> Spikes:
        self._make_room()
        self._collect(self._blocks, self._field, self._fired, self.neurons, self._step)
        count, self._field[COLLECTED] = int(self._field[COLLECTED]), 0
        return Spikes(self._fired[0, :count] * self.step_ms, self._fired[1, :count].copy())

    def _run(self, current: Floats, voltage: Floats, peak: Peak) -> int:
        self._make_room()
        counts = (self.neurons, self.seed, self._step, self._substeps)
        arrays = (self._blocks, self._traits, self._scratch, self._field, current, voltage)
        constants = (self._mean_coupling, self._fixed, self._parameters, tuple(peak))
        ran = self._advance(*arrays, self._fired, counts, *constants)
        self._step += (ran or len(current)) * self._substeps
        return ran

    def _make_room(self) -> None:
        """For all the spikes that one call of the kernel can add."""
        count = int(self._field[COLLECTED])
        if count + self._room > self._fired.shape[1]:
            kept, self._fired = self._fired, np.empty((2, 2 * (count + self._room)), np.int64)
            self._fired[:, :count] = kept[:, :count]


def _traits(neurons: int, rows: dict[int, ArrayLike]) -> Array:
    """The kernel's traits. Identical neurons need only one full block and the last one."""
    if neurons > LANES and not any(np.ndim(values) for values in rows.values()):
        neurons = LANES + (neurons - 1) % LANES + 1
    traits = _aligned_zeros(math.ceil(neurons / LANES), len(rows))
    for row, values in rows.items():
        _fill(traits, row, neurons, values)
    return traits


def _fill(blocks: Array, row: int, neurons: int, values: ArrayLike) -> None:
    _row(blocks, row).flat[:neurons] = np.full(neurons, values)


def _row(blocks: Array, row: int) -> Array:
    return blocks[:, row * ROW : row * ROW + LANES]


def _aligned_zeros(blocks: int, rows: int) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    spare = np.zeros(blocks * rows * ROW + 16, dtype=np.float32)
    first = -spare.ctypes.data % 64 // 4
    return spare[first : first + blocks * rows * ROW].reshape(blocks, -1)
