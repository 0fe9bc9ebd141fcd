"""Every speed benchmark, one after another, each in a fresh process."""

import argparse
import subprocess
import sys

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--brian", required=True, help="a Python that has Brian 2")
parser.add_argument("--hj", required=True, help="a Python that has hj_reachability")
parser.add_argument("only", nargs="*", help="the benchmarks to run; by default all")
options = parser.parse_args()

BENCHMARKS = {
    "population": [options.brian],
    "tuning": ["5000"],
    "basal_ganglia": [options.brian],
    "value_functions": ["--peer-python", options.hj],
    "latency": [],
    "patches": [],
    "real_time": [],
    "long_logs": [],
    "detection": [],
}
if unknown := set(options.only) - set(BENCHMARKS):
    parser.error(f"{unknown.pop()} is not one of {', '.join(BENCHMARKS)}")
missed = []
for name in options.only or BENCHMARKS:
    print(f"\n== {name}", flush=True)
    if subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *BENCHMARKS[name]]):
        missed.append(name)
print(f"\nA target was missed in: {', '.join(missed)}" if missed else "\nEvery target was met.")
sys.exit(bool(missed))
