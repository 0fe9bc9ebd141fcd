"""Measuring a cell's PRC from its spikes and the probes that it was given, and nothing else."""

import numpy as np

from phaseless.errors import PhaselessError
from phaseless.prc.fit import Measurement, from_probes
from phaseless.scenario import Scenario
from phaseless.scenario.link import DEVICE_RATE_HZ
from phaseless.scenario.phase_controls import ProbeControl
from phaseless.simulation.result import Outcome
from phaseless.support.arrays import Floats

DEFAULT_MS = 20_000.0
MAX_MS = 1_800_000.0

_Probed = tuple[list[Outcome], Floats, float]  # the events, one channel's current, the sample rate


def measure_prc(
    scenario: Scenario,
    address: str | None = None,
    duration_ms: float | None = None,
    channel: int = 0,
) -> Measurement:
    """Probe the device at `address`, or the scenario's rig, or else its source in simulation.

    A scenario whose control is not the probe policy gets that policy's defaults.
    """
    if duration_ms is None:
        probing = isinstance(scenario.control, ProbeControl)
        duration_ms = (probing and scenario.duration_ms) or DEFAULT_MS
    if not 0 < duration_ms <= MAX_MS:
        raise PhaselessError(
            f"cannot measure for {duration_ms / 1000:g} s. Give a time above 0 and up to "
            f"{MAX_MS / 1000:g} s"
        )
    control = {"policy": "probe", "enabled": True}
    scenario = scenario.patched(
        {"duration_ms": duration_ms, "measure_ms": None, "control": control}
    )
    live = scenario.has_rig(address)
    events, current, rate_hz = (
        _on(address, scenario, channel) if live else _in_simulation(scenario, channel)
    )
    spikes = np.array([event.anchor for event in events if event.channel == channel], dtype=int)
    name = f"channel {channel} of {address or ('a rig' if live else 'a simulation')}"
    return from_probes(spikes, current, rate_hz, name[:200])


def _in_simulation(scenario: Scenario, channel: int) -> _Probed:
    from phaseless.simulation.batch import simulate

    if scenario.source.kind == "recording":
        raise PhaselessError(
            "a recording does not respond to stimulation, so it has no PRC to measure. "
            "Use a simulated source, or a cell behind --device"
        )
    rate_hz = scenario.sampling.rate_hz or DEVICE_RATE_HZ
    scenario = scenario.with_fields({"sampling.rate_hz": rate_hz})
    _require_channel(channel, scenario.build_tissue().channels)
    traces = simulate(scenario).traces
    assert traces is not None
    return traces.outcomes, traces.current[:, channel], rate_hz


def _on(address: str | None, scenario: Scenario, channel: int) -> _Probed:
    from service.drivers import make_link
    from service.loop import run_on_device

    if channel:  # ask the device now, not after minutes of probing
        brief = run_on_device(scenario, make_link(scenario, address), (), 1)
        _require_channel(channel, brief.device["channels"])
    run = run_on_device(scenario, make_link(scenario, address))
    current = np.concatenate([block.current[:, channel].copy() for block in run.signals()])
    return run.outcomes, current, run.rate_hz


def _require_channel(channel: int, channels: int) -> None:
    if not 0 <= channel < channels:
        raise PhaselessError(f"there is no channel {channel}. Choose from 0 to {channels - 1}")
