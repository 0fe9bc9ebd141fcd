"""Real processes and a real dask cluster on loopback, with some of them killed."""

import json
import logging
import multiprocessing
import os
import shutil
import signal
import socket
import subprocess
from types import SimpleNamespace

import psutil
import pytest

from phaseless import PhaselessError, load_scenario
from waveforms.studies import executor
from waveforms.studies.executor import Executor
from waveforms.studies.sweeps import sweep
from waveforms.studies.trial import Trial, measure
from waveforms.tuning.tuner import tune

GRID, SEEDS = {"source.coupling": [0.05, 0.1]}, 60


@pytest.fixture(scope="module")
def expected(small, tmp_path_factory):
    out = tmp_path_factory.mktemp("serial") / "grid.csv"
    sweep(small, GRID, seeds=SEEDS, out=out)
    return out.read_text()


def once_under_way(action):
    """A progress function that does something once, after a tenth of the runs."""
    pending = [action]
    return lambda share: share > 0.1 and pending and pending.pop()()


@pytest.mark.slow
def test_a_killed_local_worker_changes_nothing(small, expected, tmp_path, caplog):
    before = set(multiprocessing.active_children())
    kill = once_under_way(lambda: (set(multiprocessing.active_children()) - before).pop().kill())
    with caplog.at_level(logging.WARNING, "phaseless"):
        sweep(small, GRID, seeds=SEEDS, out=tmp_path / "grid.csv", workers=2, progress=kill)
    assert "A worker died" in caplog.text
    assert (tmp_path / "grid.csv").read_text() == expected
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
@pytest.mark.parametrize("ctrl_c", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_an_ended_sweep_keeps_its_runs_and_leaves_no_process(
    small, small_file, expected, tmp_path, launch, rows, until, ctrl_c
):
    out = tmp_path / "grid.csv"
    command = launch(
        *("service.cli", "sweep", small_file, "--vary", "source.coupling=0.05,0.1"),
        *("--seeds", SEEDS, "--out", out, "--workers", 2),
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    until(lambda: len(rows(out)) >= 4)
    workers = command.children()
    if ctrl_c:
        os.killpg(command.pid, signal.SIGINT)
    else:
        command.kill()
    said = command.communicate()[1].decode()
    until(lambda: all(map(has_ended, workers)))
    if ctrl_c:
        assert command.returncode == 130
        assert "the same command resumes" in said
        assert "Traceback" not in said
    kept = len(rows(out))
    assert 4 <= kept < 2 * SEEDS
    assert sweep(small, GRID, seeds=SEEDS, out=out).reused == kept
    assert out.read_text() == expected


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_cluster_gives_the_same_results_whatever_dies(
    small, expected, examples, tmp_path, cluster, rows
):
    address = cluster.address
    there, here = tune(small, runs=100, scheduler=address), tune(small, runs=100)
    assert there.to_document() == here.to_document()

    # The workers cannot see the model's file, as on another machine.
    for name in ("morris_lecar.py", "morris-lecar.toml"):
        shutil.copy(examples / name, tmp_path)
    own = load_scenario(tmp_path / "morris-lecar.toml").with_fields({"control": None})
    trial = Trial.of(own.with_fields({"source.neurons": 8}))
    local = measure(trial)
    (tmp_path / "morris_lecar.py").unlink()
    with Executor(scheduler=address) as workers:
        assert list(workers.run([trial])) == [(0, local)]
    assert local.order is not None

    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    kill = once_under_way(cluster.workers[0].kill)
    sweep(small, GRID, seeds=SEEDS, out=first, scheduler=address, progress=kill)
    assert cluster.workers[0].poll() is not None
    assert first.read_text() == expected

    kill = once_under_way(cluster.scheduler.kill)
    with pytest.raises(PhaselessError, match=r"the cluster at .* failed"):
        sweep(small, GRID, seeds=SEEDS, out=second, scheduler=address, progress=kill)
    kept = len(rows(second))
    assert sweep(small, GRID, seeds=SEEDS, out=second).reused == kept > 12
    assert second.read_text() == expected


@pytest.fixture
def cluster(launch, until, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    card = tmp_path / "scheduler.json"
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    private += ["--scheduler-file", card]
    scheduler = launch("dask", "scheduler", "--port", 0, *private)
    own = ["--no-nanny", "--nthreads", 2, "--local-directory", tmp_path]
    workers = [launch("dask", "worker", *own, *private) for _ in range(2)]
    until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
    address = json.loads(card.read_text())["address"]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=200)
    monkeypatch.setattr(executor, "CONNECT_SECONDS", 3)
    return SimpleNamespace(address=address, scheduler=scheduler, workers=workers)


def test_an_absent_scheduler_is_refused(cli, small_file, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executor, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        said = cli.refusal("sweep", small_file, "--out", tmp_path / "x.csv", "--scheduler", address)
    assert "cannot reach a dask scheduler" in said
