import json

import pytest

import waveforms
from waveforms.synthesis import SynthesisRequest, synthesize


def test_one_command_writes_stores_and_draws(cli, tmp_path):
    files = [tmp_path / name for name in ("w.json", "w.png", "value.png")]
    printed = cli.json(
        *("synth", "min-time", "--param", "bias=12", "--mu", 8, "--latency-ms", 1.5),
        *("--charge-balanced", "--name", "mine"),
        *("--out", files[0], "--plot", files[1], "--value-plot", files[2]),
    )
    assert printed == json.loads(files[0].read_text("utf-8")) == cli.json("bank", "show", "mine")
    assert (printed["peak"], printed["edges_ms"][0]) == (8, 1.5)
    assert printed["net_charge"] == pytest.approx(0, abs=1e-6)
    assert printed["model"]["parameters"]["bias"] == 12
    assert printed["replay"]["distance"] <= 0.005
    assert all(file.read_bytes().startswith(b"\x89PNG") for file in files[1:])


def test_a_target_is_given_as_numbers(cli):
    assert cli.json("synth", "min-time", "--target", "-70, 0.45")["problem"]["target"] == [
        -70,
        0.45,
    ]


def test_the_phase_kinds_default_to_their_papers_model_and_balance(cli):
    timing = ("synth", "spike-timing", "--spike-at-ms", 13, "--method", "phase")
    balanced, free = cli.json(*timing), cli.json(*timing, "--no-charge-balanced")
    assert balanced["model"]["name"] == "hh"
    assert (balanced["energy"], free["energy"]) == pytest.approx((7.300, 7.288), abs=0.004)
    pair = cli.json("synth", "biphasic", "--phase-error", 1, "--charge-balanced")
    assert pair["peak"] == pytest.approx(1.7)


@pytest.mark.slow
def test_max_rate_on_four_variables_reports_progress():
    shares = []
    request = SynthesisRequest(kind="max-rate", model="hh")
    waveform = synthesize(request, lambda share, stage: shares.append(share))
    assert waveform.replay["next_spike_ms"] < 10
    assert shares == sorted(shares) and shares[-1] == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("quickest", "min-time"),
        ("min-time --mu -1", "mu"),
        ("min-time --mu nan", "mu"),
        ("min-time --horizon-ms 7", "applies to min-energy"),
        ("max-rate --target 1,2", "applies to min-time and min-energy"),
        ("min-time --target a,b", "not a number"),
        ("min-time --param bias", "NAME=VALUE"),
        ("min-time --param bais=3", '"bias"'),
        ("min-time --param bias=0", "does not oscillate"),
        ("min-time --model lif", "reduced-hh"),
        ("min-time --name min-time", "shipped"),
        ("min-time --name ../up", "cannot name"),
        ("min-time --model hh --value-plot v.png", "two variables"),
        ("spike-timing", "needs spike_at_ms"),
        ("biphasic --phase-error 1 --no-charge-balanced", "always"),
        ("biphasic --phase-error 1 --period-ms 10", "prc"),
        ("biphasic --phase-error 1 --prc p.csv --model hh", "one or the other"),
        ("biphasic --phase-error 1 --prc missing.csv", "missing.csv"),
    ],
)
def test_a_bad_request_is_refused_and_writes_nothing(cli, tmp_path, arguments, cause):
    assert cause in cli.refusal("synth", *arguments.split(), "--out", tmp_path / "w.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", waveforms.__all__)
def test_a_module_does_not_hide_the_function_named_after_it(name):
    assert callable(getattr(waveforms, name))
    assert callable(getattr(waveforms, name)), "the first look imported the module"
