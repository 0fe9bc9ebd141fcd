"""The learner on a linear resonator, for which the best stimulus is known."""

import json

import numpy as np
import pytest

from phaseless.control.schedule import Skip
from phaseless.learning.entry import bank_entry


def against_velocity(waveform):
    """The cosine of the angle between its 40 Hz part and +sin after a peak, which damps most."""
    times = np.arange(0, 80, 0.05)
    part = waveform(times) @ np.exp(2j * np.pi * times / 25)
    return part.imag / abs(part)


def test_it_finds_the_rhythm_and_the_stimulus_that_damps_it(learned, resonate):
    progress = learned.progress
    assert progress["period_ms"] == pytest.approx(25, abs=0.6)
    assert progress["verdict"] != "no-response"
    assert against_velocity(learned.learner.waveform) > 0.7
    # The resonator waxes and wanes, so compare several runs with their twins under the same noise.
    on, off = (
        np.std([resonate(80, gain, seed=seed).voltage[80_000:136_000] for seed in range(3)])
        for gain in (3, 0)
    )
    assert on < 0.8 * off
    assert progress["check"]["off"]["energy_per_s"] == 0


def test_its_figures_are_those_of_the_signal(learned):
    progress = json.loads(json.dumps(learned.progress, allow_nan=False))
    assert progress["energy"] == pytest.approx(np.sum(learned.current**2) * 0.5, rel=0.01)
    curve = progress["curve"]
    first, end = (round(2000 * time_s) for time_s in curve["time_s"][-2:])
    assert curve["ripple_mv"][-1] == pytest.approx(learned.voltage[first:end].std(), rel=0.02)


def test_tissue_that_does_not_respond_is_called_so(resonate):
    assert resonate(seconds=8, gain=0).progress["verdict"] == "no-response"


def test_every_trial_is_balanced_and_within_the_limits(resonate):
    limits = {"mu": 0.6, "max_phase_charge": 3, "max_rate_hz": 8, "max_duty": 0.3}
    run = resonate(seconds=8, limits=limits, strength=0.5)
    assert len(run.programs) > 20
    assert {each.skip for each in run.decisions} == {None, Skip.NOT_NEEDED}
    assert {program.net_charge for program in run.programs} == {0}
    assert 2.9 < max(program.phase_charge for program in run.programs) <= 3
    assert run.progress["skipped"] == 0


def test_it_starts_from_the_stated_strength(resonate):
    first = resonate(seconds=3, strength=0.1).programs[:5]
    assert 0.03 < np.mean([np.sqrt(program.energy / 50) for program in first]) < 0.1


def test_it_keeps_to_the_budget_over_every_stretch(resonate):
    run = resonate(seconds=8, strength=2, energy_per_s=100)
    spent = np.cumsum(run.current**2) * 0.5
    assert run.progress["withheld"] > 0
    assert (spent <= 100 * np.arange(len(spent)) / 2000).all()
    assert 100 < (spent[4000:] - spent[:-4000]).max() <= 100 * (1 + 2 + 0.06)


def test_it_backs_off_when_it_makes_the_rhythm_worse(resonate):
    run = resonate(seconds=8, gain=30, strength=2)
    energies = [program.energy for program in run.programs]
    assert max(run.progress["curve"]["level"]) > 2 * run.progress["baseline"]
    assert np.mean(energies[-10:]) < np.mean(energies[:10]) / 20


def test_late_triggers_lengthen_the_dead_time_and_are_not_scored(resonate):
    run = resonate(seconds=10, refuse=lambda decision: decision.program.delay < 7)
    assert 3.5 <= run.learner.waveform.dead_time_ms <= 4.5
    assert 10 < run.progress["skipped"] < 40
    assert run.progress["trials"] <= len(run.programs) - run.progress["skipped"]


def test_output_of_the_wrong_sign_and_size_is_absorbed(resonate):
    assert against_velocity(resonate(seconds=40, gain=-2).learner.waveform) < -0.7


def test_it_resumes_from_a_saved_waveform(resonate, learned):
    saved = bank_entry(learned.progress, {})
    run = resonate(seconds=4, seed=1, start=[saved], resume="saved")
    assert np.corrcoef(run.learner.waveform.current, saved.current)[0, 1] > 0.8
    assert run.learner.waveform.edges_ms == pytest.approx(saved.edges_ms)


def test_an_artefact_is_measured_and_can_be_taken_off(resonate):
    left = resonate(seconds=4, gain=0, artefact=8, strength=1).progress
    taken = resonate(seconds=4, gain=0, artefact=8, strength=1, artefact_mv=8).progress
    assert left["artefact_mv"] == pytest.approx(8, rel=0.05)
    assert abs(taken["artefact_mv"]) < 0.4
    assert taken["verdict"] == "no-response"


@pytest.mark.parametrize("spell", [1, 1000])
def test_an_eighth_of_triggers_skipped_lengthens_the_dead_time_only_a_little(resonate, spell):
    run = resonate(seconds=60, refuse=lambda decision: decision.anchor // spell % 8 == 0)
    assert 3 <= run.learner.waveform.dead_time_ms <= 2 + 25 / 7 + 0.5


def test_a_link_that_needs_a_long_dead_time_gets_it(resonate):
    run = resonate(seconds=40, refuse=lambda decision: decision.program.delay < 16)
    assert run.learner.waveform.dead_time_ms == 8
