"""The compiled arithmetic that shapes a waveform for one event.

Each kernel writes edges and currents into the two rows of `steps`, and returns the segments' count.
"""

import math

import numpy as np

from phaseless.support.arrays import Floats
from phaseless.support.jit import per_frame

IMPULSE = 0.0
"""In place of a height: a pulse's whole charge goes into one tick."""


def room_for(pulses: int) -> Floats:
    """`steps` for this many pulses. The rows after the first two are the kernels' own."""
    return np.zeros((7, 2 * pulses + 1))


TIME, CHARGE, _START, _END, _HEIGHT = range(2, 7)
"""Rows of `steps`. The first two give `lay_out` its pulses."""


def compile_now() -> None:
    """And not at the first event."""
    steps, ones = room_for(2), np.ones(5)
    lay_out(steps, 0, 1.0, 1.0, 0.0)
    pair(steps, 0, ones, 0.0, 0.0)
    correct(steps, 0, ones, 0.0, 0.0, 1.0, 1.0, 0.0, 1.0)
    blend(steps, ones, np.ones((5, 1)), 0.0, 1.0)


@per_frame
def pair(steps: Floats, at: int, law: Floats, shift: float, net_charge: float) -> None:
    """Put the law's two pulses in columns `at` and the next. `law` is α, β, their Z, and ω."""
    first, second, first_z, second_z, omega = law[0], law[1], law[2], law[3], law[4]
    charge = (net_charge * second_z - shift) / (second_z - first_z)
    other = net_charge - charge
    if second < first:
        first, second, first_z, charge, other = second, first, second_z, other, charge
    steps[TIME, at], steps[CHARGE, at] = first / omega, charge
    steps[TIME, at + 1], steps[CHARGE, at + 1] = (second - charge * first_z) / omega, other


@per_frame
def lay_out(steps: Floats, pulses: int, mu: float, tick_ms: float, earliest_ms: float) -> int:
    """The sum of the pulses, each at height `mu` or as an `IMPULSE`."""
    spans = 0
    if mu == IMPULSE:
        for k in range(pulses):
            tick = math.floor(max(steps[TIME, k], earliest_ms + tick_ms) / tick_ms)
            steps[_START, k], steps[_END, k] = tick * tick_ms, (tick + 1) * tick_ms
            steps[_HEIGHT, k] = steps[CHARGE, k] / tick_ms
        spans = pulses
    else:
        for k in range(1, pulses):  # in order of time
            while k and steps[TIME, k] < steps[TIME, k - 1]:
                for row in range(TIME, CHARGE + 1):
                    steps[row, k], steps[row, k - 1] = steps[row, k - 1], steps[row, k]
                k -= 1
        # Until the edges are known, their two rows hold each span's width and asked centre.
        for sign in (1, -1):
            opens = spans
            for k in range(pulses):
                if steps[CHARGE, k] * sign > 0:
                    centre, width = steps[TIME, k], abs(steps[CHARGE, k]) / mu
                    start = max(centre - width / 2, earliest_ms)
                    while spans > opens and start < steps[_END, spans - 1]:
                        spans -= 1
                        other = steps[0, spans]
                        centre = (centre * width + steps[1, spans] * other) / (width + other)
                        width += other
                        start = max(centre - width / 2, earliest_ms)
                    steps[0, spans], steps[1, spans] = width, centre
                    steps[_START, spans], steps[_END, spans] = start, start + width
                    steps[_HEIGHT, spans] = sign * mu
                    spans += 1
    edges, edge = 0, -math.inf
    while True:
        following = math.inf
        for k in range(spans):
            for row in range(_START, _END + 1):
                if edge < steps[row, k] < following:
                    following = steps[row, k]
        if following == math.inf:
            return max(edges - 1, 0)
        edge, current = following, 0.0
        for k in range(spans):
            if steps[_START, k] <= edge < steps[_END, k]:
                current += steps[_HEIGHT, k]
        steps[0, edges], steps[1, edges] = edge, current
        edges += 1


@per_frame
def correct(
    steps: Floats,
    kicks: int,
    law: Floats,
    shift: float,
    kick: float,
    mu: float,
    tick_ms: float,
    earliest_ms: float,
    least_charge: float,
) -> int:
    """Pulses that cancel kicks at the times in `steps`, and the law's pair; 0 if all are slight."""
    pair(steps, kicks, law, shift, kick * kicks)
    largest = max(abs(steps[CHARGE, kicks]), abs(steps[CHARGE, kicks + 1]))
    for k in range(kicks):
        steps[CHARGE, k], largest = -kick, max(largest, abs(kick))
    return lay_out(steps, kicks + 2, mu, tick_ms, earliest_ms) if largest >= least_charge else 0


@per_frame
def blend(steps: Floats, times: Floats, currents: Floats, start_ms: float, end_ms: float) -> int:
    """The current between the two rungs whose `times` enclose `end_ms`, in equal segments."""
    end_ms, count, rung = min(max(end_ms, times[0]), times[-1]), currents.shape[1], 1
    while rung < len(times) - 1 and times[rung] <= end_ms:
        rung += 1
    share = (end_ms - times[rung - 1]) / (times[rung] - times[rung - 1])
    for k in range(count):
        steps[0, k] = k * ((end_ms - start_ms) / count) + start_ms
        steps[1, k] = (1 - share) * currents[rung - 1, k] + share * currents[rung, k]
    steps[0, count] = end_ms
    return count
