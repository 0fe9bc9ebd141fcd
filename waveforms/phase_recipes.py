"""How the bank's phase-method entries are made."""

from collections.abc import Callable

from phaseless.control.waveform import Waveform
from phaseless.neurons.hodgkin_huxley import HodgkinHuxley
from waveforms.biphasic import biphasic
from waveforms.spike_timing import spike_timing

RECIPES: dict[str, Callable[[], Waveform]] = {
    "spike-timing": lambda: spike_timing(HodgkinHuxley(), 13, latency_ms=2),
    "spike-timing-late": lambda: spike_timing(HodgkinHuxley(), 16, latency_ms=2),
    "biphasic": lambda: biphasic(HodgkinHuxley(), 1.0),
}
