import csv
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from phaseless import load_scenario

SMALL = """
duration_ms = 200
measure_ms = [70, 170]

[source]
neurons = 32
coupling = 0.1
noise = 1.41421356
step_ms = 0.025

[control]
waveform = "tuned"
start_ms = 20

[sampling]
rate_hz = 20000
"""


@pytest.fixture(scope="session")
def small_file(tmp_path_factory):
    """The standard scenario, cut down so that a run takes a few milliseconds."""
    path = tmp_path_factory.mktemp("scenario") / "small.toml"
    path.write_text(SMALL)
    return path


@pytest.fixture(scope="session")
def small(small_file):
    return load_scenario(small_file)


@pytest.fixture(scope="session")
def rows():
    def read(path):
        lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
        return list(csv.DictReader(lines))

    return read


@pytest.fixture(scope="session")
def until():
    def wait(condition):
        deadline = time.monotonic() + 200
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    return wait


@pytest.fixture(scope="module")
def launch():
    """Starts `python -m ...`; what is still running afterwards is killed."""
    started = []

    def start(*arguments, **options):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        started.append(
            psutil.Popen([sys.executable, "-m", *map(str, arguments)], **quiet | options)
        )
        return started[-1]

    yield start
    for process in started:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()
