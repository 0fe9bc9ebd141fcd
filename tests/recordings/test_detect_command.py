import numpy as np
import pytest


@pytest.fixture
def trace(cell, tmp_path):
    np.save(tmp_path / "cell $1$.npy", np.array(cell))
    return tmp_path / "cell $1$.npy"


def test_every_spike_file_gives_its_listed_peaks(cli, recordings, expected):
    files = {name: entry for name, entry in expected.items() if "peak_times_s" in entry}
    assert len(files) == 7
    for name, entry in files.items():
        rate = ["--rate", 10_000] if name.startswith("AP_begin") else []
        found = cli.json("detect", recordings / name, *rate)["events"]
        listed = [(k, time) for k, times in enumerate(entry["peak_times_s"]) for time in times]
        pairs = [(event["sweep"], event["time_s"]) for event in found]
        np.testing.assert_allclose(pairs, listed, atol=2e-4, err_msg=name)


def test_the_other_public_files(cli, recordings):
    assert "holds no voltage, only current" in cli.refusal("detect", recordings / "18807005.abf")
    assert "sampled at 20000 Hz" in cli.refusal(
        "detect", recordings / "File_axon_3.abf", "--rate", 5
    )
    pytest.importorskip("mne")
    scalp = recordings / "test_edf_stim_channel.edf"
    summary = cli.json("detect", scalp, "--channel", "EEG Cz", "--band", 8, 12)
    assert (summary["rate_hz"], summary["duration_s"]) == (128, 1228 / 128)


def test_a_fixed_threshold_and_other_keys_of_the_detector(cli, trace):
    assert cli.json("detect", trace, "--threshold", 0)["count"] == 3
    assert cli.json("detect", trace, "--threshold", 40)["count"] == 0
    assert cli.json("detect", trace, "--set", "refractory_ms=50")["count"] == 2
    assert "0      0.07500" in cli("detect", trace)


def test_no_events_comes_with_a_reason_when_there_could_be_none(cli, trace):
    assert "spans only 0.09" in cli.run("detect", trace, "--unit", "uV")[2]
    assert "only gathers the baseline" in cli.run("detect", trace, "--band", 13, 30)[2]


@pytest.mark.parametrize("options", [[], ["--threshold", 40], ["--band", 13, 30]])
def test_plot_draws_the_events(cli, trace, tmp_path, options):
    count = cli.json("detect", trace, *options, "--plot", tmp_path / "events.svg")["count"]
    assert f"column 2: {count} events" in (tmp_path / "events.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--rate", "nan"], "--rate"),
        (["--rate", -5], "--rate"),
        (["--unit", "pA"], "--unit"),
        (["--threshold", "inf"], "--threshold"),
        (["--band", 30, 13], "must ascend"),
        (["--band", 13, 30, "--threshold", 0], "Give one of them"),
        (["--set", "percentile=75"], "percentile is not a known key"),
        (["--channel", -1], "Choose a name or an index"),
    ],
)
def test_bad_options_are_named(cli, trace, options, cause):
    assert cause in cli.refusal("detect", trace, *options)


def test_a_missing_file_or_a_folder(cli, tmp_path):
    assert "no such file" in cli.refusal("detect", tmp_path / "absent.abf")
    assert "not a file" in cli.refusal("detect", tmp_path)
