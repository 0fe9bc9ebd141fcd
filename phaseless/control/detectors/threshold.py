"""Events at the peak that follows a rise through a threshold: a spike, or a population's volley."""

import math

import numpy as np

from phaseless.control.detector import ANCHOR, Detector, ScanDetector
from phaseless.support.arrays import Floats
from phaseless.support.jit import per_frame

_MODE, _PEAK, _LAST_ANCHOR, _BEFORE, _SLOPE, _ROUGHNESS, _SEEN, _HEIGHT, _SIZE = range(1, 10)
_UNARMED, _ARMED, _RISING = range(3)

_MEMORY = 256  # samples over which the noise is estimated
_ROUGHNESS_PER_SIGMA = 1.8  # of white noise: the clipped mean of |second difference|
_DROP_SIGMAS = 6.0
SMALL_MV = 2.5
"""A signal whose mean magnitude is below this is no membrane voltage."""
_SIZE_MEMORY = 4096


def threshold_detector(
    rate_hz: float,
    threshold_mv: float,
    hysteresis_mv: float = 5.0,
    refractory_ms: float = 2.0,
    peak_drop_mv: float | None = None,
    follow_scale: bool = False,
) -> Detector:
    """Detect rises through `threshold_mv`, anchored at the highest sample that follows.

    The voltage must first have been `hysteresis_mv` below the threshold. The peak is recognised
    when the voltage has fallen `peak_drop_mv` from it. By default that drop follows the measured
    noise: nothing on a clean trace, so the first falling sample counts, and six standard
    deviations on a noisy one, so that noise on the rising edge is not taken for the peak.

    With `follow_scale`, while threshold and signal are both within `SMALL_MV` of zero, the
    hysteresis is half the threshold, and a negative threshold finds troughs.
    """
    drop = math.nan if peak_drop_mv is None else peak_drop_mv
    scales = follow_scale and 0 < abs(threshold_mv) < SMALL_MV
    settings = np.array([threshold_mv, hysteresis_mv, refractory_ms * rate_hz / 1000, drop, scales])
    state = np.zeros(10)
    state[_LAST_ANCHOR] = -np.inf
    state[_BEFORE] = state[_SLOPE] = np.nan
    return ScanDetector(_scan, settings, state, {"height_mv": _HEIGHT})


@per_frame
def _scan(voltage: Floats, index: int, first: int, settings: Floats, state: Floats) -> int:
    level, usual_hysteresis, refractory, fixed_drop, scales = settings
    # What every sample updates is held in registers, and stored at the end.
    before, last_slope = state[_BEFORE], state[_SLOPE]
    roughness, seen, found = state[_ROUGHNESS], state[_SEEN], -1
    for i in range(index, len(voltage)):
        v, threshold, hysteresis = voltage[i], level, usual_hysteresis
        if scales and math.isfinite(v):
            size = state[_SIZE] + (abs(v) - state[_SIZE]) / _SIZE_MEMORY if state[_SIZE] else abs(v)
            if (size < SMALL_MV) != (state[_SIZE] < SMALL_MV):
                state[_MODE] = _UNARMED
            state[_SIZE] = size
            if size < SMALL_MV:
                v, threshold, hysteresis = v if level > 0 else -v, abs(level), abs(level) / 2
        slope = v - before
        bend = abs(slope - last_slope)
        before, last_slope = v, slope
        if not math.isfinite(v):
            state[_MODE] = _UNARMED
            continue
        if math.isfinite(bend) and v < threshold:
            # Clipping keeps the corners of spikes out of the estimate.
            if seen >= 16:
                bend = min(bend, 2.5 * roughness + 1e-3 * hysteresis)
            if seen < _MEMORY:
                seen += 1
                roughness += (bend - roughness) / seen
            else:  # dividing by a constant power of two is quick
                roughness += (bend - roughness) / _MEMORY

        if state[_MODE] == _UNARMED:
            if v < threshold - hysteresis:
                state[_MODE] = _ARMED
        elif state[_MODE] == _ARMED:
            if v >= threshold:
                state[_MODE], state[_PEAK], state[ANCHOR] = _RISING, v, first + i
        elif v > state[_PEAK]:
            state[_PEAK], state[ANCHOR] = v, first + i
        else:
            drop = fixed_drop
            if math.isnan(drop):
                sigma = roughness / _ROUGHNESS_PER_SIGMA
                drop = max(0.0, _DROP_SIGMAS * sigma - 0.04 * hysteresis)
            if v < max(state[_PEAK] - drop, threshold - hysteresis):
                state[_MODE] = _ARMED if v < threshold - hysteresis else _UNARMED
                if state[ANCHOR] - state[_LAST_ANCHOR] >= refractory:
                    state[_LAST_ANCHOR], state[_HEIGHT] = state[ANCHOR], state[_PEAK] - threshold
                    found = i
                    break
    state[_BEFORE], state[_SLOPE] = before, last_slope
    state[_ROUGHNESS], state[_SEEN] = roughness, seen
    return found
