"""The standard population in Brian 2, C++ standalone, on one core. Prints one JSON object.

Brian integrates by Euler, which evaluates the equations once a step where Heun does so twice,
and only the time of its compiled simulation loop is counted.
"""

import json
import sys
import tempfile

import brian2 as b2
import numpy as np

NEURONS, DURATION_MS, REPEATS = int(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
PRECISION = {"float32": np.float32, "float64": np.float64}[sys.argv[4]]
EQUATIONS = """
dv/dt = (10 - sodium - potassium - leak + 0.1 * (mean_v - v)) / ms + sqrt(2 / ms) * xi : 1
dn/dt = (0.1 / exprel(-(v + 55) / 10) * (1 - n) - 0.125 * exp(-(v + 65) / 80) * n) / ms : 1
sodium = 120 * m**3 * (0.8 - n) * (v - 50) : 1
potassium = 36 * n**4 * (v + 77) : 1
leak = 0.3 * (v + 54.4) : 1
m = 1 / (1 + 4 * exp(-(v + 65) / 18) * exprel(-(v + 40) / 10)) : 1
mean_v : 1 (linked)
"""

with tempfile.TemporaryDirectory() as folder:
    b2.set_device("cpp_standalone", directory=folder, build_on_run=False)
    b2.prefs.core.default_float_dtype = PRECISION
    b2.defaultclock.dt = 0.01 * b2.ms
    b2.seed(0)
    field = b2.NeuronGroup(1, "mean_v : 1")
    cells = b2.NeuronGroup(
        NEURONS, EQUATIONS, method="euler", threshold="v > 0", refractory=4 * b2.ms
    )
    cells.v, cells.n = 44.70638, 0.459736
    cells.mean_v = b2.linked_var(field, "mean_v")
    pooling = b2.Synapses(cells, field, "mean_v_post = v_pre / N_pre : 1 (summed)")
    pooling.connect()
    trace = b2.StateMonitor(field, "mean_v", record=0)
    b2.run(DURATION_MS * b2.ms)
    b2.device.build(directory=folder, run=False)
    seconds = []
    for _ in range(REPEATS):
        b2.device.run(with_output=False)
        seconds.append(b2.device._last_run_time)
    print(json.dumps({"seconds": min(seconds), "mean_voltage": trace.mean_v[0].tolist()}))
