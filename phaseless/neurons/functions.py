"""The functions that a model's equations may use, beside arithmetic and `**`."""

from typing import Any

from casadi import cos, cosh, exp, fabs, fmax, fmin, if_else, log, sin, sinh, sqrt, tanh

__all__ = [
    "cos",
    "cosh",
    "exp",
    "fabs",
    "fmax",
    "fmin",
    "if_else",
    "linoid",
    "log",
    "sin",
    "sinh",
    "sqrt",
    "tanh",
]


def linoid(x: Any, decay: Any = None) -> Any:
    """x / (1 − exp(−x)), the form of most opening rates, with its limit of 1 at x = 0.

    Near zero the series takes over, early enough that single precision loses nothing to
    cancellation. The unused branch is kept away from 0/0, or derivatives would be NaN there.
    Pass exp(−x) as `decay` if it is at hand.
    """
    near = fabs(x) < 0.05
    series = 1 + x * (0.5 + x * (1 / 12 - x * x * (1 / 720)))
    return if_else(near, series, x / (1 - (exp(-x) if decay is None else decay) + near))
