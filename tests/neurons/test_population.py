import itertools
import zlib
from functools import partial

import casadi
import llvmlite.binding as llvm
import numba
import numpy as np
import pytest
from scipy import stats
from scipy.special import exprel

from phaseless import FitzHughNagumo, HodgkinHuxley, PhaselessError, ReducedHH
from phaseless.neurons import codegen, fission
from phaseless.neurons.noise import normals
from phaseless.tissue import Spikes
from phaseless.tissue.drifting import DriftingPopulation
from phaseless.tissue.population import Population
from phaseless.tissue.synchrony import OrderMeter


def plain_heun(state, current, coupling, bias, share, noise, seed, dt=0.01):
    """Stochastic Heun in float64, with the equations written out afresh."""

    def slope(x, u):
        v, n = x
        m = 1 / (1 + 4 * np.exp(-(v + 65) / 18) * exprel(-(v + 40) / 10))
        ionic = 120 * m**3 * (0.8 - n) * (v - 50) + 36 * n**4 * (v + 77) + 0.3 * (v + 54.4)
        dn = 0.1 / exprel(-(v + 55) / 10) * (1 - n) - 0.125 * np.exp(-(v + 65) / 80) * n
        return np.array([10 + bias + share * u - ionic + coupling * (v.mean() - v), dn])

    means = []
    for step, u in enumerate(current):
        means.append(state[0].mean())
        kick = np.outer([noise * dt**0.5, 0], normals(seed, step, state.shape[1]))
        first = slope(state, u)
        state = state + kick + dt / 2 * (first + slope(state + kick + dt * first, u))
    return np.array(means), state


@pytest.mark.parametrize(("neurons", "varied"), [(7, True), (1100, True), (2100, False)])
def test_the_fast_kernel_follows_plain_float64_heun(neurons, varied):
    random = np.random.default_rng(1)
    traits = {"coupling": 0.3, "bias": 1.0, "share": 0.8}
    if varied:
        traits = {key: value * random.uniform(0.5, 1.5, neurons) for key, value in traits.items()}
    phases = random.uniform(0, 2 * np.pi, neurons)
    population = Population(ReducedHH(), neurons, noise=1.4, seed=5, phases=phases, **traits)
    current = 8 * np.sin(np.arange(1300) / 90)
    means, state = plain_heun(population.state, current, noise=1.4, seed=5, **traits)
    assert population.advance(current[:, None])[:, 0] == pytest.approx(
        means, abs=0.1
    )  # 0.5 µs on the upstroke
    assert np.median(np.abs(population.state - state)[0]) < 1e-3


def test_splitting_a_loop_changes_no_value():
    x, u = casadi.SX.sym("x", 2), casadi.SX.sym("u")
    ratio = casadi.exp(x[0] / (2 + casadi.exp(-x[1]))) / (1 + x[1] ** 2)
    results = casadi.vertcat(casadi.if_else(x[0] < 0, ratio, x[1] / ratio), x[0] * casadi.exp(u))
    function = casadi.Function("f", [x, u], [results])
    lines, outputs = codegen.statements(function, [["x[0][i]", "x[1][i]"], ["u"]])
    stores = [f"x[{k}][i] = {name}" for k, name in enumerate(outputs)]
    loops, cells = fission.split(lines, stores, lambda k: f"kept[{k}][i]")
    assert (len(loops), cells) == (4, 5)  # exp(u) is the same in every lane, and gets no loop

    states = np.random.default_rng(0).normal(size=(2, 20))
    expected, kept = function(states, 0.3).full(), np.empty((cells, 20))
    given = {"x": states, "u": 0.3, "kept": kept, "real": float, "exp": np.exp, "select": np.where}
    for body, i in itertools.product(loops, range(20)):
        exec("\n".join(body), given | {"i": i})
    assert states == pytest.approx(expected, rel=1e-12)


def test_heun_converges_at_second_order():
    neuron, errors = FitzHughNagumo(), []
    for step_ms in (0.004, 0.002):
        population = Population(neuron, 1, step_ms=step_ms, rate_hz=2500)
        population.advance(np.zeros((3, 1)))
        exact = neuron.limit_cycle.at_phase(2 * np.pi * 1.2 / neuron.period_ms)
        errors.append(neuron.distance(population.state[:, 0], exact))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.25)


@pytest.mark.parametrize("kind", [ReducedHH, HodgkinHuxley, FitzHughNagumo])
def test_every_model_fires_at_its_own_period(kind):
    population = Population(kind(), 1)
    population.advance(np.zeros((round(5 * kind().period_ms / kind.step_ms), 1)))
    assert np.diff(population.take_spikes().times_ms) == pytest.approx(kind().period_ms, rel=2e-3)


def test_blocks_threads_and_going_back_change_nothing_but_the_seed_does():
    def run(cuts=(), seed=3, **options):
        population = Population(ReducedHH(), 3000, coupling=0.1, noise=1, seed=seed, **options)
        voltage = []
        for current in np.split(np.linspace(0, 5, 1400)[:, None], cuts):
            saved = population.save()
            population.advance(-current)
            population.restore(saved)
            voltage += population.advance(current)[:, 0].tolist()
        return voltage, sorted(zip(*population.take_spikes(), strict=True))

    whole = run()
    assert len(whole[1]) >= 3000
    assert run(cuts=[1, 2, 700, 1111]) == whole
    assert run(threads=2) == whole
    assert run(seed=4) != whole


@pytest.mark.parametrize("neurons", [3, 2100])
@pytest.mark.parametrize("make", [Population, partial(DriftingPopulation, course=[(0, 1)])])
def test_one_long_call_loses_no_spike_that_short_ones_find(make, neurons):
    def spikes(calls):
        population = make(ReducedHH(bias=60), neurons, coupling=0, noise=1, rate_hz=20_000)
        found = []
        for current in np.split(np.zeros((1000, 1)), calls):
            population.advance(current)
            found += zip(*population.take_spikes(), strict=True)
        return sorted(found)

    assert len(spikes(1)) > 4 * neurons
    assert spikes(1) == spikes(50)


def test_going_back_keeps_the_earlier_spikes_and_drops_the_later_however_many():
    plain, undone = (Population(ReducedHH(bias=60), 2100, noise=1) for _ in range(2))
    plain.advance(np.zeros((1500, 1)))
    undone.advance(np.zeros((1500, 1)))
    saved = undone.save()
    undone.advance(np.zeros((6000, 1)))
    undone.restore(saved)
    spikes = plain.take_spikes()
    assert len(spikes.neurons) >= 2100
    assert np.array_equal(undone.take_spikes(), spikes)


def test_separate_channels_drive_only_their_own_neuron():
    current = np.tile([0.0, 3.0], (900, 1))
    both = Population(ReducedHH(), 2, separate=True).advance(current)
    for k in range(2):
        alone = Population(ReducedHH(), 1).advance(current[:, [k]])
        assert both[:, k] == pytest.approx(alone[:, 0], abs=1e-3)


def test_divergence_is_named():
    with pytest.raises(PhaselessError, match=r"diverged.*step_ms"):
        Population(ReducedHH(), 4, step_ms=0.5).advance(np.zeros((200, 1)))


@pytest.fixture(scope="module")
def draws():
    return np.array([normals(0, step, 2000) for step in range(2000)], dtype=float)


def test_a_seed_keeps_the_noise_that_it_was_released_with():
    released = [-0.176697, 0.380590, 0.444339, 1.847162]
    assert normals(7, 123456, 2000)[[0, 1, 1025, 1999]] == pytest.approx(released, abs=1e-5)


@pytest.mark.skipif(
    (numba.config.CPU_NAME or llvm.get_host_cpu_name(), llvm.llvm_version_info[0])
    != ("znver4", 22),
    reason="rounding depends on the processor and the compiler",
)
@pytest.mark.parametrize(
    ("neurons", "released"),
    [(20, 18094352), (90, 3681380533), (100, 4251570475), (2000, 2367632211)],
)
def test_a_seed_keeps_every_bit_that_it_was_released_with(neurons, released):
    voltage = Population(ReducedHH(), neurons, coupling=0.1, noise=1).advance(np.ones((1500, 1)))
    assert zlib.crc32(voltage.tobytes()) == released


def test_noise_is_normal_into_its_tails(draws):
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    assert stats.kurtosis(draws.ravel()) == pytest.approx(0, abs=4 * (24 / draws.size) ** 0.5)
    for level in (3, 4):
        expected = 2 * stats.norm.sf(level) * draws.size
        assert (np.abs(draws) > level).sum() == pytest.approx(expected, abs=4 * expected**0.5)


@pytest.mark.parametrize("power", [1, 2])
def test_noise_is_independent_between_neurons_steps_and_seeds(draws, power):
    others = [np.roll(draws, lag, axis) for axis in (0, 1) for lag in (1, 2, 16, 1024)]
    others.append(np.array([normals(1, step, 2000) for step in range(2000)]))
    for other in others:
        correlation = np.corrcoef(draws.ravel() ** power, other.ravel() ** power)[0, 1]
        assert abs(correlation) < 4 / draws.size**0.5
    for axis in (0, 1):  # sums grow as a square root only if nothing is shared
        assert draws.sum(axis).var() / 2000 == pytest.approx(1, abs=0.13)


@pytest.mark.parametrize("offset", [0, 0.2, 0.5])
def test_order_of_two_groups_is_the_cosine_of_half_their_phase_difference(offset):
    meter, orders = OrderMeter(2, period_ms=10), []
    for cycle in range(100):
        spikes = Spikes(10 * (cycle + np.array([0, offset], dtype=float)), np.array([0, 1]))
        orders += meter.update(spikes, 10 * cycle + 9)[1].tolist()
    assert len(orders) > 1000
    assert orders == pytest.approx([abs(np.cos(np.pi * offset))] * len(orders), abs=1e-9)


def test_the_end_of_a_run_does_not_bias_the_order_of_a_spread_population():
    meter, count = OrderMeter(20, period_ms=10), np.arange(120)
    meter.update(Spikes(count * 0.5, count % 20), 60)
    times_ms, order = meter.finish(60)
    assert times_ms[-1] > 49
    assert order[times_ms > 10].max() < 1e-9
