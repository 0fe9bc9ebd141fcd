"""`tune` on the standard scenario, by whichever Phaseless is first on the path.

It waits for a line before each hundredth of its budget. Its last line is its result, as JSON.
"""

import json
import sys
import time

from phaseless import load_scenario
from waveforms import tune

scenario_file, checkpoint, runs = sys.argv[1:]
scenario, turns = load_scenario(scenario_file), 0


def take_turns(share):
    global turns
    if share * 100 >= turns:
        turns += 1
        print(flush=True)
        input()


tune(scenario.with_fields({"duration_ms": 160, "measure_ms": None}), runs=100)  # compiles
began = time.process_time()
waveform = tune(scenario, runs=int(runs), checkpoint=checkpoint, progress=take_turns)
[figures] = waveform.replay["held_out"]
print(json.dumps(figures | {"seconds": time.process_time() - began}))
