import json

import numpy as np
import pytest


@pytest.fixture(scope="session")
def expected(recordings):
    return json.loads((recordings / "expected.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="session")
def field_potential(recordings):
    return next(recordings.glob("*.vhdr"))


@pytest.fixture(scope="session")
def cell():
    """Times in ms and voltages in mV at 10 kHz, with spikes at 30, 75 and 140 ms."""
    times = np.arange(2000) / 10
    spikes = sum(95 * np.exp(-(((times - peak) / 0.6) ** 2)) for peak in (30, 75, 140))
    return times, np.round(-65.5 + spikes + 0.3 * np.sin(times), 2)
