"""What the trials so far say of the tissue: two small regressions that slowly forget."""

import math

import numpy as np

from phaseless.support.arrays import Floats

STATE_SIZE = 5
"""How many numbers describe the rhythm before a trial. The first is the constant 1."""
TRACE_SIZE = 32
"""How many points describe the voltage that followed it."""
_RIDGE = 0.02
_MOST_SURPRISE = 3.0
_PROBABLE, _CERTAIN_ONCE, _CERTAIN = 1.5, 3.3, 4.5
"""In standard deviations. Chance passes the second once in 2,000 looks."""


class Expectation:
    """Predicts a trial's cost from the state before it. What is left over is the trial's doing."""

    def __init__(self) -> None:
        self._moments, self._products = np.zeros((STATE_SIZE, STATE_SIZE)), np.zeros(STATE_SIZE)
        self._ridge = np.diag([1e-6] + [_RIDGE] * (STATE_SIZE - 1))
        self._count = 0
        self.deviation = 1.0
        """The RMS error of its recent predictions."""

    def surprise(self, state: Floats, cost: float) -> float:
        """By how many deviations the cost was above what was expected; bounded, for outliers."""
        error = cost - float(state @ np.linalg.solve(self._moments + self._ridge, self._products))
        keep = 1 - 1 / min(10 + self._count / 4, 80)
        self._moments = keep * self._moments + state[:, None] * state
        self._products = keep * self._products + state * cost
        self._count += 1
        if self._count < 3:
            return 0.0
        variance = self.deviation**2
        self.deviation = math.sqrt(variance + (error**2 - variance) / min(self._count - 2, 20))
        return max(-_MOST_SURPRISE, min(_MOST_SURPRISE, error / (self.deviation + 1e-9)))


class Sensitivity:
    """How the voltage after an event moves with each weight: a linear map J.

    The cost is the voltage's power, so J Jᵀ is its curvature as Gauss and Newton would have it.
    A whole trace from each trial finds that far sooner than one cost from each could.
    """

    def __init__(self, terms: int) -> None:
        size = STATE_SIZE + terms
        self._moments, self._products = np.zeros((size, size)), np.zeros((size, TRACE_SIZE))
        self._squares = self._weight = 0.0
        self._slopes: Floats = np.zeros((size, TRACE_SIZE))
        self._ever, self._lately = _Evidence(1.0), _Evidence(0.99)
        self.count = 0
        self.resolution = math.inf
        """The least power of a response that the trials remembered can tell from noise."""
        self.responds = False
        """Whether the voltage has moved as earlier trials foretold, beyond all chance."""

    @property
    def has_responded(self) -> bool:
        """The same for one look at the end, which needs less than a look after every trial."""
        return self.responds or self._ever.deviations > _CERTAIN_ONCE

    @property
    def felt(self) -> bool:
        """Whether the voltage has probably moved as foretold, of late."""
        return self._lately.deviations > _PROBABLE

    def add(self, state: Floats, change: Floats, trace: Floats) -> None:
        """Take the trace that followed a random change of the weights."""
        # Without a response, a fresh change is as likely to agree with the voltage as its opposite.
        foretold = change @ self._slopes[STATE_SIZE:]
        agreement = float(foretold @ (trace - state @ self._slopes[:STATE_SIZE]))
        agreement /= math.sqrt(foretold @ foretold) + 1e-12
        self._ever.add(agreement)
        self._lately.add(agreement)
        self.responds |= self._ever.deviations > _CERTAIN

        causes = np.concatenate([state, change])
        self.count += 1
        keep = 1 - 1 / min(30 + self.count / 3, 300)
        self._moments = keep * self._moments + causes[:, None] * causes
        self._products = keep * self._products + causes[:, None] * trace
        self._squares = keep * self._squares + float(trace @ trace)
        self._weight = keep * self._weight + 1

    def fit(self) -> tuple[Floats, Floats]:
        """J Jᵀ for one point of the trace, and the part of it that noise alone would give."""
        inverse = np.linalg.inv(self._moments + _RIDGE * np.eye(len(self._moments)))
        self._slopes = inverse @ self._products
        unexplained = self._squares - float((self._slopes * self._products).sum())
        slopes, inverse = self._slopes[STATE_SIZE:], inverse[STATE_SIZE:, STATE_SIZE:]
        noise = max(unexplained, 0) / max(self._weight - len(slopes) / 2, 5)
        self.resolution = noise / TRACE_SIZE / self._weight
        return slopes @ slopes.T / TRACE_SIZE, noise * inverse / TRACE_SIZE


class _Evidence:
    """A sum of terms that chance makes as often negative as positive, against its own spread."""

    def __init__(self, keep: float) -> None:
        self._keep, self._sum, self._squares = keep, 0.0, 1e-24

    def add(self, term: float) -> None:
        self._sum = self._keep * self._sum + term
        self._squares = self._keep**2 * self._squares + term**2

    @property
    def deviations(self) -> float:
        return self._sum / math.sqrt(self._squares + 1e-24)
