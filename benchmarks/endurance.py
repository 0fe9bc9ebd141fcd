"""A long run over the pty, a run under a load of clients, and one that learns.

python -m benchmarks.endurance soak [MINUTES]
python -m benchmarks.endurance load [MINUTES]
python -m benchmarks.endurance learn [MINUTES]

A whole day, on a simulated clock, is in `benchmarks.day`.
"""

import http.client
import sys
import threading
import time
from contextlib import suppress

import numpy as np
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from benchmarks.harness import DEMO, late_share, live_loop, memory_mb, report, settings, watch

OPTIONS = settings(control__enabled="true", control__waveform="min-time-balanced-2ms")
POLLERS, POLL_S, READERS, ABORTS = 20, 0.1, 4, 20
FLAT_MB = 10


def endure(client, minutes, what):
    """Memory is compared between the end of the first fifth of the run and its end."""
    watch(client, 12 * minutes)
    before = memory_mb(client)
    state, pace, _ = watch(client, 48 * minutes)
    growth = {name: size - before[name] for name, size in memory_mb(client).items()}
    counters = state["counters"]
    figure = (
        f"{counters['lost_samples']} of {counters['samples']:,} samples lost; "
        f"{counters['late']} late against {counters['stimuli']:,} played "
        f"({late_share(state):.2%}); pace {pace:.4f}; memory grew by "
        + ", ".join(f"{size:.1f} MB ({name})" for name, size in growth.items())
        + (f"; fault: {state['fault']}" if state["fault"] else "")
    )
    sound = state["state"] == "running" and not counters["lost_samples"]
    met = sound and late_share(state) < 0.01 and max(growth.values()) < FLAT_MB
    return report(what, figure, "none lost, under 1% late, flat memory", met)


def soak(minutes=10):
    with live_loop(DEMO, *OPTIONS) as client:
        return endure(client, minutes, f"{minutes:g} minutes over the pty at 20 kHz")


def learn(minutes=1):
    with live_loop(DEMO) as client:
        client.post("/v1/learning").raise_for_status()
        met = endure(client, minutes, f"{minutes:g} minutes of learning")
        learning = client.get("/v1/learning").json()
    level, target = learning["level"], learning["target"]
    figure = f"{level:.1f} mV, with {learning['waveform']['edges_ms'][0]:g} ms of dead time"
    return report("Its ripple", figure, f"{target:.1f} mV", level <= target) and met


def load(minutes=3):
    done, polls, solved = threading.Event(), [], set()

    def poll():
        connection = http.client.HTTPConnection(address)
        while not done.wait(POLL_S):
            connection.request("GET", "/v1/state")
            response = connection.getresponse()
            polls.append(response.status == 200 and bool(response.read()))

    def view(reads):
        while not done.is_set():  # the service hangs up on the one that never reads
            options = {"proxy": None, "max_queue": 1, "ping_interval": None, "close_timeout": 0.1}
            with suppress(ConnectionClosed), connect(f"ws://{address}/v1/stream", **options) as ws:
                while not done.is_set():
                    ws.recv(5) if reads else done.wait(1)

    def solve():
        while not done.wait(0.5):
            listed = client.get("/v1/jobs").json()["jobs"]
            if not any(job["state"] == "queued" for job in listed):
                client.post("/v1/jobs", json={"kind": "min-energy"}).raise_for_status()
            for name in {job["name"] for job in listed if job["state"] == "done"} - solved:
                client.delete(f"/v1/waveforms/{name}").raise_for_status()  # a bank has a limit
                solved.add(name)

    with live_loop(DEMO, *OPTIONS) as client:
        address = client.base_url.netloc.decode()
        work = [(poll, [])] * POLLERS + [(view, [k > 0]) for k in range(READERS + 1)]
        threads = [threading.Thread(target=f, args=a, daemon=True) for f, a in [*work, (solve, [])]]
        for thread in threads:
            thread.start()
        try:
            what = f"{minutes:g} minutes under 20 pollers, 5 WebSockets and a synthesis job"
            met = endure(client, minutes, what)
            died = sum(not thread.is_alive() for thread in threads)  # which lightens the load
            aborts = [time_abort(client) for _ in range(ABORTS)]
        finally:
            done.set()
            for thread in threads:
                thread.join()
    print(f"        {sum(polls):,} of {len(polls):,} polls answered; {len(solved)} jobs done")
    print(f"        {died} of {len(threads)} clients died")
    print(f"        abort: median {np.median(aborts):.1f} ms, longest {max(aborts):.1f} ms")
    return met and all(polls) and not died


def time_abort(client):
    """From sending the request to the reply, which comes once the device has confirmed zero."""
    client.post("/v1/start").raise_for_status()
    time.sleep(0.3)
    began = time.perf_counter()
    assert client.post("/v1/abort").json()["state"] == "idle"
    return (time.perf_counter() - began) * 1000


RUNS = {"soak": soak, "load": load, "learn": learn}

if __name__ == "__main__":
    sys.exit(not RUNS[sys.argv[1]](*map(float, sys.argv[2:])))
