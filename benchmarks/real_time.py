"""Keeping up with the wall clock, and starting quickly.

python -m benchmarks.real_time
"""

import subprocess
import sys
import time

from benchmarks.harness import COMMAND, DEMO, live_loop, phaseless, report, settings, watch


def thousand_neurons():
    with live_loop(DEMO, *settings(source__neurons=1000, control__enabled="true")) as client:
        state, pace, shares = watch(client, 15)
    figure = f"{pace:.3f} times the wall clock, on {shares['emulator']:.2f} of a core"
    met = pace > 0.99 and not state["counters"]["lost_samples"]
    return report("The emulator with 1,000 neurons at a 0.01 ms step", figure, "real time", met)


def sixteen_channels():
    """Sixteen neurons, a channel each, firing 1,100 spikes a second between them."""
    source = '{ kind = "ensemble", model = "hh", neurons = 16, start = "spread" }'
    options = settings(source=source, sampling__rate_hz=30_000, control__enabled="true")
    with live_loop(DEMO, *options, *settings(limits__max_rate_hz=10)) as client:
        state, pace, shares = watch(client, 15)
    counters = state["counters"]
    figure = (
        f"{shares['loop']:.2f} of a core, {counters['lost_samples']} samples lost, "
        f"{counters['events']} events and {counters['stimuli']} stimuli, "
        f"pace {pace:.3f}, {state['state']}"
    )
    met = shares["loop"] < 0.5 and pace > 0.99 and not counters["lost_samples"]
    return report("16 channels at 30 kHz through the loop", figure, "half a core, none lost", met)


def start_up():
    def help_time():
        began = time.perf_counter()
        subprocess.run([*COMMAND, "--help"], stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - began

    def demo_time():
        began = time.perf_counter()
        with phaseless("demo", "--no-browser", "--port", 0):  # its first line comes once it runs
            return time.perf_counter() - began

    helped, live = (sorted(measure() for _ in range(3))[1] for measure in (help_time, demo_time))
    return [
        report("phaseless --help", f"{helped:.2f} s", "0.3 s", helped < 0.3),
        report("The demo live", f"{live:.1f} s", "5 s", live < 5),
    ]


if __name__ == "__main__":
    sys.exit(not all([thousand_neurons(), sixteen_channels(), *start_up()]))
