"""`tune` beside that of the first release, which is taken from the repository's history.

python -m benchmarks.tuning [RUNS]

The default is half of `tune`'s own budget of 5000, with the same share for each stage. The two
take turns, so that a noisy machine treats them alike.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import ROOT, report

FIRST_RELEASE = "7e86a9e"
JUDGED = ("order", "ripple_mv", "energy")


def unpack_release(folder):
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"this benchmark needs commit {FIRST_RELEASE}. Run it in a full git clone")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def start(tree, checkpoint, runs):
    script = ROOT / "benchmarks" / "peers" / "tune_in_turns.py"
    return subprocess.Popen(
        [sys.executable, script, ROOT / "examples" / "standard.toml", checkpoint, str(runs)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"},
    )


def in_turns(trees, folder, runs):
    """Each tree's held-out figures and processor time."""
    searches, lines = [], []
    for k, tree in enumerate(trees):
        searches.append(start(tree, Path(folder) / f"{k}.checkpoint", runs))
        lines.append(searches[k].stdout.readline())
    while "\n" in lines:
        for k, search in enumerate(searches):
            if lines[k] == "\n":
                print(file=search.stdin, flush=True)
                lines[k] = search.stdout.readline()
    if any(search.wait() for search in searches):  # both have closed their output
        sys.exit("a search failed")
    return [json.loads(line) for line in lines]


def beside_release(runs=2500):
    with tempfile.TemporaryDirectory() as folder:
        unpack_release(folder)
        ours, theirs = in_turns([ROOT, folder], folder, runs)
    share = ours["seconds"] / theirs["seconds"]
    figure = (
        f"{share:.0%} of the first release's time ({ours['seconds']:.0f} against "
        f"{theirs['seconds']:.0f} processor-seconds); "
        + ", ".join(f"{name} {ours[name]:.4g} against {theirs[name]:.4g}" for name in JUDGED)
    )
    as_good = all(ours[name] <= theirs[name] + 2 * theirs[f"{name}_se"] for name in JUDGED)
    return report(f"tune with {runs} runs", figure, "50%, and no worse", share <= 0.5 and as_good)


if __name__ == "__main__":
    sys.exit(not beside_release(*map(int, sys.argv[1:])))
