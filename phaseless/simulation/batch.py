"""Running a scenario as fast as the machine allows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from phaseless.bank.reader import BankReader
from phaseless.control.waveform import Waveform
from phaseless.device.rig import Rig
from phaseless.errors import PhaselessError
from phaseless.scenario import Scenario
from phaseless.scenario.detectors import ThresholdDetector
from phaseless.scenario.fixed import FixedControl
from phaseless.scenario.population import PopulationSource
from phaseless.simulation.result import Result
from phaseless.simulation.score import RASTER_NEURONS as RASTER_NEURONS
from phaseless.simulation.score import Score
from phaseless.support.arrays import Floats
from phaseless.tissue import Tissue
from phaseless.tissue.recording import Replay

_NEURON_SAMPLES_PER_BLOCK = 2_000_000
_MAX_BLOCK = 4096
_LONG_PERIODS, _MAX_LONG_BLOCK = 8, 8192
_TOLERATED_WASTE = 0.1
"""While more of the run than this has been undone, peaks are a poor guide, and blocks are short."""
_RESTLESS = 1.0
"""With less noise, or a bias of its own, a neuron may rest for about as long as the order waits for
it. Whether it counts then depends on where blocks end, so they stay short, and a seed keeps its
figures."""
_FEW_NEURONS, _FEW_METERED_PERIODS = 1000, 16
"""With one long block more, this must stay within the 25 periods that the order's meter allows."""


def simulate(
    scenario: Scenario,
    waveform: Waveform | Sequence[Waveform] = (),
    *,
    traces: bool = True,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Run a scenario, with the waveforms that it names or with `waveform` (one, or one a channel).

    No current reaches anything real, so a net charge is reported, not refused. With
    `traces=False` only the figures are kept, and memory does not grow with the duration.
    """
    waveforms = [waveform] if isinstance(waveform, Waveform) else list(waveform)
    waveforms = waveforms or BankReader().for_scenario(scenario)
    scenario = scenario.model_copy(
        update={
            "limits": scenario.limits.model_copy(update={"allow_unbalanced": True}),
            "control": scenario.control or (FixedControl(waveform="given") if waveforms else None),
        }
    )
    tissue = scenario.build_tissue()
    rig = Rig(tissue, scenario.limits)
    rig.controller = scenario.build_controller(rig.dac, tissue.channels, waveforms)
    rig.player.set_limits(scenario.limits, rig.controller.max_wait_ms)
    total = _length(scenario, rig)
    to_peak = _to_peak(scenario, rig)
    score = Score(scenario, rig, total, traces)
    if to_peak and tissue.neurons <= _FEW_NEURONS:
        score.metered_periods = _FEW_METERED_PERIODS
    reacts = rig.controller.policy is not None
    size = min(_block_size(tissue, reacts, periods=0.5 if reacts else 1), _MAX_BLOCK)
    long = min(_block_size(tissue, reacts=False, periods=_LONG_PERIODS), _MAX_LONG_BLOCK)
    while rig.player.now < total:
        rig.run_ahead = to_peak if rig.undone <= _TOLERATED_WASTE * rig.player.now else None
        score.add(rig.advance(min(long if rig.run_ahead else size, total - rig.player.now)))
        if progress:
            progress(rig.player.now / total)
    if rig.controller.conditioner:
        rig.controller.conditioner.read_signs()
    of_file = tissue.trace.warnings if isinstance(tissue, Replay) else []
    return replace(score.result(), warnings=[*of_file, *rig.controller.warnings])


def _length(scenario: Scenario, rig: Rig) -> int:
    asked = scenario.duration_ms and max(1, rig.dac.ticks(scenario.duration_ms))
    bounds = [int(bound) for bound in (asked, rig.tissue.length) if bound]
    if not bounds:
        raise PhaselessError("duration_ms is missing, and this source never ends. Add it")
    return min(bounds)


def _to_peak(scenario: Scenario, rig: Rig) -> Callable[[Floats], Floats] | None:
    """A population's way to stop where a threshold detector will most likely find its event.

    It is only a guess, and changes no decision: the rig goes back if the event came earlier.
    """
    assert rig.controller is not None
    source, detector = scenario.source, scenario.detector
    if not isinstance(source, PopulationSource) or source.threads > 1:
        return None
    if source.noise < _RESTLESS or source.bias_spread:
        return None
    if rig.controller.conditioner or not isinstance(detector, ThresholdDetector):
        return None
    from phaseless.tissue.population import Peak, Population

    if type(rig.tissue) is not Population:
        return None
    peak = Peak(float(detector.threshold_mv), rig.adc_step_mv, rig.controller.blanker is not None)
    return partial(rig.tissue.advance_to, peak if rig.controller.policy else Peak())


def _block_size(tissue: Tissue, reacts: bool, periods: float) -> int:
    """Long enough to hide Python's overhead, short enough that going back costs little."""
    if not tissue.period_ms:
        return _MAX_BLOCK
    size = periods * tissue.period_ms * tissue.rate_hz / 1000
    affordable = _NEURON_SAMPLES_PER_BLOCK * (1 if reacts else 20) / tissue.neurons
    return max(1, int(min(size, affordable)))
