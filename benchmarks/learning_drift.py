"""The learner as a policy beside `tuned`, while coupling drifts; and its work after each event."""

import gc
import sys
import time

import numpy as np

from benchmarks.harness import ROOT, report
from phaseless import load_scenario
from phaseless.device.rig import Rig
from waveforms import Bank

WINDOW_S = 20
HOLDS = 1.05


def follow(scenario):
    """The ripple and the energy a second in each window, the policy, and its times in ms."""
    rig = Rig(scenario.build_tissue(), scenario.limits)
    rig.controller = scenario.build_controller(rig.dac, 1, Bank().for_scenario(scenario))
    policy, times, rows = rig.controller.policy, [], []
    catch_up = policy.catch_up

    def timed():
        began = time.thread_time()
        catch_up()
        times.append(1000 * (time.thread_time() - began))

    policy.catch_up = timed
    gc.freeze()  # as the live loop does
    for window in range(1, int(scenario.duration_ms / 1000 / WINDOW_S) + 1):
        blocks = []
        while rig.player.now < window * WINDOW_S * rig.dac.rate_hz:
            blocks.append(rig.advance(120))
        rig.tissue.take_spikes()
        voltage = np.concatenate([block.voltage for block in blocks]) * rig.adc_step_mv
        current = np.concatenate([block.current for block in blocks]) * rig.dac.step
        rows.append((voltage.std(), 1000 * np.mean(current**2)))
    return *np.array(rows).T, policy, times


def main():
    scenario = load_scenario(ROOT / "examples" / "learn-drift.toml")
    ripple, energy, learner, times = follow(scenario)
    fixed = follow(scenario.patched({"control": {"policy": "fixed", "waveform": "tuned"}}))
    level = learner.progress["target"]
    print("ends at (s)  coupling  learner: ripple, energy/s   tuned: ripple, energy/s")
    course = np.array(scenario.source.coupling_course).T
    for k, row in enumerate(zip(ripple, energy, *fixed[:2], strict=True)):
        ends_s = (k + 1) * WINDOW_S
        coupling = np.interp(1000 * ends_s, *course)
        print("{:11}  {:8.3f}  {:15.1f} {:9.0f}  {:14.1f} {:9.0f}".format(ends_s, coupling, *row))
    worst, late = ripple[1:].max(), np.percentile(times, 99)
    held = f"{worst:.1f} mV; tuned {fixed[0][1:].max():.1f}"
    spent = f"{energy[-1]:.0f}, from {energy[1:].max():.0f}"
    print(f"work after an event: {np.median(times):.2f} ms, p99 {late:.2f}, most {max(times):.2f}")
    return [
        report("worst ripple", held, f"{HOLDS} × {level:.1f}", worst <= HOLDS * level),
        report("energy/s at the end", spent, "under half", energy[-1] < energy[1:].max() / 2),
    ]


if __name__ == "__main__":
    sys.exit(not all(main()))
