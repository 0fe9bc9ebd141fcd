"""Learning on hidden tissue: the host's scenario names no model, and it gets only the signal.

It runs in the batch simulator's rig, or with --wired through the emulator on a simulated clock.
Each result is then scored in the batch simulator, on seeds that no learning run has.
"""

import argparse
import sys
import time
from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.harness import ROOT, report
from benchmarks.virtual_rig import VirtualRig
from phaseless import Scenario, Tissue, Waveform, load_scenario, simulate
from phaseless.learning.entry import bank_entry
from phaseless.simulation.learning import run_learner
from service.learning import with_learner

FIRST_SCORING_SEED = 10_000
STANDARD = load_scenario(ROOT / "examples" / "standard.toml").patched({"control": None})
MORRIS_LECAR = load_scenario(ROOT / "examples" / "morris-lecar.toml").patched({"control": None})
GANGLIA = load_scenario(ROOT / "examples" / "learn-beta.toml")
PHASE_LOCKED = load_scenario(ROOT / "examples" / "dbs-phase-locked.toml").with_fields(
    {"duration_ms": GANGLIA.duration_ms, "measure_ms": GANGLIA.measure_ms}
)
FIFTH = {"beta_power": 0.2}  # what the best swept phase leaves
COUPLED = STANDARD.with_fields({"source.coupling": 0.125, "source.noise": 1.25})
MIXED = STANDARD.with_fields(
    {"source.bias_spread": 1, "source.coupling_spread": 0.2, "source.share_spread": 0.2}
)


@dataclass(frozen=True)
class Row:
    """`bounds` are on the means of figures, and `shares` on their ratios to no control."""

    tissue: Scenario
    seconds: float
    share: float = 0.5
    bounds: dict = field(default_factory=dict)
    shares: dict = field(default_factory=dict)
    fields: dict = field(default_factory=dict)
    output_delay_ms: float = 0.0
    start_ms: float = 20.0
    frame_ms: float = 1.5
    seeds: int = 32
    rival: Scenario | None = None
    wired: bool = False


ROWS = {
    "standard": Row(STANDARD, 60, bounds={"ripple_mv": 11, "energy": 200}),
    "standard-20": Row(STANDARD, 20, bounds={"ripple_mv": 11, "energy": 200}),
    **{
        name: Row(COUPLED.with_fields(fields), 120, 0.55, {"ripple_mv": 12, "energy": 500})
        for name, fields in (
            ("coupled", {}),
            ("coupled-100khz", {"sampling.rate_hz": 100_000}),
            ("coupled-peak", {"detector.peak_drop_mv": 2}),
        )
    },
    "output-delay": Row(STANDARD, 120, bounds={"ripple_mv": 11, "energy": 250}, output_delay_ms=1),
    "link-delay": Row(
        STANDARD,
        120,
        bounds={"ripple_mv": 11, "energy": 250},
        fields={"emulator.delay_ms": 1},
        frame_ms=1,
        wired=True,
    ),
    "mixed": Row(MIXED, 120, shares={"ripple_mv": 0.5}),
    "mixed-lower": Row(
        MIXED.with_fields({"detector.threshold_mv": -40}), 120, shares={"ripple_mv": 0.5}
    ),
    "morris-lecar": Row(
        MORRIS_LECAR.with_fields({"duration_ms": 6000, "measure_ms": [1000, 6000]}),
        120,
        shares={"ripple_mv": 0.5},
        fields={"sampling.rate_hz": 10_000},
        start_ms=200,
        seeds=16,
    ),
    "basal-ganglia": Row(GANGLIA, 120, 0.2, shares=FIFTH, seeds=6, rival=PHASE_LOCKED),
}


class Delayed(Tissue):
    """Tissue that gets its current late, of which the device's reports say nothing."""

    def __init__(self, tissue, delay_ms):
        self.tissue, self.rate_hz, self.range_mv = tissue, tissue.rate_hz, tissue.range_mv
        self.on_its_way = np.zeros((round(delay_ms * tissue.rate_hz / 1000), 1))

    def advance(self, current):
        queue = np.concatenate([self.on_its_way, current])
        self.on_its_way = queue[len(current) :]
        return self.tissue.advance(queue[: len(current)])

    def save(self):
        return self.tissue.save(), self.on_its_way

    def restore(self, saved):
        self.tissue.restore(saved[0])
        self.on_its_way = saved[1]

    def take_spikes(self):
        return self.tissue.take_spikes()


def learn(row, seed):
    """The learner's progress after one unbroken run."""
    hidden = row.tissue.with_fields({"seed": seed} | row.fields)
    host = row.tissue.patched({"source": {"kind": "device"}, "link": {"frame_ms": row.frame_ms}})
    host = with_learner(host, {"seconds": row.seconds, "share": row.share})
    learner = (wired if row.wired else direct)(row, host.with_fields({"seed": seed}), hidden)
    learner.finish()
    return learner.progress


def direct(row, host, hidden):
    tissue = hidden.build_tissue(live=True)
    tissue = Delayed(tissue, row.output_delay_ms) if row.output_delay_ms else tissue
    return run_learner(host, tissue=tissue)


def wired(row, host, hidden):
    rig = VirtualRig(host, device_scenario=hidden)
    board = rig.device.board
    board.on_block = None
    if row.output_delay_ms:
        board.rig.tissue = Delayed(board.rig.tissue, row.output_delay_ms)
    rig.session.start()
    learner = rig.session.run.controller.policy
    while learner.elapsed_s < row.seconds:
        if rig.session.fault:
            raise rig.session.fault
        rig.run(min(0.1, row.seconds - learner.elapsed_s + 1e-3))
        rig.records.clear()
    rig.session.close()
    return learner


def score(row, waveform):
    """The means of the figures over fresh seeds."""
    scenario = row.tissue.patched({"control": None})
    if waveform:
        scenario = scenario.patched({"control": {"waveform": "given", "start_ms": row.start_ms}})
        waveform = Waveform(waveform.edges_ms + row.output_delay_ms, waveform.current)
    return mean_figures(row, scenario, waveform)


def mean_figures(row, scenario, waveform=None):
    seeds = range(FIRST_SCORING_SEED, FIRST_SCORING_SEED + row.seeds)
    runs = [
        simulate(scenario.with_fields({"seed": seed}), waveform or (), traces=False).summary()
        for seed in seeds
    ]
    keys = dict.fromkeys(["ripple_mv", "order", "energy", "stimuli", *row.shares])
    return {key: np.mean([run[key] or 0 for run in runs]) for key in keys}


def told(figures):
    return ", ".join(f"{key} {value:.4g}" for key, value in figures.items())


def run_row(name, row, runs, first_seed=800):
    alone = score(row, None) if row.shares else {}
    bounds = row.bounds | {key: share * alone[key] for key, share in row.shares.items()}
    results = []
    if row.rival:
        print(f"  no control: {told(alone)}\n  rival: {told(mean_figures(row, row.rival))}")
    for seed in range(first_seed, first_seed + runs):
        began = time.process_time()
        progress = learn(row, seed)
        results.append(figures := score(row, bank_entry(progress, {})))
        print(
            f"  {name} {seed}: {told(figures)}; {progress['verdict']}, "
            f"{progress['trials']} trials, {progress['skipped']} skipped, "
            f"{time.process_time() - began:.0f} s",
            flush=True,
        )
    met = sum(all(each[key] <= bound for key, bound in bounds.items()) for each in results)
    medians = ", ".join(f"{key} {np.median([r[key] for r in results]):.4g}" for key in results[0])
    wanted = ", ".join(f"{key} ≤ {bound:.4g}" for key, bound in bounds.items())
    figure = f"{met} of {runs} runs; medians {medians}"
    return report(f"{name}, {row.seconds:g} s", figure, f"{wanted} in 8 of 10", met >= 0.8 * runs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"by default all: {', '.join(ROWS)}")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--seed", type=int, default=800, help="that of the first run")
    parser.add_argument("--wired", action="store_true", help="through the emulator and protocol")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"{unknown.pop()} is not one of {', '.join(ROWS)}")
    rows = {name: ROWS[name] for name in options.rows or ROWS}
    outcomes = [
        run_row(name, replace(row, wired=row.wired or options.wired), options.runs, options.seed)
        for name, row in rows.items()
    ]
    sys.exit(not all(outcomes))
