import tracemalloc

import numpy as np
import pytest

SPIKES = [(0, 0.03), (0, 0.075), (0, 0.14)]


@pytest.fixture
def save(tmp_path):
    def write(header, *columns, fmt="%.10g"):
        path = tmp_path / "trace.csv"
        np.savetxt(path, np.column_stack(columns), fmt, ",", header=header, comments="")
        return path

    return write


@pytest.fixture
def events(cli):
    def detect(*arguments):
        found = cli.json("detect", *arguments)["events"]
        return [(event["sweep"], round(event["time_s"], 4)) for event in found]

    return detect


@pytest.mark.parametrize(
    ("header", "per_ms", "per_mv"),
    [
        ("Time (s),Vm (V)", 1e-3, 1e-3),
        ("time_us,voltage_uV", 1e3, 1e3),
        ("t [msec],Potential [millivolts]", 1, 1),
        ("t,V", 1, 1),
        ("", 1e-3, 1e-3),
        ("", 1e3, 1e3),
    ],
)
def test_units_come_from_the_header_or_the_values(save, events, cell, header, per_ms, per_mv):
    assert events(save(header, (cell[0] + 700) * per_ms, cell[1] * per_mv)) == SPIKES


def test_the_cell_is_found_among_other_columns_and_named(cli, save, events, cell):
    times, voltage = cell
    path = save(",I (pA),Vm,TTL (V),Time", times * 10, voltage * 2, voltage, times > 50, times)
    assert events(path) == events(path, "--channel", "vm") == events(path, "--channel", 1) == SPIKES
    assert 'channel 1 "Vm"' in cli.run("detect", path)[2]
    assert "only current in pA" in cli.refusal("detect", path, "--channel", "I")
    assert '0 "I (pA)", 1 "Vm", 2 "TTL (V)"' in cli.refusal("detect", path, "--channel", 7)


def test_two_cells_need_a_choice(cli, save, cell):
    assert '--channel NAME: 0 "a", 1 "b"' in cli.refusal("detect", save("t,a,b", *cell, cell[1]))


def test_sweeps_lie_side_by_side_or_one_below_another(save, events, cell):
    times, voltage = cell
    both = [*SPIKES, (1, 0.0599), (1, 0.1249), (1, 0.1699)]
    assert events(save("ms,Sweep 1 (mV),Sweep 2 (mV)", times, voltage, voltage[::-1])) == both
    stacked = np.repeat([0, 1], len(times)), np.tile(times, 2), np.append(voltage, voltage[::-1])
    assert events(save("sweep,time,vm", *stacked)) == both


def test_what_is_not_stated_is_asked_for(cli, save, events, cell):
    times, voltage = cell
    for columns, option in [
        ([voltage], ["--rate", 10_000]),
        ([np.arange(len(times)), voltage], ["--rate", 10_000]),
        ([times, (voltage + 65) / 1000], ["--unit", "V"]),
    ]:
        path = save("", *columns)
        assert option[0] in cli.refusal("detect", path)
        assert events(path, *option) == SPIKES


def test_times_that_suit_two_units_are_asked_about(cli, save, cell):
    path = save("t,field (uV)", cell[0] / 20, np.sin(cell[0]))
    assert "200 Hz in seconds, or 200000 Hz in milliseconds" in cli.refusal("detect", path)
    assert cli.json("detect", path, "--time-unit", "s")["rate_hz"] == 200


def test_a_decimal_comma_in_doubt_is_asked_for(cli, events, cell, tmp_path):
    path = tmp_path / "trace.txt"
    path.write_text("\n".join(f"{v:.1f}".replace(".", ",") for v in cell[1]))
    assert "--decimal ," in cli.refusal("detect", path, "--rate", 10_000)
    assert events(path, "--rate", 10_000, "--decimal", ",") == SPIKES


def test_gaps_are_refused_unless_allowed_and_times_after_them_stay_true(cli, save, events, cell):
    times, voltage = cell
    kept = (times < 70) | (times > 90)
    for columns in (times[kept], voltage[kept]), (times, np.where(kept, voltage, np.nan)):
        path = save("ms,mV", *columns)
        for given in [], ["--rate", 10_000]:
            message = cli.refusal("detect", path, *given)
            assert "has a gap" in message
            assert "--allow-gaps" in message
        assert events(path, "--allow-gaps") == SPIKES[::2]


def test_uneven_times_are_refused_unless_a_rate_is_given(cli, save, events, cell):
    times, voltage = cell
    for kept in (
        (voltage > -60) | (np.random.default_rng(3).random(len(times)) < 0.3),
        ((times < 100) | (np.arange(len(times)) % 2 == 0)),
    ):
        path = save("ms,mV", times[kept], voltage[kept])
        message = cli.refusal("detect", path)
        assert "uneven times" in message
        assert "--rate" in message
        assert events(path, "--rate", 10_000) == SPIKES


def test_times_that_drift_or_go_back_are_refused(cli, save, cell):
    times, voltage = cell
    assert "drifted" in cli.refusal("detect", save("ms,mV", times + times**2 / 2000, voltage))
    swapped = times.copy()
    swapped[[500, 501]] = times[[501, 500]]
    assert "go back" in cli.refusal("detect", save("ms,mV", swapped, voltage), "--rate", 10_000)


def test_rounded_times_give_the_true_rate(cli, save, cell):
    path = save("ms,mV", np.arange(2000) / 30, cell[1], fmt="%.2f")
    assert cli.json("detect", path)["rate_hz"] == 30_000


@pytest.mark.parametrize("options", [[], ["--rate", 10_000]])
def test_a_file_of_many_blocks_keeps_its_times(save, events, cell, options):
    path = save("s,mV", np.arange(80_000) / 10_000, np.tile(cell[1], 40), fmt="%.9f")
    assert path.stat().st_size > 1.5 * 2**20
    every = [(0, round(0.2 * k + time, 4)) for k in range(40) for _, time in SPIKES]
    assert events(path, *options) == every


def test_a_long_file_is_read_in_bounded_memory(cli, cell, tmp_path):
    path = tmp_path / "long.npy"
    np.save(path, np.pad(cell[1], (0, 6_000_000), "edge"))
    cli("detect", path, "--rate", 10_000)  # imports and compilation are not the file's memory
    tracemalloc.start()
    count = cli.json("detect", path, "--rate", 10_000)["count"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 3
    assert peak < path.stat().st_size / 3
