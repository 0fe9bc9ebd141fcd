"""Semi-Lagrangian updates over foot points that were computed beforehand.

`feet[c, :, k]` holds the fractional indices that node k reaches in one step under control c.
"""

import numpy as np

from phaseless.arrays import Floats
from phaseless.jit import FAST_MATH, compiled


@compiled(fastmath=FAST_MATH, forceinline=True)
def _at(value: Floats, x: float, y: float) -> float:
    i, j = np.uint32(x), np.uint32(y)
    a, b = x - np.float32(i), y - np.float32(j)
    near = value[i, j] + b * (value[i, j + 1] - value[i, j])
    far = value[i + 1, j] + b * (value[i + 1, j + 1] - value[i + 1, j])
    return near + a * (far - near)


@compiled()
def interpolate(value: Floats, indices: Floats) -> Floats:
    """Bilinear interpolation at fractional indices."""
    found = np.empty(indices.shape[1], dtype=np.float32)
    for k in range(len(found)):
        found[k] = _at(value, indices[0, k], indices[1, k])
    return found


@compiled(fastmath=FAST_MATH)
def relax(value: Floats, feet: Floats, step: float, flip_rows: bool, flip_columns: bool) -> float:
    """One Gauss-Seidel pass of T = min(T, step + T(foot)); returns the largest fall."""
    size = len(value)
    fall = 0.0
    for row in range(size):
        i = size - 1 - row if flip_rows else row
        for column in range(size):
            j = size - 1 - column if flip_columns else column
            best = before = value[i, j]
            for c in range(len(feet)):
                reached = _at(value, feet[c, 0, i * size + j], feet[c, 1, i * size + j])
                best = min(best, np.float32(step) + reached)
            value[i, j] = best
            fall = max(fall, before - best)
    return fall


@compiled(fastmath=FAST_MATH)
def step_back(later: Floats, feet: Floats, costs: Floats, earlier: Floats) -> None:
    """One step back in time: earlier = min over controls of cost + later(foot)."""
    flat = earlier.ravel()
    flat[:] = np.inf
    for c in range(len(feet)):
        for k in range(len(flat)):
            flat[k] = min(flat[k], costs[c] + _at(later, feet[c, 0, k], feet[c, 1, k]))
