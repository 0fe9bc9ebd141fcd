import numpy as np
import pytest

from phaseless import load_scenario, simulate
from phaseless.prc.curve import TURN, wrapped
from phaseless.prc.files import load_prc
from phaseless.scenario import parse_scenario
from service.loop import run_on_device
from service.prc_measurement import measure_prc

BLIND = """
duration_ms = 2000
[source]  # not used: the cell is behind the device
model = "fhn"
[link]
frame_ms = 1
[limits]
mu = 3
"""


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("staggered-references", []),
        ("staggered-spikes", ["source.neurons=16"]),
        ("pacemaker", ["source.neurons=16"]),
        ("tracking-impulsive", []),
    ],
)
def test_a_policy_plays_the_same_over_the_link_as_in_simulation(emulator, examples, name, changes):
    path, fields = examples / f"{name}.toml", {"source.neurons": 16} if changes else {}
    fields |= {"duration_ms": 200, "measure_ms": None, "sampling.rate_hz": 20_000}
    scenario = load_scenario(path).with_fields(fields)
    device = emulator(path, "--lockstep", *(f"--set={change}" for change in changes))
    run, expected = run_on_device(scenario, device.address), simulate(scenario).traces
    assert sum(event.start is not None for event in run.outcomes) >= 10
    assert np.array_equal(run.current[:4000], expected.current)
    assert np.array_equal(run.voltage[:4000], expected.voltage)


def test_blind_from_probes_to_lock(cli, emulator, examples, tmp_path, hh_prc):
    address = emulator(examples / "probe.toml", "--lockstep").address
    (tmp_path / "rig.toml").write_text(BLIND)
    probing = ["--measure", tmp_path / "rig.toml", "--device", address, "--seconds", 10]
    found = cli.json("prc", *probing, "--out", tmp_path / "cell.json")
    assert np.corrcoef(found["z"], hh_prc(found["phase"]))[0, 1] > 0.95

    control = {"policy": "tracking", "prc": str(tmp_path / "cell.json"), "reference_phase": 2}
    scenario = parse_scenario(BLIND).with_fields({"control": control})
    run = run_on_device(scenario, address)
    times_ms = np.array([event.anchor for event in run.outcomes]) * 1000 / run.rate_hz
    errors = wrapped(-2 - TURN * times_ms[20:] / load_prc(tmp_path / "cell.json").period_ms)
    assert len(errors) > 100
    assert np.sqrt(np.mean(errors**2)) < 0.25


@pytest.mark.slow
def test_error_bars_match_the_scatter_between_measurements(examples):
    scenario = load_scenario(examples / "probe.toml").with_fields({"source.plant": "phase"})
    points = [
        measure_prc(scenario.with_fields({"seed": seed}), duration_ms=4000).prc.points
        for seed in range(8)
    ]
    scatter = np.var([reading.z for reading in points], axis=0, ddof=1).mean() ** 0.5
    stated = np.mean([reading.error**2 for reading in points]) ** 0.5
    assert 0.7 < stated / scatter < 1.4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--seconds", 0.3], "Measure for longer"),
        (["--seconds", 1, "--set", "detector.threshold_mv=90"], "among 0 spikes"),
        (["--seconds", 1e9], "up to 1800 s"),
        (["--channel", 1], "no channel 1"),
    ],
)
def test_measuring_refusals(cli, examples, arguments, cause):
    assert cause in cli.refusal("prc", "--measure", examples / "probe.toml", *arguments)


def test_measuring_uses_the_rig_that_a_scenario_names(cli, examples, tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text(f"{BLIND}[device]\nkind = '{examples / 'own_source.py'}'\n")
    assert "regular cycles were probed" in cli.refusal("prc", "--measure", rig, "--seconds", 0.1)
    (run,) = cli.json("runs", "list")["runs"]
    assert run["device"] == "own_source.py"


def test_real_tissue_with_no_address_is_not_called_a_recording(cli, tmp_path):
    (tmp_path / "rig.toml").write_text('[source]\nkind = "device"\n')
    refusal = cli.refusal("prc", "--measure", tmp_path / "rig.toml")
    assert "--device ADDRESS" in refusal
    assert "recording" not in refusal
