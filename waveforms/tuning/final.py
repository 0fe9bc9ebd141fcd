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

    After a trial, they take the rest of their `seeds` one by one, the cheapest first. One is
    passed over if it surely costs more than another that has held the levels on all of its own.
    """
    entries = [(waveform, bench.fresh_seeds(seeds)) for waveform in finalists]
    tried = max(int(TRIAL_SHARE * seeds), MIN_TRIAL)
    reports = bench.run("choose", [(waveform, own[:tried]) for waveform, own in entries])
    best = (math.inf, math.inf, len(finalists))  # its excess, energy and index
    for k in sorted(range(len(entries)), key=lambda k: _least_energy(reports[k])):
        (waveform, own), report = entries[k], reports[k]
        if own[tried:]:
            if best[0] <= 0 and _least_energy(report) > best[1]:
                break
            [rest] = bench.run("choose", [(waveform, own[tried:])])
            report = [Summary([*a.runs, *b.runs]) for a, b in zip(report, rest, strict=True)]
        best = min(best, (*problem.rank(report, problem.margin), k))
    return best[2]


def _least_energy(report: Report) -> float:
    """The lowest that the conditions' total energy can plausibly be."""
    energies = [summary["energy"] for summary in report]
    return sum(e.mean - SURE_ERRORS * (e.error or 0) if e else math.inf for e in energies)
