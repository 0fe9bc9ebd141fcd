"""Running a scenario as fast as the machine allows."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from phaseless.adc import to_voltage
from phaseless.control.schedule import Skip
from phaseless.control.waveform import Waveform
from phaseless.errors import PhaselessError
from phaseless.neurons.synchrony import OrderMeter
from phaseless.result import Outcome, Result, Traces
from phaseless.rig import Block, Rig
from phaseless.scenario import Scenario
from phaseless.scenario.fixed import FixedControl
from phaseless.tissue import Spikes, Tissue, join_spikes

RASTER_NEURONS = 200
"""Traces keep the spikes of this many neurons."""
_NEURON_SAMPLES_PER_BLOCK = 2_000_000
_MAX_BLOCK = 4096


def simulate(
    scenario: Scenario,
    waveform: Waveform | Sequence[Waveform] = (),
    *,
    traces: bool = True,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Run a scenario, playing `waveform` (or one for each channel) in place of the one it names.

    No current reaches anything real, so a net charge is reported, not refused. With
    `traces=False` only the figures are kept, and memory does not grow with the duration.
    """
    waveforms = [waveform] if isinstance(waveform, Waveform) else list(waveform)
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
    score = _Score(scenario, rig, total, traces)
    size = _block_size(tissue, reacts=rig.controller.policy is not None)
    while rig.player.now < total:
        score.add(rig.advance(min(size, total - rig.player.now)))
        if progress:
            progress(rig.player.now / total)
    return score.result()


def _length(scenario: Scenario, rig: Rig) -> int:
    asked = scenario.duration_ms and max(1, rig.dac.ticks(scenario.duration_ms))
    bounds = [int(bound) for bound in (asked, rig.tissue.length) if bound]
    if not bounds:
        raise PhaselessError("duration_ms is missing, and this source never ends. Add it")
    return min(bounds)


def _block_size(tissue: Tissue, reacts: bool) -> int:
    """Long enough to hide Python's overhead, short enough that going back costs little."""
    if not tissue.period_ms:
        return _MAX_BLOCK
    size = (0.5 if reacts else 1) * tissue.period_ms * tissue.rate_hz / 1000
    affordable = _NEURON_SAMPLES_PER_BLOCK * (1 if reacts else 20) / tissue.neurons
    return max(1, int(min(size, affordable, _MAX_BLOCK)))


class _Score:
    """Gathers a run's figures block by block."""

    def __init__(self, scenario: Scenario, rig: Rig, total: int, traces: bool) -> None:
        self._scenario, self._rig, self._traces = scenario, rig, traces
        tissue, self._tick_ms = rig.tissue, rig.dac.tick_ms
        self._window_ms = scenario.measure_ms or [0.0, total * self._tick_ms]
        self._window = [rig.dac.ticks(edge) for edge in self._window_ms]
        self._meter = OrderMeter(tissue.neurons, tissue.period_ms) if tissue.period_ms else None
        self._metered_ms = 0.0
        self._order = np.zeros(2)  # count and sum
        self._voltage = np.zeros(3)  # count, sum and sum of squares
        self._policy = rig.controller.policy if rig.controller else None
        self._errors = np.zeros(2)  # count and sum of squares
        self._intervals = _Intervals()
        self._squares = self._net = self._peak = self._active = self._lag = 0
        self._counts: Counter[str] = Counter()
        self._blocks: list[Block] = []
        self._outcomes: list[Outcome] = []
        self._spikes: list[Spikes] = []
        self._orders: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, block: Block) -> None:
        rig = self._rig
        opens, closes = (max(edge - block.first, 0) for edge in self._window)
        inside = to_voltage(block.voltage[opens:closes], rig.adc_step_mv)
        mean = inside[:, : rig.tissue.neurons or None].mean(axis=1)
        mean = mean[~np.isnan(mean)]
        self._voltage += mean.size, mean.sum(), mean @ mean
        if block.current.any():
            codes = block.current.ravel().astype(np.int64)
            self._squares += int(codes @ codes)
            self._net += int(codes.sum())
            self._peak = max(self._peak, int(np.abs(codes).max()))
        self._active += sum(stimulus.end - stimulus.start for stimulus in block.ended)
        for decision, answer in block.answers:
            if isinstance(answer, Skip):
                outcome = Outcome(*decision[:3], None, answer)
            else:
                outcome = Outcome(*decision[:3], answer.start, None)
                self._lag += answer.start - answer.program.delay - decision.anchor
            self._counts[outcome.skip or "played"] += 1
            error = self._policy and self._policy.phase_error(decision.channel, decision.anchor)
            if isinstance(error, float) and self._window[0] <= decision.anchor < self._window[1]:
                self._errors += 1, error**2
            if self._traces:
                self._outcomes.append(outcome)
        if self._traces:
            self._blocks.append(block)
        if rig.player.now * self._tick_ms - self._metered_ms > 2 * (rig.tissue.period_ms or np.inf):
            self._take_spikes()

    def result(self) -> Result:
        rig, tick_ms = self._rig, self._tick_ms
        now, step = rig.player.now, rig.dac.step
        if self._meter:
            self._take_spikes()
            self._add_order(*self._meter.finish(now * tick_ms))
        count, total, squares = self._voltage
        scored, errors = self._errors
        played = self._counts.pop("played", 0)
        active = self._active + sum(max(0, now - playing.start) for playing in rig.player.booked)
        begun = [stimulus for stimulus in rig.player.booked if stimulus.start < now]
        unplayed = sum(int(s.program.codes[now - s.start :].sum()) for s in begun)
        return Result(
            order=float(self._order[1] / self._order[0]) if self._order[0] else None,
            ripple_mv=float(max(squares / count - (total / count) ** 2, 0) ** 0.5)
            if count
            else None,
            energy=self._squares * step**2 * tick_ms,
            stimuli=played,
            peak_current=self._peak * step,
            net_charge=(self._net + unplayed) * step * tick_ms,
            events=played + self._counts.total(),
            skipped={str(reason): n for reason, n in self._counts.items()},
            lag_ms=self._lag / played * tick_ms if played else None,
            time_stimulated=active / now / rig.tissue.channels,
            interval_ms=self._intervals.mean,
            phase_error_rad=float(errors / scored) ** 0.5 if scored else None,
            duration_ms=now * tick_ms,
            scenario=self._scenario,
            traces=self._gather_traces() if self._traces else None,
        )

    def _take_spikes(self) -> None:
        assert self._meter is not None
        self._metered_ms = self._rig.player.now * self._tick_ms
        spikes = self._rig.tissue.take_spikes()
        self._add_order(*self._meter.update(spikes, self._metered_ms))
        self._intervals.add(spikes.times_ms[self._inside(spikes.times_ms)])
        if self._traces:
            shown = spikes.neurons < RASTER_NEURONS
            self._spikes.append(Spikes(spikes.times_ms[shown], spikes.neurons[shown]))

    def _add_order(self, times_ms: np.ndarray, order: np.ndarray) -> None:
        inside = order[self._inside(times_ms)]
        self._order += inside.size, inside.sum()
        if self._traces:
            self._orders.append((times_ms, order))

    def _inside(self, times_ms: np.ndarray) -> np.ndarray:
        return (times_ms >= self._window_ms[0]) & (times_ms < self._window_ms[1])

    def _gather_traces(self) -> Traces:
        rig = self._rig
        voltage = np.concatenate([block.voltage for block in self._blocks])
        order_ms, order = np.hstack([np.empty((2, 0)), *self._orders])
        return Traces(
            rate_hz=rig.dac.rate_hz,
            voltage=to_voltage(voltage, rig.adc_step_mv),
            current=np.concatenate([block.current for block in self._blocks]) * rig.dac.step,
            outcomes=self._outcomes,
            spikes=join_spikes(self._spikes),
            order_ms=order_ms,
            order=order,
        )


class _Intervals:
    """The mean time from one spike to the next, whichever neurons they come from."""

    def __init__(self) -> None:
        self._count, self._first, self._last = 0, np.inf, -np.inf

    def add(self, times_ms: np.ndarray) -> None:
        self._count += times_ms.size
        self._first = times_ms.min(initial=self._first)
        self._last = times_ms.max(initial=self._last)

    @property
    def mean(self) -> float | None:
        return float(self._last - self._first) / (self._count - 1) if self._count > 1 else None
