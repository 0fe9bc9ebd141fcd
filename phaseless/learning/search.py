"""The search. Every trial varies the shape and the strength at random, and its cost moves both.

Shape and strength are kept apart. If a missed level simply raised the strength, the search would
run away: strong, ill-shaped stimuli make a rhythm of their own. Here the strength rises only while
stronger trials measurably do better, or while nothing has any effect.
"""

import math
from typing import NamedTuple

import numpy as np

from phaseless.learning.response import Expectation, Sensitivity
from phaseless.support.arrays import Floats

AIM = 0.9
"""The share of the wanted amplitude that it steers for, so that the level holds on other days."""
_SPREAD = 0.8
"""A trial's change of shape, beside the shape's own size, where the tissue is indifferent."""
_DISTURBANCE, _RESOLVED = 0.0001, 0.6
"""Where it is not, a change moves the voltage by this share of the baseline's variance, and this
share of what the trials so far could just resolve. So trials grow gentler as they add up."""
_NARROWEST = 0.12
_FIRST_RATE, _LAST_RATE, _RATE_AGE = 0.3, 0.02, 200
_SHAPE_PRICE = 0.6
"""The pull toward zero that clears the shape of current which does nothing."""
_SWING, _WIDEST_SWING = 0.12, 0.3
"""Each trial is stronger or weaker by such a logarithm: the wider, the less the tissue minds."""
_STRENGTH_RATE = 0.025
_FIRST_PRICE, _PRICES = 0.8, (0.1, 2.0)
"""Bounds on the fall in log power that an e-fold rise in strength must buy."""
_UNMOVED = 0.9, 1.1
"""An amplitude between these shares of the baseline's shows no effect; above them, harm."""
_SLIGHTLY_WORSE, _BEYOND_WAXING = 1.025, 2.5
_TRUST = 0.5
"""Steps shrink to this share in directions where no response shows: they are mostly noise."""
_RESUMED_AGE = 300.0
_PATIENCE = 400
"""After this many more trials without effect than with, a shape is taken for a dead end."""
_MARGIN, _FORGETTING = 2.5, 0.9997
"""After a lost level the strength stays this far above that which lost it; each trial forgets."""


class Proposal(NamedTuple):
    """Weights to play, and how they differ from the search's own."""

    weights: Floats
    change: Floats
    swing: float
    """The logarithm of the factor by which it is stronger."""


class Search:
    """Stochastic descent on the log of the power that follows a trial, plus a price for strength.

    Powers are shares of the baseline's. A step costs O(terms²), and every eighth O(terms³).
    """

    def __init__(self, terms: int, strength: float, target: float, seed: int) -> None:
        self._random = np.random.default_rng([seed, 16])
        self.aim_for(target)
        self.strength = self._mean_strength = strength
        self._shape: Floats = np.zeros(terms)
        self._mean_shape: Floats = np.zeros(terms)
        self._formed = False
        self._harm = 0.0
        """By how many deviations stronger trials have lately done worse."""
        self._expectation, self._sensitivity = Expectation(), Sensitivity(terms)
        self._axes = np.eye(terms)
        self._trust = np.eye(terms)
        self._age = 0.0
        self._amplitude = 1.0
        self._usual_price, self._price = _FIRST_PRICE, _PRICES[0]
        self._holding, self._fruitless = False, 0
        self._held = self._least = 0.0
        """The strength that has held the level, and the least that the price may drive it to."""

    @property
    def has_responded(self) -> bool:
        """Whether the tissue has been shown to respond. Ask once, when the trials are over."""
        return self._sensitivity.has_responded

    @property
    def weights(self) -> Floats:
        """The best guess: a mean over recent steps, in which their noise cancels."""
        return self._mean_strength * self._mean_shape

    def aim_for(self, target: float) -> None:
        """Hold this share of the baseline's power."""
        self._aim = AIM * math.sqrt(target)

    def resume(self, weights: Floats) -> None:
        """Start from these weights, with the small steps of a search that is under way."""
        self.strength = self._mean_strength = float(np.linalg.norm(weights))
        self._shape = self._mean_shape = weights / self.strength
        self._formed, self._age, self._amplitude = True, _RESUMED_AGE, self._aim

    def transform(self, matrix: Floats) -> None:
        """Express the shape in other terms."""
        self._shape, self._mean_shape = matrix @ self._shape, matrix @ self._mean_shape

    def propose(self) -> Proposal:
        """The next trial."""
        terms = len(self._shape)
        change = _SPREAD / math.sqrt(terms) * (self._axes @ self._random.standard_normal(terms))
        along = np.linalg.norm(self._axes @ self._shape) / (np.linalg.norm(self._shape) + 1e-12)
        swing = max(_SWING, _WIDEST_SWING * float(along))
        swing *= 1.0 if self._random.random() < 0.5 else -1.0
        weights = self.strength * (math.exp(swing) * self._shape + change)
        return Proposal(weights, change, swing)

    def learn(self, trial: Proposal, state: Floats, power: float, trace: Floats | None) -> None:
        """Take a trial's outcome: the power that followed, and the voltage if it is known."""
        surprise = self._expectation.surprise(state, math.log(power + 0.01))
        noise = max(self._expectation.deviation, 0.2)
        change = trial.change + trial.swing * self._shape
        self._turn(trial.change, surprise, noise)

        rate = _STRENGTH_RATE * max(1 / (1 + self._age / 400), 0.3)
        harm = surprise if trial.swing > 0 else -surprise
        self.strength *= math.exp(-rate * (harm + abs(trial.swing) * self._price / noise))
        self._harm += (harm - self._harm) / 30
        self._least *= _FORGETTING
        self.strength = max(self.strength, min(self._least, 1.05 * self.strength))
        self.weaken(self._nudge())

        self._age += 1 - 0.8 * self._remoteness  # steps stay long while the level is far off
        recent = 1 + self._age / 4
        self._mean_shape = self._mean_shape + (self._shape - self._mean_shape) / min(recent, 300)
        self._mean_strength += (self.strength - self._mean_strength) / min(recent, 100)
        if trace is not None:
            self._sensitivity.add(state, change, trace)
            count = self._sensitivity.count
            if count > 30 and count % 8 == 0:
                self._fit_axes()
            elif count < 100:  # too soon to steer by, but a slow rhythm gives no more evidence
                self._sensitivity.fit()
        unmoved = self._amplitude > max(_UNMOVED[0], self._aim)
        self._fruitless = max(self._fruitless + (1 if unmoved else -1), 0)
        if self._fruitless > _PATIENCE and self._sensitivity.responds:
            self._shape = np.zeros(len(change))
            self._formed, self._age, self._fruitless = False, 0.0, 0

    def steer(self, power: float, blocks: float) -> None:
        """Take the power over some blocks: the price rises while the level holds, else falls."""
        weight = 1 - (5 / 6) ** blocks
        self._amplitude = math.sqrt((1 - weight) * self._amplitude**2 + weight * power + 1e-12)
        excess = math.log(self._amplitude / self._aim)
        # A high price that has lost the level must give way at once, or it would keep it lost.
        losing = excess > 0 and self._usual_price > _FIRST_PRICE
        rate = 0.5 if losing else 0.04 * (1 - self._remoteness)
        usual = self._usual_price - rate * blocks * excess
        self._usual_price = min(max(usual, _PRICES[0]), _PRICES[1])
        self._price = max(self._usual_price - 4 * excess, _PRICES[0])
        # One trial shows only what a stimulus does at once. Where effects add up slowly, that
        # seems not worth any price, so a level that is lost must itself call the strength back.
        if excess < 0:
            share = min(blocks / 200, 1) if self._held else 1
            self._holding, self._held = True, self._held + share * (self.strength - self._held)
        elif self._holding and self._remoteness == 1:
            self._holding, self._least = False, min(_MARGIN * self.strength, self._held)

    def weaken(self, factor: float) -> None:
        """Give way to a limit, to the budget or to harm. The margin gives way too."""
        self.strength *= factor
        if factor < 1:
            self._least = min(self._least, self.strength)

    @property
    def _remoteness(self) -> float:
        """From 0 at the level to 1 at half the way back to the baseline."""
        return min(max(2 * math.log(self._amplitude / self._aim) / -math.log(self._aim), 0), 1)

    def _nudge(self) -> float:
        """Back off from harm, and grow while stimuli are too weak to give a slope to follow."""
        amplitude, felt = self._amplitude, self._sensitivity.felt
        # A rhythm also waxes by itself, so look for a sign that the stimuli are to blame.
        if amplitude > _BEYOND_WAXING or (amplitude > _UNMOVED[1] and self._harm > 0.2):
            return 0.97
        if amplitude <= self._aim:
            return 1.0
        if not felt:
            return 1.0 if amplitude > _UNMOVED[1] and self._harm > 0 else 1.01
        if amplitude > _UNMOVED[1]:
            return 0.99 if self._harm > 0 else 1.0
        return 1.007 if _UNMOVED[0] < amplitude < _SLIGHTLY_WORSE else 1.0

    def _turn(self, change: Floats, surprise: float, noise: float) -> None:
        rate = max(_FIRST_RATE / (1 + self._age / _RATE_AGE), _LAST_RATE)
        pull = self._axes @ (self._shape @ self._axes) * _SPREAD**2 / len(change) / noise
        shape = self._shape - rate * (surprise * (self._trust @ change) + _SHAPE_PRICE * pull)
        size = math.sqrt(shape @ shape)
        # It grows from nothing by degrees, so that the first few trials do not settle it.
        self._formed |= 1.02 * size >= 1
        self._shape = shape / size if self._formed else 1.02 * shape

    def _fit_axes(self) -> None:
        """Explore little where the tissue is sensitive, as to timing, and widely elsewhere."""
        found, chance = self._sensitivity.fit()
        curvatures, axes = np.linalg.eigh(found - chance)
        doubts = np.einsum("ik,ij,jk->k", axes, chance, axes) + 1e-12
        curvatures = np.maximum(curvatures, 0)
        trust = np.maximum(curvatures / (curvatures + doubts), _TRUST)
        disturbances = curvatures * _SPREAD**2 / len(curvatures)
        allowed = _DISTURBANCE + _RESOLVED * self._sensitivity.resolution
        widths = np.maximum(1 / np.sqrt(1 + disturbances / allowed), _NARROWEST)
        # These forms do not depend on the signs and the order that eigh happens to give.
        self._axes = (axes * widths) @ axes.T
        self._trust = (axes * trust) @ axes.T
