"""The compiled ways to a program, against the plain ones."""

import pickle

import numpy as np
import pytest

from phaseless import Waveform
from phaseless.control import quick_fit
from phaseless.control.limits import Limits
from phaseless.control.policies.probe import _two_up_to
from phaseless.control.policies.pulse_law import Impulse, impulses, rectangles
from phaseless.control.program import Dac, Program
from phaseless.control.quick_fit import QuickFit
from phaseless.errors import LimitError, PhaselessError

DAC = Dac.spanning(20_000, 10)


def drawn_waveform(random):
    """Edges on ticks and between them; currents at the bound, slight, zero, balanced or not."""
    count = random.integers(1, 12)
    widths = random.choice([0.003, 0.05, 0.4, 2], count) * random.choice([1, random.random() + 0.1])
    current = random.choice([0, 1, -1, 0.3, -random.random()], count)
    if random.random() < 0.7:
        current -= current @ widths / widths.sum()
    current *= random.choice([10, 11, 3.3, 2e-3, 2e-4]) / max(np.abs(current).max(), 1)
    edges = random.choice([0, 2, random.random()]) + np.concatenate([[0], np.cumsum(widths)])
    return Waveform(edges, current, random.choice(["", "named"]))


def outcome(prepare, *arguments):
    try:
        program = prepare(*arguments)
    except LimitError as error:
        return str(error)
    names = ("delay", "label", "peak", "net_charge", "phase_charge", "energy", "runs")
    return program and (program.codes.tolist(), *(getattr(program, name) for name in names))


@pytest.mark.parametrize(
    ("dac", "limits"),
    [
        (DAC, Limits(allow_unbalanced=True)),
        (Dac(30_000, 0.2), Limits(max_phase_charge=5, max_duty=0.005)),
        (Dac.spanning(100_000, 4), Limits(allow_unbalanced=True, max_net_charge=1)),
    ],
)
def test_it_gives_the_very_program_or_refusal_that_prepare_gives(dac, limits, monkeypatch):
    random, quick = np.random.default_rng(0), pickle.loads(pickle.dumps(QuickFit(dac, limits)))
    declined, plainly = [], quick._plainly
    monkeypatch.setattr(quick, "_plainly", lambda each: declined.append(each) or plainly(each))
    compiled = 0
    for _ in range(600):
        waveform, before = drawn_waveform(random), len(declined)
        expected = outcome(limits.prepare, waveform, dac) if waveform.peak >= dac.step else None
        assert outcome(quick.waveform, waveform) == expected
        compiled += len(declined) == before and isinstance(expected, tuple)
    assert compiled > 50


def test_a_program_outlives_the_next():
    quick = QuickFit(DAC, Limits())
    first = quick.waveform(Waveform([0, 0.05, 0.1], [10, -10]))
    quick.waveform(Waveform([0, 1, 2], [-1, 1]))
    assert first.codes.tolist() == [32767, -32767]
    assert first.runs == Program(DAC, 0, first.codes).runs


@pytest.mark.parametrize("ticks", [quick_fit._MOST_TICKS, quick_fit._MOST_TICKS + 2, 140_000])
def test_long_waveforms_fit_on_both_sides_of_the_kernels_room(ticks):
    waveform = Waveform(np.array([0, 0.5, 1]) * ticks * DAC.tick_ms, [1, -1])
    expected = outcome(Limits().prepare, waveform, DAC)
    assert outcome(QuickFit(DAC, Limits()).waveform, waveform) == expected


@pytest.mark.parametrize(
    ("edges", "current"),
    [([0, 1], np.nan), ([0, np.nan], 1), ([-1, 1], 1), ([2, 1], 1), ([0, 1e300], 1)],
)
def test_steps_that_are_no_waveform_are_refused(edges, current):
    with pytest.raises(PhaselessError, match="must"):
        QuickFit(DAC, Limits(allow_unbalanced=True)).steps(np.array([edges, [current, 0.0]]), 1)


def test_pulses_keep_their_charge_and_their_height_however_they_overlap():
    random = np.random.default_rng(1)
    for _ in range(200):
        pulses = [Impulse(*each) for each in random.normal([4, 0], 2, (random.integers(1, 6), 2))]
        wide, sharp = rectangles(pulses, 3, 1.5), impulses(pulses, 0.05, 1.5)
        for waveform in (wide, sharp):
            assert waveform.net_charge == pytest.approx(sum(pulse.charge for pulse in pulses))
            assert waveform.edges_ms[0] >= 1.5
        assert set(wide.current) <= {-3, 0, 3}


def test_a_probe_draws_what_numpy_would_choose():
    ours, numpys = np.random.default_rng(2), np.random.default_rng(2)
    for most in [1, 2, 3, 250, 20_000] * 40:
        assert [*_two_up_to(most, ours)] == sorted(numpys.choice(most + 1, 2, replace=False))
        assert ours.random() == numpys.random()
