"""Compiling during a run would stall the loop until the watchdog fired."""

import subprocess
import sys

SCRIPT = """
import gc
from benchmarks.virtual_rig import VirtualRig
from phaseless import load_scenario

def signatures():
    kernels = [item for item in gc.get_objects() if type(item).__name__ == "CPUDispatcher"]
    return {(k.py_func.__qualname__, str(s)) for k in kernels for s in k.signatures}

for name, fields in (
    ("standard", {"emulator.adc_noise_mv": 0.1, "emulator.compliance": 9.0}),
    ("standard", {"link.trigger": "device"}),
    ("staggered-references", {}),
    ("pacemaker", {}),
):
    rig = VirtualRig(load_scenario(f"examples/{name}.toml").with_fields(fields))
    before = signatures()
    rig.session.start()
    rig.run(0.15)
    rig.session.close()
    print(name, rig.session.ledger.counters["stimuli"] > 0, signatures() - before)
"""


def test_nothing_compiles_once_a_run_has_started(examples):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=examples.parent, capture_output=True, text=True
    )
    assert [line.split(" ", 1)[1] for line in done.stdout.splitlines()] == ["True set()"] * 4, done
