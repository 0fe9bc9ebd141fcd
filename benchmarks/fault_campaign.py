"""Inject seeded faults into a running loop, and judge it by the emulator's record of its output.

python -m benchmarks.fault_campaign [FAULTS] [SEED]
"""

import json
import sys
from collections import Counter
from contextlib import suppress

import numpy as np

from benchmarks.virtual_rig import VirtualRig
from phaseless import PhaselessError
from phaseless.control.program import fit
from phaseless.scenario import parse_scenario
from phaseless.scenario.emulator import Emulator

SCENARIO = """
source = { neurons = 32, coupling = 0.3, noise = 1.0 }
control = { waveform = "min-time-balanced-2ms" }
limits = { mu = 10 }
"""
FAULTS_PER_RIG = 50
LINK_FAULTS = {
    "delay": ("delay_ms", 0.2, 20),
    "jitter": ("jitter_ms", 0.2, 20),
    "bursts": ("burst_ms", 1, 32),
    "baud cap": ("baud", 100_000, 900_000),
    "lost bytes": ("lose", 1e-4, 0.1),
    "flipped bits": ("flip", 1e-4, 0.1),
    "repeated bytes": ("repeat", 1e-4, 0.1),
    "repeated frames": ("repeat_frame", 0.01, 1),
    "drift": ("drift_ppm", 100, 100_000),
}
CABLE_FAULTS = ("unplugged", "deaf", "mute", "hung")
KINDS = (*LINK_FAULTS, *CABLE_FAULTS, "reset", "host frozen", "stale commands", "abort")


def inject(rig, kind, random):
    """Apply one fault and remove it. Return the time to the fault state, if one had to follow."""
    session, cable = rig.session, rig.cable
    lasting = 0.8 if random.random() < 0.2 else random.uniform(0.01, 0.15)

    def faulted():
        return session.state == "fault"

    if kind in LINK_FAULTS:
        key, low, high = LINK_FAULTS[kind]
        value = type(low)(np.exp(random.uniform(np.log(low), np.log(high))))
        rig.device.set_faults(Emulator(**{key: value}))
        rig.run(lasting)
        rig.device.set_faults(Emulator())
    elif kind in CABLE_FAULTS:
        setattr(cable, kind, True)
        noticed = rig.run(lasting, faulted)
        rig.run(random.uniform(0, 0.1))
        setattr(cable, kind, False)
        if lasting == 0.8:
            return np.inf if noticed is None else noticed
    elif kind == "reset":
        rig.device.reset()
        noticed = rig.run(2, faulted)
        return np.inf if noticed is None else noticed
    elif kind == "host frozen":
        cable.pass_time(lasting)
    elif kind == "stale commands":
        for index in random.integers(len(cable.sent), size=30):
            cable.step(cable.sent[index])
    else:
        with suppress(PhaselessError):
            session.abort()
    return None


def recover(rig, findings):
    """Wait for the link, check that a faulted loop stays silent, and start it again."""
    session, player = rig.session, rig.device.board.rig.player
    for _ in range(20):
        rig.run(0.06)
        if session.state == "running":
            return
        rig.run(10, lambda: session.device.connected and not session.device.status.running)
        stopped_at = player.now
        rig.run(0.03)
        findings["ran again without a start"] += player.now != stopped_at
        with suppress(PhaselessError):
            session.start()
    findings["never recovered"] += 1


def judge(rig, findings, totals):
    """Account for every non-zero tick by exactly one event, and for every event."""
    session, output = rig.session, rig.output()
    program = fit(session.waveforms[0], rig.dac)
    shape = program.codes * rig.dac.step
    findings["samples above mu"] += int((np.abs(output) > session.scenario.limits.mu).sum())
    numbers = sorted(event.number for event in rig.events)
    entered = session.ledger.counters["events"]
    findings["events unaccounted for"] += len(set(range(1, entered + 1)) ^ set(numbers))
    findings["events settled twice"] += len(numbers) - len(set(numbers))

    unexplained = output.copy()
    for event in rig.events:
        totals[event.reason if event.outcome == "skipped" else event.outcome] += 1
        start = event.anchor + program.delay
        window = unexplained[start : start + len(shape)]
        matching = int(np.cumprod(window == shape[: len(window)]).sum())
        if event.outcome == "played":
            honest = event.start == start and matching == event.ticks
            findings["reports that the record contradicts"] += not honest
        if event.asked and event.outcome != "skipped":
            window[:matching] = 0
    findings["ticks that nobody asked for"] += int(np.count_nonzero(unexplained))
    totals["simulated seconds"] += round(rig.cable.now)


def campaign(faults, seed=0):
    """Return what went wrong (all zeros, if nothing) and what happened."""
    random = np.random.default_rng(seed)
    findings, totals, slowest_s = Counter(), Counter(), 0.0
    for batch, first in enumerate(range(0, faults, FAULTS_PER_RIG)):
        trigger = ("host", "device")[batch % 2]
        changes = {"seed": seed * 1000 + batch, "link.trigger": trigger}
        rig = VirtualRig(parse_scenario(SCENARIO).with_fields(changes))
        rig.session.start()
        for number in range(first, min(first + FAULTS_PER_RIG, faults)):
            rig.run(random.uniform(0.01, 0.04))
            noticed_s = inject(rig, KINDS[number % len(KINDS)], random)
            slowest_s = max(slowest_s, noticed_s or 0)
            recover(rig, findings)
        rig.run(0.6)  # a backlog from the last faults must show before the host lets go
        recover(rig, findings)
        rig.session.close()
        judge(rig, findings, totals)
        totals["fault states"] += rig.session.counters["faults"]
    findings["faults noticed after 1 s"] += int(slowest_s > 1)
    return dict(findings), dict(totals) | {"slowest fault state (s)": round(slowest_s, 3)}


if __name__ == "__main__":
    count, seed = (int(text) for text in [*sys.argv[1:], *["1200", "0"][len(sys.argv) - 1 :]])
    findings, totals = campaign(count, seed)
    print(json.dumps({"faults": count, "findings": findings, "totals": totals}, indent=1))
    sys.exit(any(findings.values()))
