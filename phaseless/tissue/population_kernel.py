"""The population's inner loop: a template that `codegen.specialise` completes for each model.

Neurons are stored in blocks of LANES. A block is one flat float32 array with a row for each
quantity, so every address is a constant offset from the lane, and the loop vectorises.

Heun's corrector needs the mean of the predicted voltages, known only after a pass over all
neurons. That term is linear, so it is added at the start of the next step (`carry`), and one
pass a step gives the exact scheme.

`now` is (current, mean, carry), and `fixed` is (dt, noise · √dt, threshold, refractory steps).
Functions that allocate nothing say `_nrt=False`, which spares them counting references.
"""

import math  # noqa: F401 (the generated step uses it)
from typing import Any

import numba
import numpy as np

from phaseless.neurons.fastmath import claim, exp, select  # noqa: F401 (likewise)
from phaseless.neurons.noise import fill_normals, step_key
from phaseless.support.arrays import Array
from phaseless.support.jit import FAST_MATH, VECTOR_LANES, compiled

real = np.float32

LANES = 1024
# Lanes are used in multiples of these, so that no scalar loop runs. PADDING is for the noise and
# the sums, and sets the order of adding: another value would change what a seed gives.
PADDING, STEPPED = VECTOR_LANES, min(VECTOR_LANES, 16)
# Rows a power of two apart would compete for the same cache sets. With only one vector more, a
# load could share its low address bits with the store just before it, and wait for that store.
ROW = LANES + 128
SINCE_SPIKE, VOLTAGE = range(2)  # the rows of a block; the other variables follow
WEIGHT, BIAS, SHARE, COUPLING = range(4)  # the rows of its traits, which do not change
NORMAL, BEFORE, GUESS = range(3)  # the rows of a thread's scratch space
MEAN, CARRY, LAST_CODE, BEEN_BELOW, COLLECTED_AT, COLLECTED = range(6)  # the cells of the field


def generated(*arguments: Any) -> None:
    """Stands for the loops over a block that are written from a model's equations."""
    raise NotImplementedError


predict = generated  # takes half a step, and guesses the whole step
correct = generated  # takes the other half, along the slope at the guess
SCRATCH_ROWS = GUESS  # the generated code adds rows for the guess and for what it sets aside


@compiled(forceinline=True)
def padded(lanes: int, multiple: int) -> Any:
    """The lanes, rounded up to a multiple of a power of two."""
    return np.uint32((lanes + multiple - 1) & -multiple)


@compiled(fastmath=FAST_MATH, _nrt=False)
def step_block(
    block: Array, traits: Array, scratch: Array, counts: Any, now: Any, fixed: Any, p: Any
) -> tuple[Any, Any]:
    """Step one block; return the sums of its predicted and its new voltages.

    `counts` is (the lanes in use, the lanes to sum). The caller pads the second: a compiler that
    saw the padding here would add the last lanes in another order, and change what a seed gives.
    """
    lanes, summed = counts
    predict(block, traits, scratch, padded(lanes, STEPPED), now, fixed, p)
    correct(block, traits, scratch, padded(lanes, STEPPED), now, fixed, p)
    mean, (_, _, threshold, refractory) = now[1], fixed
    predicted_sum = voltage_sum = real(0)
    for i in range(np.uint32(summed)):
        before, after = scratch[BEFORE * ROW + i], block[VOLTAGE * ROW + i]
        since = block[SINCE_SPIKE * ROW + i] + real(1)
        fired = (before < threshold) & (after >= threshold) & (since >= refractory)
        block[SINCE_SPIKE * ROW + i] = select(fired, real(0), since)
        # Summing departures from the mean keeps single precision accurate.
        predicted_sum += traits[WEIGHT * ROW + i] * (scratch[GUESS * ROW + i] - mean)
        voltage_sum += traits[WEIGHT * ROW + i] * (after - mean)
    return predicted_sum, voltage_sum


@compiled(_nrt=False)
def step_blocks(
    blocks: Array,
    traits: Array,
    first: int,
    last: int,
    neurons: int,
    key: Any,
    scratch: Array,
    sums: Array,
    now: Any,
    fixed: Any,
    p: Any,
) -> None:
    """Step the blocks first … last − 1, leaving each one's sums in `sums`."""
    for b in range(first, last):
        lanes = min(LANES, neurons - b * LANES)
        own = traits[max(0, b + len(traits) - len(blocks))]  # identical blocks share the first
        counts = lanes, np.int64(padded(lanes, PADDING))
        fill_normals(scratch, key, b * LANES, counts[1])
        sums[b, 0], sums[b, 1] = step_block(blocks[b], own, scratch, counts, now, fixed, p)


@compiled(forceinline=True)
def finish_step(field: Array, sums: Array, neurons: int, dt: Any, coupling: float) -> None:
    """Update the mean field, adding the blocks in one order however many threads there are."""
    predicted = voltage = 0.0
    for b in range(len(sums)):
        predicted += sums[b, 0]
        voltage += sums[b, 1]
    field[CARRY] = 0.5 * dt * predicted / neurons
    field[MEAN] = real(field[MEAN]) + voltage / neurons + coupling * field[CARRY]


@compiled(_nrt=False)
def collect(blocks: Array, field: Array, spikes: Array, neurons: int, step: int) -> None:
    """Append the step and the neuron of each spike since the last call to the rows of `spikes`.

    A lane remembers one spike, so this must be called before it can fire again.
    """
    count, steps = int(field[COLLECTED]), step - field[COLLECTED_AT]
    for b in range(len(blocks)):
        for i in range(min(LANES, neurons - b * LANES)):
            since = blocks[b, SINCE_SPIKE * ROW + i]
            if since < steps:
                spikes[0, count], spikes[1, count] = step - int(since), b * LANES + i
                count += 1
    field[COLLECTED], field[COLLECTED_AT] = count, step


@compiled(forceinline=True)
def past_peak(field: Array, voltage: float, level: float, resolution: float) -> bool:
    """Whether this is the first reading to fall since the readings rose through `level`."""
    code, last = np.rint(voltage / resolution), field[LAST_CODE]
    past = field[BEEN_BELOW] != 0 and code < last and last * resolution >= level
    field[LAST_CODE] = code
    field[BEEN_BELOW] = not past and (field[BEEN_BELOW] != 0 or voltage < level)
    return past


@compiled()
def advance(
    blocks: Array,
    traits: Array,
    scratch: Array,
    field: Array,
    current: Array,
    voltage: Array,
    spikes: Array,
    counts: Any,
    coupling: float,
    fixed: Any,
    p: Any,
    peak: Any,
) -> int:
    """Run one sample for each row of `current`: one column for all, or one for each neuron.

    `peak` is (level, resolution, whether current hides a peak). If it stops `past_peak`, it returns
    the number of samples that it ran; otherwise zero.
    """
    neurons, seed, step, substeps = counts
    sums = np.empty((len(blocks), 2))
    spare = scratch[0]
    separate = current.shape[1] > 1
    for sample in range(len(current)):
        if step + substeps - field[COLLECTED_AT] > fixed[3]:
            collect(blocks, field, spikes, neurons, step)
        common = real(1) if separate else real(current[sample, 0])
        voltage[sample, 0] = field[MEAN]
        if separate:
            for i in range(neurons):
                traits[0, SHARE * ROW + i] = current[sample, i]
                pull = traits[0, COUPLING * ROW + i] * field[CARRY]
                voltage[sample, i] = blocks[0, VOLTAGE * ROW + i] + pull
        for _ in range(substeps):
            now = (common, real(field[MEAN]), real(field[CARRY]))
            key = step_key(seed, step)
            step_blocks(
                blocks, traits, 0 * step, len(blocks), neurons, key, spare, sums, now, fixed, p
            )
            finish_step(field, sums, neurons, fixed[0], coupling)
            step += 1
        past = peak[0] < np.inf and past_peak(field, voltage[sample, 0], peak[0], peak[1])
        if past and not (peak[2] and common):
            return sample + 1
    return 0


@compiled()
def step_claimed(blocks: Array, traits: Array, claimed: Array, share: int, *rest: Any) -> None:
    """Step `share` blocks at a time, until the threads have claimed them all."""
    first = claim(claimed, share)
    while first < len(blocks):
        step_blocks(blocks, traits, first, min(first + share, len(blocks)), *rest)
        first = claim(claimed, share)


@compiled(parallel=True)
def advance_threaded(
    blocks: Array,
    traits: Array,
    scratch: Array,
    field: Array,
    current: Array,
    voltage: Array,
    spikes: Array,
    counts: Any,
    coupling: float,
    fixed: Any,
    p: Any,
    peak: Any,
) -> int:
    """`advance` for one common current, on several threads. It stops at no peak.

    They claim a few blocks at a time, so that a core which is held up does not hold up the rest.
    """
    neurons, seed, first_step, substeps = counts
    threads, claimed = len(scratch), np.empty(1, dtype=np.int64)
    share = max(1, len(blocks) // (24 * threads))
    sums = np.empty((len(blocks), 2))
    for step in range(len(current) * substeps):
        sample = step // substeps
        if step % substeps == 0:
            voltage[sample, 0] = field[MEAN]
            if first_step + step + substeps - field[COLLECTED_AT] > fixed[3]:
                collect(blocks, field, spikes, neurons, first_step + step)
        common, mean, carry = real(current[sample, 0]), real(field[MEAN]), real(field[CARRY])
        key = step_key(seed, first_step + step)
        claimed[0] = 0
        for thread in numba.prange(threads):
            now, own = (common, mean, carry), scratch[thread]
            step_claimed(blocks, traits, claimed, share, neurons, key, own, sums, now, fixed, p)
        finish_step(field, sums, neurons, fixed[0], coupling)
    return 0
