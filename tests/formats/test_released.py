"""Files as each format was released. They are never regenerated: a new version adds a folder."""

from pathlib import Path

import numpy as np
import pytest

from phaseless import load_scenario
from waveforms import load_waveform

V1 = Path(__file__).parent / "v1"


def test_a_waveform_opens_whole():
    waveform = load_waveform(V1 / "waveform.json")
    assert waveform.edges_ms[[0, -1]] == pytest.approx([2, 7.123], abs=1e-3)
    assert np.abs(waveform.current).tolist() == [10, 10, 10]
    assert (waveform.kind, waveform.model["name"]) == ("min-time", "reduced-hh")
    assert waveform.problem["charge_balanced"]
    assert waveform.replay["distance"] == pytest.approx(0.00499, abs=1e-5)


def test_a_scenario_opens_whole():
    scenario = load_scenario(V1 / "scenario.toml")
    assert (scenario.seed, scenario.source.neurons, scenario.control.start_ms) == (3, 8, 20)
    assert (scenario.detector.threshold_mv, scenario.limits.mu) == (-30, 10)


def test_a_run_log_opens_whole_and_replays(cli, tmp_path):
    replayed = cli.json("runs", "replay", V1 / "run.plog")
    assert (replayed["decisions"], replayed["same"]) == (4, True)
    cli("runs", "export", V1 / "run.plog", "--out", tmp_path / "run.csv")
    current = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)[:, -1]
    assert len(current) >= 1200
    assert current @ current * 0.05 == pytest.approx(1520.93, abs=0.1)
