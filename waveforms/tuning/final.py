"""Choosing among the finalists, with few runs for those that cannot win."""

import math
from collections.abc import Sequence

from phaseless.control.waveform import Waveform
from waveforms.studies.summary import Summary
from waveforms.tuning.bench import Bench, Report
from waveforms.tuning.problem import TuningProblem

TRIAL_SHARE, MIN_TRIAL = 0.2, 12
"""Every finalist runs on this share of its seeds, and on enough to judge their scatter."""
SURE_ERRORS = 3.0


def winner(bench: Bench, problem: TuningProblem, finalists: Sequence[Waveform], seeds: int) -> int:
    """The index of the cheapest finalist that holds the levels with the margin, or else of the
    nearest.

    After a trial they go on one by one, the likeliest first, doubling their runs up to `seeds`.
    Once one has held the levels on all of its own, any that surely misses them or surely costs
    more is given up.
    """
    entries = [(waveform, bench.fresh_seeds(seeds)) for waveform in finalists]
    tried = max(int(TRIAL_SHARE * seeds), MIN_TRIAL)
    reports = bench.run("choose", [(waveform, own[:tried]) for waveform, own in entries])
    best = (math.inf, math.inf, len(finalists))  # its excess, energy and index
    for k in sorted(range(len(entries)), key=lambda k: _hope(problem, reports[k])):
        (waveform, own), report, done = entries[k], reports[k], tried
        while done < seeds and (best[0] > 0 or _hope(problem, report) <= (False, best[1])):
            [more] = bench.run("choose", [(waveform, own[done : 2 * done])])
            report = [Summary([*a.runs, *b.runs]) for a, b in zip(report, more, strict=True)]
            done *= 2
        if done >= seeds:
            best = min(best, (*problem.rank(report, problem.margin), k))
    return best[2]


def _hope(problem: TuningProblem, report: Report) -> tuple[bool, float]:
    """Whether it surely misses a level, and the least that its total energy can plausibly be."""
    # The standard error of a mean plus `margin` standard deviations, in standard deviations.
    error = math.sqrt((1 + problem.margin**2 / 2) / len(report[0].runs))
    misses = any(problem.excess(each, problem.margin - SURE_ERRORS * error) > 0 for each in report)
    energies = [summary["energy"] for summary in report]
    return misses, sum(e.mean - SURE_ERRORS * (e.error or 0) if e else math.inf for e in energies)
