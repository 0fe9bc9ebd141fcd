import numpy as np
import pytest

from phaseless import FitzHughNagumo, ReducedHH, Waveform
from phaseless.neurons.flow import Ball, flow
from phaseless.neurons.isochrons import isochrons

NEURON = ReducedHH()


def test_each_state_flows_under_its_own_current_for_its_own_time(end_state):
    random = np.random.default_rng(0)
    states = NEURON.limit_cycle.at_phase(random.uniform(1, 4, 300))  # more than one block
    currents, durations = random.uniform(-10, 2, 300), random.uniform(0.1, 1, 300)
    moved = flow(NEURON, states, currents, durations).states
    for k in (0, 100, 255, 256, 299):
        exact = end_state(NEURON, Waveform([0, durations[k]], [currents[k]]), states[:, k])
        assert NEURON.distance(moved[:, k], exact) < 1e-5


def test_a_ball_crossed_within_one_step_is_seen():
    upstroke = 2 * np.pi * (1 - 0.03 / NEURON.period_ms)
    start = NEURON.limit_cycle.at_phase([upstroke - 2 * np.pi * 0.105 / NEURON.period_ms, 1])
    entry_ms = flow(
        NEURON, start, 0, 0.2, Ball(NEURON.limit_cycle.at_phase(upstroke), 0.001)
    ).entry_ms
    assert entry_ms == pytest.approx([0.105, np.inf], abs=0.003)


@pytest.mark.parametrize("neuron", [NEURON, FitzHughNagumo()])
def test_points_of_an_isochron_return_to_the_cycle_in_phase(neuron, end_state):
    count, wait = 6, Waveform([0, 2 * neuron.period_ms], [0])
    phases = np.linspace(0, 2 * np.pi, 20_000)
    cycle = neuron.limit_cycle.at_phase(phases) / neuron.scale[:, None]
    for k, curve in list(enumerate(isochrons(neuron, count)))[1:4]:
        points = curve[:, np.isfinite(curve[0])]
        on_cycle = neuron.limit_cycle.at_phase(2 * np.pi * k / count)
        distances = np.array([neuron.distance(point, on_cycle) for point in points.T])
        for side in (1, -1):
            aside = np.where(np.sign(points[0] - on_cycle[0]) == side, distances, np.inf)
            point = points[:, np.abs(aside - 0.05).argmin()]
            assert neuron.distance(point, on_cycle) > 0.03
            end = end_state(neuron, wait, point) / neuron.scale
            phase = phases[np.hypot(*(cycle - end[:, None])).argmin()]
            assert phase == pytest.approx(2 * np.pi * k / count, abs=0.02)


def test_level_sets_approach_the_isochrons_as_the_bound_shrinks(cli):
    paper, weaker = (cli.json("isochrons", "--mu", mu)["median_error_ms"] for mu in (1, 0.2))
    assert weaker < paper / 2 < 0.05


def test_isochrons_need_a_plane(cli):
    assert "4 variables" in cli.refusal("isochrons", "--model", "hh")
