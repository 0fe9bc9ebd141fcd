"""Spike timing solved on the full model, by direct optimal control."""

import math
from dataclasses import replace

import casadi
import numpy as np

from phaseless.control.waveform import Waveform
from phaseless.errors import InfeasibleError
from waveforms.optimal.direct import _Shooting as Shooting
from waveforms.optimal.problem import Problem, Trajectory
from waveforms.phase_replay import full_model_spike_ms

_SEGMENTS = 150
_FIRST_STEP = 0.1  # of the period: how far the spike is moved from one solution to the next
_FAILURES = 4


def fire_at(problem: Problem, spike_at_ms: float, tolerance_ms: float) -> Waveform:
    """The locally least energy with which the voltage peaks at the time asked.

    The free-running cycle solves this for one period. The time is moved from there in steps,
    each solution starting the next, since the phase model's answer is no guide for long delays.
    """
    period_ms, latency_ms = problem.model.period_ms, problem.latency_ms
    best = _free_cycle(problem)
    if spike_at_ms < 0.75 * period_ms:
        _refuse_if_too_early(problem, spike_at_ms)
    reached_ms, step_ms, failures = period_ms, _FIRST_STEP * period_ms, 0
    while failures < _FAILURES:
        last = abs(spike_at_ms - reached_ms) <= step_ms
        aim_ms = (
            spike_at_ms if last else reached_ms + math.copysign(step_ms, spike_at_ms - period_ms)
        )
        found = _verified(problem, best, aim_ms, tolerance_ms)
        if found and last:
            return found.waveform(latency_ms)
        if found:
            best, reached_ms, step_ms = found, aim_ms, 1.5 * step_ms
            continue
        if not failures and period_ms > spike_at_ms >= 0.75 * period_ms:
            _refuse_if_too_early(problem, spike_at_ms)
        step_ms, failures = abs(aim_ms - reached_ms) / 3, failures + 1
    low, high = sorted([period_ms, reached_ms])
    raise InfeasibleError(
        f"the solver found no waveform that makes {problem.model} fire at {spike_at_ms:g} ms with "
        f"{_terms(problem)}. It reached {low:.4g} to {high:.4g} ms: ask for a time in that range, "
        "or raise mu"
    )


def _free_cycle(problem: Problem) -> Trajectory:
    model = problem.model
    times_ms = np.linspace(problem.latency_ms, model.period_ms, _SEGMENTS + 1)
    states = model.limit_cycle.at_phase(2 * np.pi * times_ms / model.period_ms)
    return Trajectory(times_ms - problem.latency_ms, states, np.zeros(_SEGMENTS))


def _ending_in_a_peak(problem: Problem, guess: Trajectory, fineness: int = 1) -> Shooting:
    model, shooting = problem.model, Shooting(problem, guess, fineness)
    rise = model.symbolic(shooting.end, 0)[0] * 10 * model.step_ms
    shooting.require(rise / model.voltage_scale)
    shooting.require((shooting.end[0] - model.spike_threshold) / model.voltage_scale, 0, np.inf)
    return shooting


def _verified(
    problem: Problem, near: Trajectory, spike_at_ms: float, tolerance_ms: float
) -> Trajectory | None:
    """The solution that starts from a nearby one, if a replay fires on time."""
    stretch = (spike_at_ms - problem.latency_ms) / near.duration_ms
    guess = replace(near, times_ms=near.times_ms * stretch)
    size = problem.model.default_mu**2 * problem.model.period_ms / 1000
    for fineness in (1, 3):
        shooting = _ending_in_a_peak(problem, guess, fineness)
        energy = casadi.dot(shooting.current**2, shooting.lengths)
        if (found := shooting.solve(energy / size, free_current=True, leeway=0.0)) is None:
            return None
        fired_ms = full_model_spike_ms(problem.model, found.waveform(problem.latency_ms))
        if fired_ms is not None and abs(fired_ms - spike_at_ms) <= tolerance_ms:
            return found
        guess = found
    return None


def _refuse_if_too_early(problem: Problem, spike_at_ms: float) -> None:
    shooting = _ending_in_a_peak(problem, _free_cycle(problem))
    lengths, period_ms = shooting.lengths, problem.model.period_ms
    shooting.require(lengths[1:] - lengths[:-1])
    # The start is a peak too, so the neuron must be given time to leave it.
    shooting.require(casadi.sum1(lengths), 0.25 * period_ms - problem.latency_ms, np.inf)
    found = shooting.solve(10 * casadi.sum1(lengths) / period_ms, free_current=True, leeway=np.inf)
    earliest_ms = problem.latency_ms + (found.duration_ms if found else 0.0)
    if spike_at_ms <= earliest_ms:
        raise InfeasibleError(
            f"a spike at {spike_at_ms:g} ms is out of reach: with {_terms(problem)}, the earliest "
            f"found for {problem.model} is {earliest_ms:.4g} ms. Ask for a later time, or raise mu"
        )


def _terms(problem: Problem) -> str:
    return f"mu = {problem.mu:g}" + (" and charge balance" if problem.charge_balanced else "")
