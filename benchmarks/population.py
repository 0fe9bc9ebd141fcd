"""The population simulator: beside Brian 2, in many small runs, on two cores, and at a million.

python -m benchmarks.population BRIAN_PYTHON
"""

import json
import os
import subprocess
import sys
import time
from operator import itemgetter

import numpy as np

from benchmarks.harness import COMMAND, ROOT, report, settings
from phaseless import ReducedHH, load_scenario, simulate
from phaseless.support.jit import VECTOR_LANES
from phaseless.tissue.population import Population
from waveforms import Bank

STEP_MS = 0.01
AVX_512 = VECTOR_LANES > 8
TIMES_BRIAN = 30 if AVX_512 else 15


def timed(neurons, steps, threads=1, clock=time.perf_counter):
    """Neuron-steps a second, the collection of spikes included, and the mean voltage."""
    population = Population(ReducedHH(), neurons, coupling=0.1, noise=2**0.5, threads=threads)
    population.advance(np.zeros((0, 1)))
    began = clock()
    voltage = population.advance(np.zeros((steps, 1)))[:, 0]
    population.take_spikes()
    return neurons * steps / (clock() - began), voltage


def best(cases, repeats=4):
    """The cases take turns, so that a noisy machine treats them alike."""
    rounds = [[timed(*case) for case in cases] for _ in range(repeats)]
    return [max(runs, key=itemgetter(0)) for runs in zip(*rounds, strict=True)]


def rhythm(voltage):
    """The ripple and the period of the mean voltage after the first 20 ms."""
    voltage = np.asarray(voltage)[2000:]
    rises = np.flatnonzero((voltage[:-1] < -30) & (voltage[1:] >= -30))
    return np.array([voltage[rises[0] : rises[-1]].std(), np.diff(rises).mean() * STEP_MS])


def beside_brian(python):
    neurons, steps, script = 10_000, 8000, ROOT / "benchmarks" / "peers" / "brian_population.py"
    results = []
    for precision in ("float64", "float32"):
        command = [python, script, *map(str, (neurons, steps * STEP_MS, 2, precision))]
        peer = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        # Our runs are short enough to fall in a quiet moment, so their median meets Brian's best.
        ours, voltage = sorted((timed(neurons, steps) for _ in range(9)), key=itemgetter(0))[4]
        theirs = neurons * steps / peer["seconds"]
        apart = np.abs(rhythm(voltage) / rhythm(peer["mean_voltage"]) - 1).max()
        figure = (
            f"{ours / theirs:.1f} times ({ours / 1e6:.0f} against {theirs / 1e6:.1f} million "
            f"neuron-steps/s); ripple and period within {apart:.1%}"
        )
        met = ours >= TIMES_BRIAN * theirs and apart < 0.05
        what = f"N = 10,000 beside Brian 2 in {precision}"
        results.append(report(what, figure, f"{TIMES_BRIAN} times", met))
    return results


def small_runs(seeds=32, clock=time.thread_time):
    """Whole closed-loop runs of the standard scenario, each followed by the large kernel.

    Both are timed in processor time.
    """
    scenario = load_scenario(ROOT / "examples" / "standard.toml")
    waveforms, steps = Bank().for_scenario(scenario), round(scenario.duration_ms / STEP_MS)

    def run(seed):
        seeded = scenario.model_copy(update={"seed": seed})
        return simulate(seeded, waveforms, traces=False).order

    backwards = [run(seed) for seed in reversed(range(seeds))]
    orders, whole, bare = [], [], []
    for seed in range(seeds):
        began = clock()
        orders.append(run(seed))
        speed = 100 * steps / (clock() - began)
        large = timed(10_000, steps // 100, clock=clock)[0]
        whole.append(speed / large)
        bare.append(timed(100, steps, clock=clock)[0] / large)
    same, share = orders == backwards[::-1], np.median(whole)
    figure = (
        f"{share:.0%} of the speed of 10,000 for each neuron-step, the kernel alone "
        f"{np.median(bare):.0%}; order {np.mean(orders):.2f} against the reference's 0.59; "
        f"results in another sequence {'identical' if same else 'DIFFER'}"
    )
    met = share >= 0.8 and same and abs(np.mean(orders) - 0.59) < 0.06
    return report("Runs of N = 100", figure, "80%", met)


def peak_memory_mb(duration_ms):
    options = settings(source__neurons=1_000_000, duration_ms=duration_ms, measure_ms="[0, 1]")
    options += settings(source__threads=2)
    process = subprocess.Popen(
        [*COMMAND, "run", ROOT / "examples" / "standard.toml", *options], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_maxrss / 1000


def scaling():
    cases = [(100_000, 1200), (100_000, 1200, 2), (1_000_000, 1200)]
    (one, alone), (two, shared), (million, _) = best(cases)
    same = np.array_equal(alone, shared)
    short, long = peak_memory_mb(60), peak_memory_mb(180)
    return [
        report(
            "N = 100,000 on two cores",
            f"{two / one:.2f} times one core; results {'identical' if same else 'DIFFER'}",
            "1.7 times",
            two >= 1.7 * one and same,
        ),
        report(
            "N = 1,000,000",
            f"{one / million:.2f} times the time per neuron of 100,000; "
            f"{short:.0f} MB for 60 ms and {long:.0f} MB for 180 ms",
            "1.3 times, under 500 MB, no growth",
            one <= 1.3 * million and long < 500 and long < 1.05 * short,
        ),
    ]


if __name__ == "__main__":
    peer = beside_brian(sys.argv[1]) if sys.argv[1:] else []
    sys.exit(not all([*peer, small_runs(), *scaling()]))
