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
    "linoid_fraction",
    "log",
    "sin",
    "sinh",
    "sqrt",
    "tanh",
]

_NEAR = 0.05


def linoid(x: Any, decay: Any = None) -> Any:
    """x / (1 − exp(−x)), the form of most opening rates, with its limit of 1 at x = 0.

    Pass exp(−x) as `decay` if it is at hand.
    """
    above, below = linoid_fraction(x, decay)
    return above / below


def linoid_fraction(x: Any, decay: Any = None) -> tuple[Any, Any]:
    """The numerator and denominator of `linoid`, for equations that can save its division.

    Near zero a parabola takes over, early enough that single precision loses nothing to
    cancellation. It meets the function at both ends, and is within 3e-9 of it between them.
    """
    near = fabs(x) < _NEAR
    parabola = 1 + x * (0.5 + x * (1 / 12 - _NEAR**2 / 720))
    return if_else(near, parabola, x), if_else(near, 1, 1 - (exp(-x) if decay is None else decay))
