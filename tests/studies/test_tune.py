import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phaseless import PhaselessError, simulate
from phaseless.control.limits import Limits
from phaseless.control.program import Dac
from waveforms.bank.storage import load_waveform
from waveforms.studies.checkpoint import Checkpoint
from waveforms.studies.summary import Summary
from waveforms.studies.trial import Measures
from waveforms.tuning.bench import Bench
from waveforms.tuning.final import winner
from waveforms.tuning.problem import TuningProblem
from waveforms.tuning.search import search
from waveforms.tuning.shapes import Shapes
from waveforms.tuning.tuner import tune


@given(
    seed=st.integers(0, 2**32),
    strength=st.floats(0.1, 300),
    mu=st.floats(0.2, 20),
    charge=st.none() | st.floats(0.3, 10),
    latency_ms=st.sampled_from([0, 0.5, 2, 3.33]),
    length_ms=st.none() | st.floats(2, 40),
)
def test_every_shape_is_balanced_and_passes_the_limits(
    seed, strength, mu, charge, latency_ms, length_ms
):
    limits = Limits(mu=mu, max_phase_charge=charge)
    dacs = [Dac.spanning(rate_hz, mu) for rate_hz in (20_000, 100_000)]
    shapes = Shapes(11.85, latency_ms, length_ms, limits, dacs)
    waveform = shapes.waveform(np.random.default_rng(seed).normal(0, strength, shapes.terms))
    assert abs(waveform.net_charge) < 1e-9
    assert waveform.peak <= mu
    assert waveform.dead_time_ms >= latency_ms
    for dac in dacs:
        assert limits.prepare(waveform, dac).net_charge == 0


class Pretence(Bench):
    """A bench whose reports come from a function of the candidate and its seeds."""

    def __init__(self, report):
        super().__init__([None], None, None, None)
        self._report = report

    def run(self, stage, batch, exact=True):
        self.runs += sum(len(seeds) for _, seeds in batch)
        return [self._report(*entry) for entry in batch]


def test_the_search_finds_a_known_optimum_through_noise():
    """Order falls with the overlap of the current and a template. By Cauchy and Schwarz, the least
    energy that gives an overlap of 3 is 9; the margin of one deviation asks for just that."""
    shapes = Shapes(12, 2, 12, Limits(), [])
    template = shapes.waveform(np.array([0.5, -0.5, 0, 0.5, 0, 0, -0.5, 0]))
    rng = np.random.default_rng(1)

    def overlap(waveform):
        return waveform.current * template.current @ np.diff(waveform.edges_ms)

    def runs(waveform, seeds):
        orders = math.exp(-0.3 * overlap(waveform)) + rng.normal(0, 0.03, len(seeds))
        return [Summary([Measures(order, 1, waveform.energy, stimuli=1) for order in orders])]

    problem = TuningProblem(max_order=math.exp(-0.9) + 0.03)
    found = []
    for seed in range(12):  # one search's overlap scatters by 2%, and its energy by 4%
        bench = Pretence(runs)
        found.append(shapes.waveform(search(bench, shapes, problem, 4000, 10, seed)))
        assert 3400 < bench.runs <= 4000
    assert np.mean([overlap(waveform) for waveform in found]) == pytest.approx(3, rel=0.04)
    assert np.mean([waveform.energy for waveform in found]) == pytest.approx(9, rel=0.1)


@pytest.mark.parametrize(("level", "seeds", "share"), [(0.44, 60, 0.6), (0.1, 60, 1), (0.44, 2, 1)])
def test_passing_over_costly_finalists_leaves_the_winner_of_all_the_runs(level, seeds, share):
    """Order falls with the gain and energy rises, with the scatter of the standard scenario."""
    gains, problem = [1.1, 1, 0.96, 1, 1.04, 1.09, 1.16, 1.3], TuningProblem(max_order=level)

    def report(gain, own):
        return [
            Summary([Measures(hard / gain + a, 1, gain**3 * (140 + b)) for a, b in each[rows]])
            for rows in [np.array(own) % len(noise[0])]
            for hard, each in zip((0.35, 0.39), noise, strict=True)
        ]

    spent, winners = [], set()
    for seed in range(40):
        noise = np.random.default_rng(seed).normal(0, (0.05, 22), (2, len(gains) * seeds, 2))
        bench, twin = Pretence(report), Pretence(report)
        whole = twin.train("", [(gain, seeds) for gain in gains])
        ranks = [problem.rank(each, problem.margin) for each in whole]
        winners.add(best := ranks.index(min(ranks)))
        assert winner(bench, problem, gains, seeds) == best
        spent.append(bench.runs / twin.runs)
    assert np.mean(spent) == pytest.approx(share, abs=0.1)
    assert len(winners) > 1 or level < 0.3


def test_the_reported_figures_are_those_of_run(cli, small_file, tmp_path):
    out = tmp_path / "mine.json"
    options = ["--runs", 500, "--latency-ms", 1.5, "--workers", 1, "--out", out]
    report = cli.json("tune", small_file, *options)
    seeds = range(report["first_seed"], report["first_seed"] + report["seeds"])
    runs = [
        cli.json("run", small_file, f"--set=control.waveform={out}", "--seed", k) for k in seeds
    ]
    (held_out,) = report["held_out"]
    for name in ("order", "ripple_mv", "energy"):
        values = [run[name] for run in runs]
        assert held_out[name] == pytest.approx(np.mean(values))
        assert held_out[f"{name}_se"] == pytest.approx(np.std(values, ddof=1) / len(runs) ** 0.5)
    assert report["levels_met"] == (held_out["order"] <= 0.44 and held_out["ripple_mv"] <= 11.4)
    assert held_out["order"] < 0.6 < 0.9 < report["uncontrolled"][0]["order"]
    assert report["uncontrolled"][0]["stimuli"] == 0
    assert report["runs"] <= 500
    assert load_waveform(out).dead_time_ms == 1.5
    assert abs(load_waveform(out).net_charge) < 1e-9
    assert [path.name for path in tmp_path.iterdir()] == ["mine.json"]


def test_a_short_search_meets_modest_levels(small):
    """It aims one deviation under each level and is judged on ten seeds, so it may just miss."""
    asked = {"runs": 500, "latency_ms": 1.5, "max_order": 0.6, "max_ripple_mv": 18}
    scenarios = (small.with_fields({"seed": seed}) for seed in (0, 1000, 2000))
    assert any(tune(scenario, **asked).replay["levels_met"] for scenario in scenarios)


def test_an_interrupted_search_resumes_to_the_same_waveform(small, tmp_path, rows):
    def interrupt(share):
        if share > 0.55:
            raise KeyboardInterrupt

    checkpoint, shares = tmp_path / "checkpoint", []
    with pytest.raises(KeyboardInterrupt):
        tune(small, runs=100, checkpoint=checkpoint, progress=interrupt)
    assert len(rows(checkpoint)) == 56
    for scenario, other in ((small, {"latency_ms": 1}), (small.with_fields({"seed": 1}), {})):
        with pytest.raises(PhaselessError, match="other settings"):
            tune(scenario, runs=100, checkpoint=checkpoint, **other)

    resumed = tune(small, runs=100, checkpoint=checkpoint, progress=shares.append)
    assert resumed.to_document() == tune(small, runs=100).to_document()
    assert len(rows(checkpoint)) == resumed.replay["runs"]
    assert shares == sorted(shares)
    trained = [r["seed"] for r in rows(checkpoint) if r["stage"] in ("screen", "evolve", "choose")]
    tested = {row["seed"] for row in rows(checkpoint) if row["stage"] == "held-out"}
    assert len(set(trained)) == len(trained) > 50
    assert len(tested) == 8
    assert tested.isdisjoint(trained)


@pytest.mark.parametrize(("coarsen", "explored_at"), [(2.5, 0.025), (10, None)])
def test_a_longer_step_is_used_only_to_explore_and_only_if_it_is_accurate(
    small, monkeypatch, coarsen, explored_at
):
    steps, collect = {}, Checkpoint.collect

    def spy(saved, runs, *rest):
        steps.update({run.labels[0]: run.trial.scenario.source.step_ms for run in runs})
        return collect(saved, runs, *rest)

    monkeypatch.setattr(Checkpoint, "collect", spy)
    source = small.source.model_copy(update={"step_ms": None})
    tune(small.model_copy(update={"source": source}), runs=100, coarsen=coarsen)
    assert steps["screen"] == steps["evolve"] == explored_at
    assert steps["choose"] is steps["held-out"] is None


def test_the_levels_are_judged_in_every_condition(small):
    replay = tune(small, runs=200, vary={"source.coupling": [0.02, 2.0]}).replay
    _, strong = replay["held_out"]
    assert strong["fields"] == {"source.coupling": 2.0}
    assert strong["order"] > 0.44
    assert not replay["levels_met"]


def test_limits_hold_and_a_miss_is_said_plainly(cli, small, small_file, tmp_path):
    limits = {"limits.mu": 0.3, "limits.max_phase_charge": 0.2, "limits.max_duty": 0.02}
    changes = [f"--set={name}={value}" for name, value in limits.items()]
    out = tmp_path / "weak.json"
    _, said, warned = cli.run(
        "tune", small_file, *changes, "--runs=100", "--workers=1", "--out", out
    )
    assert "NOT met" in said
    assert "NOT met" in warned
    assert 0 < simulate(small.with_fields(limits), load_waveform(out)).peak_current <= 0.3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--latency-ms -1", "latency_ms"),
        ("--latency-ms nan", "latency_ms"),
        ("--latency-ms 0.05 --runs 100", "no stimulus was played"),
        ("--runs 5", "runs"),
        ("--length-ms 500", "over 6 periods"),
        ("--length-ms 20 --set limits.max_duty=0.01", "max_duty"),
        ("--vary limits.mu=1,2", "cannot vary limits.mu"),
        ("--vary source.noise=1,2 --runs 100", "too few for 2 conditions"),
        ("--set source.coupling=0 --runs 100", "nothing to tune"),
        ("--set detector.threshold_mv=90 --runs 100", "finds no event"),
        ("--set source.parameters.bias=0", "bias"),
    ],
)
def test_bad_input_is_refused(cli, small_file, tmp_path, options, cause):
    out = tmp_path / "mine.json"
    assert cause in cli.refusal("tune", small_file, "--out", out, "--workers=1", *options.split())
    assert not list(tmp_path.iterdir())
