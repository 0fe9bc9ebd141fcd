import pytest


@pytest.fixture(scope="session")
def live(standard):
    """The standard scenario as a device runs it, with a balanced waveform that has a dead time."""
    return standard.with_fields(
        {
            "control.waveform": "min-time-balanced-2ms",
            "sampling.rate_hz": 20_000,
            "limits.allow_unbalanced": False,
        }
    )
