"""The search: screen simple shapes, evolve the best, and choose among the last centres.

A run's figures are noisy, and the loop is chaotic, so that sharing a seed between candidates
cancels little. Each candidate therefore gets one fresh seed, and the evolution strategy's
weighted mean does the averaging. Budgets here count runs in one condition.
"""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import qmc

from phaseless.errors import InfeasibleError
from phaseless.support.arrays import Floats
from waveforms.tuning.bench import Bench, Report
from waveforms.tuning.final import winner
from waveforms.tuning.problem import TuningProblem
from waveforms.tuning.shapes import Shapes

SCREEN_SHARE, CHOICE_SHARE = 0.06, 0.16
SCREEN_SLACK = 0.2
"""A start may exceed a level by this share: evolution will make up for it."""
WIDTHS = (0.08, 0.2)
WEAKEST = 1 / 20
FIRST_STEP = 0.15
"""The strategy's first standard deviation, as a share of the start's length."""
STIFFNESS, PRICE_RATE, MAX_PRICE = 4.0, 1.5, 30.0
GAINS = (0.96, 1.0, 1.04, 1.09, 1.16, 1.3)


def search(
    bench: Bench, shapes: Shapes, problem: TuningProblem, budget: int, peak: float, seed: int
) -> Floats:
    """The coefficients of the best waveform found. `peak` is the strongest start to try."""
    rng = np.random.default_rng(seed)
    screening, choosing = max(int(SCREEN_SHARE * budget), 32), max(int(CHOICE_SHARE * budget), 16)
    start = _screen(bench, shapes, problem, screening, peak, rng)
    centres = _evolve(bench, shapes, problem, budget - screening - choosing, start, rng)
    return _choose(bench, shapes, problem, choosing, centres)


def _screen(
    bench: Bench,
    shapes: Shapes,
    problem: TuningProblem,
    budget: int,
    peak: float,
    rng: np.random.Generator,
) -> Floats:
    """The best doublet. Most timings do nothing or add synchrony, and give no slope to follow."""
    points = qmc.Halton(4, seed=rng).random(budget * 3 // 4)
    starts = [
        shapes.doublet(place, np.interp(width, (0, 1), WIDTHS), sign * peak * WEAKEST**weakness)
        for place, weakness, width, turn in points
        for sign in [1 if turn < 0.5 else -1]
    ]
    reports = bench.train("screen", [(shapes.waveform(start), 1) for start in starts])
    _check_played(reports, problem)
    order = sorted(range(len(starts)), key=lambda k: problem.rank(reports[k], 0, SCREEN_SLACK))
    left = budget - len(starts)
    best = [starts[k] for k in order[: math.isqrt(left)]]
    reports = bench.train("screen", [(shapes.waveform(c), left // len(best)) for c in best])
    return best[min(range(len(best)), key=lambda k: problem.rank(reports[k], 0, SCREEN_SLACK))]


def _check_played(reports: Sequence[Report], problem: TuningProblem) -> None:
    summaries = [summary for report in reports for summary in report]
    if any(summary.mean("stimuli", 0) for summary in summaries):
        return
    raise InfeasibleError(
        next((summary.error for summary in summaries if summary.error), None)
        or f"no stimulus was played with latency_ms = {problem.latency_ms:g}. Raise it above the "
        "time that the detector needs, and check control.start_ms"
    )


def _evolve(
    bench: Bench,
    shapes: Shapes,
    problem: TuningProblem,
    budget: int,
    start: Floats,
    rng: np.random.Generator,
) -> list[Floats]:
    """The centre of each generation of CMA-ES on an augmented Lagrangian."""
    size = int(np.clip(0.65 * math.sqrt(budget), 8, 200))
    probes = max(2, size // 4)
    strategy = _strategy(start, size, rng)
    cost, centres = _Lagrangian(problem, len(bench.conditions)), [start]
    for _ in range(budget // (size + probes)):
        candidates = strategy.ask()
        batch = [(shapes.waveform(centres[-1]), probes)]
        batch += [(shapes.waveform(candidate), 1) for candidate in candidates]
        centre, *reports = bench.train("evolve", batch)
        cost.adapt(centre)
        with warnings.catch_warnings(action="ignore"):  # of equal costs, where nothing works
            strategy.tell(candidates, [cost(report) for report in reports])
        centres.append(np.array(strategy.mean))
    return centres


def _strategy(start: Floats, size: int, rng: np.random.Generator) -> Any:
    with warnings.catch_warnings(action="ignore"):
        import cma

    options = {
        "popsize": size,
        "randn": lambda *shape: rng.standard_normal(shape),
        "seed": np.nan,  # leaves numpy's global generator alone
        "CMA_active": False,  # an unlucky seed says nothing against a direction
        "CMA_mirrors": 0,
        "signals_filename": "",
        "verbose": -9,
    }
    return cma.CMAEvolutionStrategy(start, FIRST_STEP * float(np.linalg.norm(start)), options)


class _Lagrangian:
    """Relative energy, plus a price on each level in each condition.

    A price rises while the search's centre misses that level and falls while it has room, so the
    search settles where the levels that matter are just held.
    """

    def __init__(self, problem: TuningProblem, conditions: int) -> None:
        self._problem = problem
        self._levels = np.array(list(problem.by_figure.values()))
        self._prices = np.zeros((conditions, len(self._levels)))
        self._deviations = np.zeros_like(self._prices)
        self._energy, self._seen = 0.0, 0

    def adapt(self, centre: Report) -> None:
        """Learn from the runs of the centre."""
        runs = self._runs(centre)
        if not np.isfinite(runs).all():
            return
        self._seen += 1
        weight = 1 / min(self._seen, 10)
        self._deviations += weight * (runs.std(axis=1, ddof=1) - self._deviations)
        self._energy += max(weight, 0.3) * (_energy(centre) - self._energy)
        step = np.clip(self._excess(runs), -0.3, 0.3)
        self._prices = np.clip(self._prices + PRICE_RATE * step, 0, MAX_PRICE)

    def __call__(self, report: Report) -> float:
        pressure = np.maximum(self._prices + STIFFNESS * self._excess(self._runs(report)), 0)
        energy = _energy(report) / self._energy if self._energy else 0.0
        cost = energy + float((pressure**2).sum()) / (2 * STIFFNESS)
        return cost if math.isfinite(cost) else 1e30  # a refused run, or silenced neurons

    def _runs(self, report: Report) -> Floats:
        """The bounded figures, by condition, seed and figure; NaN where a run has none."""
        figures = self._problem.by_figure
        values = [[[run.get(f) for f in figures] for run in each.runs] for each in report]
        return np.array(values, dtype=float)

    def _excess(self, runs: Floats) -> Floats:
        return (runs.mean(axis=1) + self._problem.margin * self._deviations) / self._levels - 1


def _energy(report: Report) -> float:
    return float(np.mean([summary.mean("energy") for summary in report]))


def _choose(
    bench: Bench, shapes: Shapes, problem: TuningProblem, budget: int, centres: Sequence[Floats]
) -> Floats:
    """The cheapest finalist that holds the levels with the margin, or else the nearest.

    Averaging the last centres removes the jitter that noise leaves in each, and the gains offer
    a little more or less strength. A short search may end worse than it began, so its start runs
    too.
    """
    settled = np.mean(centres[-max(1, len(centres) // 4) :], axis=0)
    finalists = [centres[0], centres[-1], *(gain * settled for gain in GAINS)]
    waveforms = [shapes.waveform(finalist) for finalist in finalists]
    return finalists[winner(bench, problem, waveforms, budget // len(finalists))]
