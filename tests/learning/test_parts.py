import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phaseless import PhaselessError
from phaseless.control.history import History
from phaseless.control.limits import Limits
from phaseless.control.program import Dac
from phaseless.learning.progress import MAX_POINTS, Curve, Stretch
from phaseless.learning.rhythm import Meter
from phaseless.learning.search import Search
from phaseless.learning.shapes import Staircases
from phaseless.learning.view import View

TIMES = np.arange(20_000) / 10_000


def test_a_band_holds_the_power_of_its_own_sine_only():
    voltage = -60 + 3 * np.sin(2 * np.pi * 20 * TIMES) + 5 * np.sin(2 * np.pi * 70 * TIMES)
    assert Meter(10_000, (13, 30)).power(voltage) == pytest.approx(3**2 / 2, rel=0.03)
    assert Meter(10_000, (13, 30)).period(voltage) == pytest.approx(500, rel=0.01)
    assert Meter(10_000).power(voltage) == pytest.approx((3**2 + 5**2) / 2)


@pytest.mark.parametrize("hertz", [4, 19, 85, 250])
def test_the_period_of_a_spiky_rhythm_is_no_harmonic_or_multiple(hertz):
    noise = np.random.default_rng(0).normal(0, 0.05, TIMES.size)
    voltage = np.sin(np.pi * hertz * TIMES) ** 16 + noise
    assert Meter(10_000).period(voltage) == pytest.approx(10_000 / hertz, rel=0.04)


@given(st.integers(0, 1000), st.integers(3, 900), st.floats(0.01, 100), st.floats(0.1, 50))
def test_any_weights_give_a_balanced_waveform_within_the_limits(seed, ticks, size, charge):
    dac, limits = Dac.spanning(20_000, 10), Limits(max_phase_charge=charge)
    shapes = Staircases(dac, limits, 40, ticks, 14)
    waveform = shapes.waveform(size * np.random.default_rng(seed).normal(size=shapes.terms))
    assert waveform.balanced
    assert limits.prepare(waveform, dac).net_charge == 0


def test_the_curve_stays_small_and_loses_no_energy():
    curve = Curve(1.0)
    for second in range(1, 4097):
        curve.add(second, Stretch(1, 1, 4, 4, second))
    assert MAX_POINTS / 2 <= len(curve.points) < MAX_POINTS
    assert sum(part.energy for _, part in curve.points) == 4096 * 4097 / 2


def test_coupling_follows_its_course_in_any_blocks(standard):
    fields = {"source.step_ms": 0.025, "sampling.rate_hz": 10_000}
    course = [[300, 0.1], [400, 0], [900, 0], [1000, 0.1]]
    scenario = standard.with_fields(fields | {"source.coupling_course": course})
    rest = np.zeros((15_000, 1))
    whole, tissue = scenario.build_tissue().advance(rest), scenario.build_tissue()
    parts = [tissue.advance(part) for part in np.array_split(rest, 41)]
    assert np.array_equal(whole, np.concatenate(parts))
    steady = standard.with_fields(fields).build_tissue().advance(rest[:3000])
    assert whole[:3000] == pytest.approx(steady, abs=1e-3)
    assert whole[7000:9000].std() < 8 < 19 < whole[13_000:].std()
    with pytest.raises(PhaselessError, match="ascending"):
        standard.with_fields({"source.coupling_course": course[::-1]})


def test_a_price_that_lost_the_level_gives_way():
    """Stronger trials do a little better, as they do once a rhythm has locked again."""
    search, random = Search(14, 1.0, 0.6**2, 0), np.random.default_rng(0)
    for _ in range(2000):
        search.steer(0.4**2, 1)
    for _ in range(60):
        search.steer(0.75**2, 1)
    for _ in range(400):
        trial, state = search.propose(), np.array([1.0, 0, 0, 0, 0])
        power = 0.5 * np.exp(-0.5 * 0.12 * trial.swing + random.normal(0, 0.1))
        search.learn(trial, state, power, np.full(32, trial.change[0]))
    assert search.strength > 2


def indifferent_trials(search, count):
    """No one trial shows that strength matters, though the voltage does respond."""
    random = np.random.default_rng(0)
    for _ in range(count):
        trial, state = search.propose(), np.array([1.0, 0, 0, 0, 0])
        trace = 0.01 * np.resize(trial.change, 32)
        search.learn(trial, state, np.exp(random.normal(-1, 0.3)), trace)
        yield trial


def test_a_lost_level_calls_the_strength_back_unless_a_bound_forbids():
    search = Search(14, 1.0, 0.3**2, 0)
    for _ in indifferent_trials(search, 300):
        search.steer(0.2**2, 1)
    lost_at = search.strength
    for _ in indifferent_trials(search, 100):
        search.steer(0.7**2, 1)
    assert 1.5 * lost_at < search.strength < 1
    search.weaken(0.1)
    list(indifferent_trials(search, 50))
    assert search.strength < lost_at


@pytest.mark.parametrize(("amplitude", "dropped"), [(1.05, True), (0.7, False)])
def test_only_a_shape_that_achieves_nothing_is_dropped(amplitude, dropped):
    search = Search(14, 1.0, 0.5**2, 0)
    search.resume(np.ones(14))
    search.steer(amplitude**2, 100)
    shapes = np.array([search.weights for _ in indifferent_trials(search, 420)])
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    assert ((shapes[1:] * shapes[:-1]).sum(axis=1).min() < 0.7) == dropped


def test_a_view_takes_off_the_artefact_and_leaves_the_history_alone():
    history, codes = History(8, 1, 0.5), np.arange(12, dtype=np.int16)[:, None]
    history.add(0, 3.0 + 2 * 0.5 * (codes - 1), codes, slice(0, 12))
    before, view = history.voltage, View(history, 0, 1.0, artefact_mv=2)
    assert view.voltage(6, 12).tolist() == [3] * 6
    assert view.voltage(0, 7).tolist() == [6, 3, 3]  # the oldest has no current before it
    assert view.voltage(0, 2).size == 0
    assert view.energy(10, 12) == 5**2 + 5.5**2
    assert np.array_equal(history.voltage, before)


def test_a_few_dozen_trials_show_a_response_and_none_is_seen_in_noise():
    def share_responding(gain):
        found = []
        for seed in range(40):
            random, search = np.random.default_rng(seed), Search(14, 1.0, 0.25, seed)
            for _ in range(50):
                trial = search.propose()
                trace = gain * np.resize(trial.change, 32) + random.normal(size=32)
                search.learn(trial, np.array([1.0, 0, 0, 0, 0]), 1.0, trace)
            found.append(search.has_responded)
        return np.mean(found)

    assert share_responding(0) == 0
    assert share_responding(3) > 0.8
