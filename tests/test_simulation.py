import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phaseless import Waveform, load_scenario, simulate
from phaseless.control.adc import NO_READING, to_voltage
from phaseless.device.rig import Rig, _read
from phaseless.simulation import batch
from phaseless.tissue.population import Population
from waveforms import Bank


@pytest.mark.parametrize(
    ("name", "order", "ripple", "energy"),
    [(None, 0.967, 21.0, 0), ("min-time", 0.59, 14.3, 14_600)],
)
def test_the_standard_scenario_matches_the_reference_table(standard, name, order, ripple, energy):
    scenario = standard.patched({"control": name and {"waveform": name}})
    waveforms = Bank().for_scenario(scenario)
    runs = [simulate(scenario.patched({"seed": k}), waveforms, traces=False) for k in range(32)]
    for key, expected, rounding in (("order", order, 0.005), ("ripple_mv", ripple, 0.05)):
        values = [getattr(run, key) for run in runs]
        error = np.std(values) * (2 / 32) ** 0.5  # the reference is a mean of 32 seeds too
        assert np.mean(values) == pytest.approx(expected, abs=3 * error + rounding)
    assert np.mean([run.energy for run in runs]) == pytest.approx(energy, rel=0.17)
    assert max(run.peak_current for run in runs) <= 10


def test_the_minimum_energy_waveform_played_1_ms_late_is_worse_than_no_control(standard):
    waveform = Bank().get("min-energy")
    late = simulate(standard, Waveform(waveform.edges_ms + 1, waveform.current))
    assert (late.order, late.ripple_mv) == pytest.approx((0.99, 29.6), rel=0.02)
    on_time = [simulate(standard.patched({"seed": k}), waveform).order for k in range(4)]
    assert np.mean(on_time) < 0.55


def test_figures_agree_with_the_traces_they_summarise(standard):
    result = simulate(standard, Bank().get("min-time"))
    traces, times = result.traces, np.arange(100, 500, 0.1)
    phases = []
    for neuron in range(100):
        spikes = traces.spikes.times_ms[traces.spikes.neurons == neuron]
        phases.append(np.interp(times, spikes, 2 * np.pi * np.arange(len(spikes))))
    order = np.abs(np.exp(1j * np.array(phases)).mean(axis=0)).mean()
    assert result.order == pytest.approx(order, abs=0.003)
    assert result.ripple_mv == pytest.approx(traces.voltage[10_000:50_000].std())
    assert result.energy == pytest.approx((traces.current**2).sum() * 0.01)
    assert result.time_stimulated == pytest.approx((traces.current != 0).mean(), abs=1e-3)
    assert not traces.current[:2000].any()


@pytest.mark.parametrize("played", [0, 0.1, 0.5, 1])
def test_net_charge_counts_a_stimulus_whole_once_it_has_begun(standard, played):
    def run(ticks):
        fields = {"duration_ms": ticks * 0.01, "measure_ms": None}
        return simulate(standard.with_fields(fields), Waveform([0, 1, 3], [10, -2]))

    longer = run(20_000).traces
    third = [event.start for event in longer.outcomes if event.start is not None][2]
    result = run(third + round(played * 300))
    counted = longer.current[: third + 300 if played else third]
    assert result.net_charge == pytest.approx(counted.sum() * 0.01)
    assert result.net_charge == pytest.approx(6 * (3 if played else 2), rel=1e-3)
    assert result.energy == pytest.approx((result.traces.current**2).sum() * 0.01)


@given(st.lists(st.floats(-400, 400) | st.floats(), max_size=70), st.floats(1e-4, 1))
def test_the_controller_is_given_exactly_what_the_codes_stand_for(values, step_mv):
    voltage = np.array([values, values[::-1]], dtype=float).T
    codes, readings = _read(voltage, step_mv)
    with np.errstate(over="ignore"):
        nearest = np.clip(np.rint(voltage / step_mv), -32767, 32767)
    assert np.array_equal(codes, np.nan_to_num(nearest, nan=NO_READING))
    assert np.array_equal(readings, to_voltage(codes, step_mv), equal_nan=True)
    assert np.array_equal(voltage[:, 0], values, equal_nan=True)


@settings(max_examples=15)
@given(st.lists(st.integers(1, 700), min_size=1, max_size=5), st.sampled_from([0, 2]))
def test_block_sizes_change_nothing_in_the_closed_loop(standard, sizes, dead_ms):
    scenario = standard.with_fields({"sampling.rate_hz": 20_000, "source.neurons": 8})
    waveform = Waveform(np.array([0, 1, 3]) + dead_ms, [10, -5])

    def run(sizes):
        rig, blocks = Rig(scenario.build_tissue(), scenario.limits), []
        rig.controller = scenario.build_controller(rig.dac, 1, [waveform])
        while rig.player.now < 1500:
            blocks.append(rig.advance(min(sizes[len(blocks) % len(sizes)], 1500 - rig.player.now)))
        return np.concatenate([np.hstack([block.voltage, block.current]) for block in blocks])

    sample_by_sample = run([1])
    assert sample_by_sample[:, 1].any()
    assert np.array_equal(run(sizes), sample_by_sample)


@pytest.mark.parametrize(
    ("fields", "foreseen"),
    [
        ({}, True),
        ({"source.step_ms": 0.025, "control.waveform": "tuned"}, True),
        ({"sampling.rate_hz": 20_000, "source.neurons": 1100}, True),
        ({"detector.peak_drop_mv": 20}, False),
        ({"detector.peak_drop_mv": 60}, False),
    ],
)
def test_stopping_at_peaks_saves_blocks_and_changes_nothing(
    standard, monkeypatch, fields, foreseen
):
    def run():
        shares, before = [], sum(stepped)
        return simulate(scenario, progress=shares.append), len(shares), sum(stepped) - before

    def counted(*arguments, advance_to=Population.advance_to):
        stepped.append(len(voltage := advance_to(*arguments)))
        return voltage

    stepped = []
    monkeypatch.setattr(Population, "advance_to", counted)
    scenario = standard.with_fields({"duration_ms": 200, "measure_ms": None} | fields)
    quick, few, work = run()
    monkeypatch.setattr(batch, "_to_peak", lambda *_: None)
    plain, many, plain_work = run()
    assert quick.stimuli > 1
    assert few < (0.6 if foreseen else 1.1) * many
    assert work < (1 if foreseen else 1.2) * plain_work  # a poor guess is soon given up
    assert np.array_equal(quick.traces.voltage, plain.traces.voltage)
    assert quick.traces.outcomes == plain.traces.outcomes
    spikes = [sorted(zip(*each.traces.spikes, strict=True)) for each in (quick, plain)]
    assert spikes[0] == spikes[1]
    assert (quick.order, quick.ripple_mv) == pytest.approx((plain.order, plain.ripple_mv), 1e-12)


def test_neurons_that_rest_for_long_are_scored_as_in_short_blocks(standard, monkeypatch):
    scenario = standard.with_fields({"source.bias_spread": 4})
    order = simulate(scenario).order
    monkeypatch.setattr(batch, "_to_peak", lambda *_: None)
    assert order == pytest.approx(simulate(scenario).order, 1e-12)


@pytest.mark.parametrize("spread", ["bias_spread", "coupling_spread", "share_spread"])
def test_heterogeneity_is_seeded_and_matters(standard, spread):
    short = standard.with_fields({"duration_ms": 80, "measure_ms": None})
    varied, waveform = short.with_fields({f"source.{spread}": 0.5}), Bank().get("min-time")
    ripples = [simulate(scenario, waveform).ripple_mv for scenario in (varied, varied, short)]
    assert ripples[0] == ripples[1] != ripples[2]


def test_run_prints_figures_and_draws_them(cli, examples, tmp_path):
    figures = cli.json("run", examples / "standard.toml", "--seed", 3, "--plot", tmp_path / "a.png")
    assert {"order", "ripple_mv", "energy", "stimuli", "net_charge"} <= set(figures)
    assert figures["peak_current"] == 10
    assert figures == cli.json("run", examples / "standard.toml", "--seed", 3)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("coupling", "couplng", 'source.couplng is not a known key here. Did you mean "coupling"'),
        ("neurons = 100", "neurons = 0", "source.neurons should be greater than or equal to 1"),
        ("neurons = 100", "neurons = 1000000000000", "source.neurons should be less"),
        ("neurons = 100", 'neurons = "many"', "source.neurons should be a valid integer"),
        ("mu = 10", "mu = nan", "limits.mu should be a finite number"),
        ("mu = 10", "mu = 5", "above the limit mu = 5. Run: phaseless synth min-time --mu 5"),
        ('"threshold"', '"treshold"', 'Did you mean "threshold"'),
        ('"min-time"', '"min-tim"', 'Did you mean "min-time"'),
        ('"min-time"', '"gone.json"', "cannot read waveform file"),
        ('"reduced-hh"', '"lif"', 'model "lif" is unknown'),
        ("[100, 500]", "[100, 900]", "measure_ms"),
        ("duration_ms = 540", "", "duration_ms is missing"),
        ("seed = 0", "format_version = 2", "this release reads 1"),
        ("0.1", "0,1", "decimals with a point"),
        ("[limits]", "[limits]\nmax_shannon_k = 1.5", "electrode_area_cm2"),
        ("[detector]", "parameters.bias = 0\n[detector]", "does not oscillate"),
    ],
)
def test_a_bad_scenario_gets_one_clear_message(cli, examples, tmp_path, old, new, message):
    (tmp_path / "bad.toml").write_text((examples / "standard.toml").read_text().replace(old, new))
    assert message in cli.refusal("run", tmp_path / "bad.toml")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--seed", "-1"], "seed"),
        (["--seed", "x"], "--seed"),
        (["--plot", "a.doc"], ".png"),
        (["--set", "noise"], "NAME=VALUE"),
        (["--sed", "1"], "--sed"),
    ],
)
def test_a_bad_option_gets_one_clear_message(cli, examples, options, message):
    assert message in cli.refusal("run", examples / "standard.toml", *options)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows_reads_the_same(standard, examples, tmp_path, encoding):
    text = "# 10 µA/cm²\n" + (examples / "standard.toml").read_text()
    (tmp_path / "saved.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert load_scenario(tmp_path / "saved.toml") == standard


def test_a_scenario_runs_with_the_waveform_that_it_names(standard):
    given = simulate(standard, Bank().get("min-time"), traces=False)
    assert simulate(standard, traces=False).summary() == given.summary()
