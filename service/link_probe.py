"""Measuring a link without stimulating: no waveform is ever loaded."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from phaseless.control.limits import Limits
from phaseless.device.protocol import messages as m
from phaseless.device.protocol import payloads
from phaseless.errors import PhaselessError
from phaseless.scenario.link import LinkSettings
from phaseless.support.arrays import Floats
from service.drivers import Link
from service.loop import setup
from service.loop.peer import Peer

_LATENCY_STEP_MS = 0.25
_STRETCHES = 10
_PING_S = 0.002


def probe(link: Link, seconds: float = 3.0, settings: LinkSettings | None = None) -> dict[str, Any]:
    """Identify a device, stream from it for a while, and name the dead time to design for."""
    settings = settings or LinkSettings()
    device = Peer(link, settings.watchdog_ms / 1000)
    frames: list[tuple[int, int, float]] = []
    trips: list[float] = []
    delays_ms: list[float] = []

    def wait(done: Callable[[], object], timeout_s: float = math.inf) -> None:
        deadline = link.clock() + timeout_s
        while not done() and link.clock() < deadline:
            device.pass_time(link.clock())
            device.keep_time()
            commands, device.outbox = device.outbox, []
            if commands:
                link.send(*commands)
            for reply in link.receive(_PING_S):
                device.pass_time(now := link.clock())
                if not device.connected:
                    device.meet(reply)
                elif isinstance(reply, m.Samples):
                    frames.append((reply.first, reply.length, now))
                    if link.sampled_at:  # each frame's first sample has waited longest
                        newest, taken_at = link.sampled_at
                        waited_ms = (newest - reply.first) * device.dac.tick_ms
                        delays_ms.append((now - taken_at) * 1000 + waited_ms)
                else:
                    device.take(reply)

    def ask(order: m.Order) -> None:
        device.ask(order)
        wait(lambda: not device.busy)

    link.open()
    try:
        device.greet()
        wait(lambda: device.connected)
        if device.lockstep:
            raise PhaselessError("this device runs in lockstep, so it has no timing to measure")
        # An earlier host's last waveform may still be playing.
        wait(lambda: device.informed and not device.status.running, 20)
        frames.clear()
        frame = setup.frame_samples(settings, device)
        ask(setup.configuration(settings, Limits(), device))
        ask(m.Start())
        damaged = link.damaged
        end = link.clock() + seconds
        while link.clock() < end and not (trips and device.status.cause):
            device.trips_s.clear()
            device.pass_time(link.clock())
            device.ping()
            wait(lambda: device.trips_s)
            trips.append(device.trips_s[-1] * 1000)
            wait(lambda: False, _PING_S)
        ask(m.Stop())
    finally:
        link.close()
    if len(frames) < 2 * _STRETCHES:
        raise PhaselessError(f"only {len(frames)} frames came. Probe for longer")

    identity = device.identity
    first, length, arrived = np.array(frames).T
    drift, drift_error, jitter_ms = _clock(np.divide(first + length, identity.rate_hz), arrived)
    # A filled gap is a long frame that nobody waited for.
    longest = np.median(length) if delays_ms else length.max(initial=frame)
    frame_ms = float(longest) * device.dac.tick_ms
    # A ping's trip already holds the wait that its answer shares with the samples.
    transit_ms = max(np.percentile(trips, 99), min(trips) + np.percentile(jitter_ms, 99))
    needed_ms = setup.RECOGNITION_MS + frame_ms + transit_ms
    lost = int(np.maximum(np.diff(first) - length[:-1], 0).sum())
    if delays_ms:  # time stamps show the steady delay too, and gaps, which are filled
        needed_ms = setup.RECOGNITION_MS + max(np.percentile(delays_ms, 99), transit_ms)
        lost += link.damaged - damaged
    return {
        "name": identity.name.decode(errors="replace"),
        "address": link.address,
        "protocol": identity.version,
        "rate_hz": identity.rate_hz,
        "channels": identity.channels,
        "max_current": identity.dac_step * identity.top_code,
        "can_arm": bool(identity.features & m.Feature.ARMS),
        "baud_needed": payloads.stream_baud(identity.rate_hz, identity.channels, frame),
        "frame_ms": frame_ms,
        "round_trip_ms": _spread(np.array(trips)),
        "delay_ms": _spread(np.array(delays_ms)) if delays_ms else None,
        "jitter_ms": _spread(jitter_ms),
        "drift_ppm": drift,
        "drift_error_ppm": drift_error,
        "lost_samples": lost,
        "damaged_frames": 0 if delays_ms else link.damaged,
        "latency_ms": math.ceil(needed_ms / _LATENCY_STEP_MS) * _LATENCY_STEP_MS,
        "warnings": list(link.warnings),
    }


def _clock(sampled_s: Floats, arrived_s: Floats) -> tuple[float, float, Floats]:
    """The drift and its standard error in ppm, and each frame's delay beyond the least in ms.

    Delay only ever adds, so the device's clock is the line through the earliest arrivals.
    """
    sampled_s, delay = sampled_s - sampled_s[0], arrived_s - arrived_s[0] - sampled_s + sampled_s[0]
    stretches = np.array_split(np.arange(len(delay)), _STRETCHES)
    earliest = [stretch[delay[stretch].argmin()] for stretch in stretches]
    line, covariance = np.polyfit(sampled_s[earliest], delay[earliest], 1, cov=True)
    beyond = delay - np.polyval(line, sampled_s)
    drift = 1 / (1 + line[0]) - 1
    return float(drift * 1e6), float(covariance[0, 0] ** 0.5 * 1e6), (beyond - beyond.min()) * 1000


def _spread(values: Floats) -> dict[str, float]:
    return dict(
        zip(("p50", "p99", "max"), np.percentile(values, [50, 99, 100]).tolist(), strict=True)
    )
