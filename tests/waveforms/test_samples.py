import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phaseless import PhaselessError, Waveform
from waveforms import load_waveform, save_waveform


@given(
    st.lists(
        st.tuples(st.floats(0.2, 2), st.floats(0.1, 10), st.booleans()), min_size=1, max_size=6
    ),
    st.sampled_from([0.0, 0.33, 2.0]),
    st.sampled_from([10_000, 20_000, 44_100]),
)
def test_samples_keep_the_charge_the_bound_and_the_dead_time(tmp_path, pulses, wait_ms, rate_hz):
    lengths, heights, flipped = np.transpose(pulses)
    waveform = Waveform(wait_ms + np.cumsum([0, *lengths]), heights * (1 - 2 * flipped))
    save_waveform(waveform, tmp_path / "w.csv", rate_hz=rate_hz)
    read = load_waveform(tmp_path / "w.csv")
    assert read.net_charge == pytest.approx(waveform.net_charge, abs=1e-5)
    assert read.peak <= waveform.peak
    assert -1e-9 <= wait_ms - read.dead_time_ms < 1000 / rate_hz


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (b"time_ms,current\n0,0\n1,2.5\n2,-2.5\n3,0\n", {}),
        (b"1,2.5\n2,-2.5\n", {}),
        ("Time (s);I (µA/cm²)\r\n0,001;2,5\r\n0,002;-2,5\r\n".encode("cp1252"), {}),
        ("current\tt (µs)\n2.5\t1000\n-2.5\t2000\n".encode("utf-16"), {}),
        (b",time_ms,current\n0,1,2.5\n1,2,-2.5\n", {}),
        (b"0\n2.5\n-2.5\n", {"rate_hz": 1000}),
        (b"time_ms,current (pA)\n1,250\n2,-250\n", {"scale": 0.01}),
    ],
)
def test_tables_as_people_save_them(tmp_path, content, options):
    (tmp_path / "w.csv").write_bytes(content)
    waveform = load_waveform(tmp_path / "w.csv", **options)
    assert waveform.edges_ms == pytest.approx([1, 2, 3])
    assert waveform.current == pytest.approx([2.5, -2.5])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1\n2\n", "--rate"),
        ("time_ms,current (pA)\n1,250\n2,0\n", "--scale"),
        ("time_ms,current\n1,1\n1,2\n", "row 2 does not ascend"),
        ("time_ms,current\n1,1\n2,\n3,1\n", "row 2 has an empty cell"),
        ("time_ms,current\n-1,1\n2,0\n", "from 0 to"),
        ("time_ms,current\n1,0\n2,0\n", "zero throughout"),
        ("time_ms,current\n1,1\n", "no duration"),
        ("1,2,3\n2,3,4\n", "which columns"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, cause):
    (tmp_path / "w.csv").write_text(text)
    with pytest.raises(PhaselessError, match=cause):
        load_waveform(tmp_path / "w.csv")


@pytest.mark.parametrize(
    ("name", "rate", "cause"),
    [("w.csv", 0, "out of range"), ("w.csv", "nan", "out of range"), ("w.json", 1000, ".csv")],
)
def test_bad_rates_write_nothing(cli, tmp_path, name, rate, cause):
    assert cause in cli.refusal(
        "bank", "export", "min-time", "--out", tmp_path / name, "--rate", rate
    )
    assert not (tmp_path / name).exists()
