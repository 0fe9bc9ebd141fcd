"""Scoring a batch run as it goes, in memory that does not grow unless traces are kept."""

from collections import Counter

import numpy as np

from phaseless.control.adc import to_voltage
from phaseless.control.player import totals
from phaseless.control.schedule import Skip
from phaseless.device.rig import Block, Rig
from phaseless.scenario import Scenario
from phaseless.simulation.result import Outcome, Result, Traces
from phaseless.simulation.rhythm import KINDS, RhythmMeter
from phaseless.simulation.ripple import RippleMeter
from phaseless.tissue import Spikes, join_spikes
from phaseless.tissue.synchrony import OrderMeter

RASTER_NEURONS = 200
"""Traces keep the spikes of this many neurons."""
_PILED_BLOCKS = 32  # numpy takes about as long for one short block as for several


class Score:
    """Gathers a run's figures block by block."""

    def __init__(self, scenario: Scenario, rig: Rig, total: int, traces: bool) -> None:
        self._scenario, self._rig, self._traces = scenario, rig, traces
        tissue, self._tick_ms = rig.tissue, rig.dac.tick_ms
        self._window_ms = scenario.measure_ms or [0.0, total * self._tick_ms]
        self._window = [rig.dac.ticks(edge) for edge in self._window_ms]
        tissue.measure(*self._window_ms)
        ordered = tissue.ordered or tissue.neurons
        self._meter = OrderMeter(ordered, tissue.period_ms) if tissue.period_ms else None
        self.metered_periods = 2
        """Spikes pile up for this many periods before they are scored."""
        self._metered_ms = 0.0
        self._order = np.zeros(2)  # count and sum
        self._ripple = RippleMeter(self._window[0], self._window[1], tissue.neurons)
        self._rhythm, self._aim_deg = None, getattr(scenario.detector, "phase_deg", None)
        if scenario.detector.kind in KINDS:
            table, window = scenario.detector.model_dump(), (self._window[0], self._window[1])
            self._rhythm = RhythmMeter(table, rig.dac.rate_hz, tissue.channels, window)
        self._policy = rig.controller.policy if rig.controller else None
        self._errors = np.zeros(2)  # count and sum of squares
        self._intervals = _Intervals()
        self._squares = self._net = self._peak = self._active = self._lag = 0
        self._counts: Counter[str] = Counter()
        self._pile: list[Block] = []
        self._blocks: list[Block] = []
        self._outcomes: list[Outcome] = []
        self._spikes: list[Spikes] = []
        self._orders: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, block: Block) -> None:
        """Take the block that the rig has just run."""
        rig = self._rig
        self._pile.append(block)
        if len(self._pile) * block.voltage.shape[1] >= _PILED_BLOCKS:
            self._score_pile()
        if self._rhythm:
            self._rhythm.add(to_voltage(block.voltage, rig.adc_step_mv), block.current)
        self._active += sum(stimulus.end - stimulus.start for stimulus in block.ended)
        for decision, answer in block.answers:
            if isinstance(answer, Skip):
                outcome = Outcome(*decision[:3], None, answer)
            else:
                outcome = Outcome(*decision[:3], answer.start, None)
                self._lag += answer.start - answer.program.delay - decision.anchor
                if self._rhythm and self._aim_deg is not None:
                    self._rhythm.mark(decision.channel, answer.start, self._aim_deg)
            self._counts[outcome.skip or "played"] += 1
            error = self._policy and self._policy.phase_error(decision.channel, decision.anchor)
            if isinstance(error, float) and self._window[0] <= decision.anchor < self._window[1]:
                self._errors += 1, error**2
            if self._traces:
                self._outcomes.append(outcome)
        if self._traces:
            self._blocks.append(block)
        due_ms = self.metered_periods * (rig.tissue.period_ms or np.inf)
        if rig.player.now * self._tick_ms - self._metered_ms > due_ms:
            self._take_spikes()

    def result(self) -> Result:
        """The figures, once the run has ended."""
        rig, tick_ms = self._rig, self._tick_ms
        now, step = rig.player.now, rig.dac.step
        if self._pile:
            self._score_pile()
        if self._meter:
            self._take_spikes()
            self._add_order(*self._meter.finish(now * tick_ms))
        scored, errors = self._errors
        played = self._counts.pop("played", 0)
        active = self._active + sum(max(0, now - playing.start) for playing in rig.player.booked)
        begun = [stimulus for stimulus in rig.player.booked if stimulus.start < now]
        unplayed = sum(int(s.program.codes[now - s.start :].sum()) for s in begun)
        return Result(
            order=float(self._order[1] / self._order[0]) if self._order[0] else None,
            ripple_mv=self._ripple.ripple_mv,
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
            tissue_figures=rig.tissue.figures(),
            rhythm=self._rhythm.finish() if self._rhythm else None,
        )

    def _score_pile(self) -> None:
        pile, self._pile = self._pile, []
        voltage = np.concatenate([block.voltage for block in pile])
        self._ripple.add(pile[0].first, to_voltage(voltage, self._rig.adc_step_mv))
        current = np.concatenate([block.current for block in pile]).reshape(-1, 1)
        net, squares, peak = totals(current, 0, 0, len(current))
        self._net += net
        self._squares += squares
        self._peak = max(self._peak, peak)

    def _take_spikes(self) -> None:
        assert self._meter is not None
        self._metered_ms = self._rig.player.now * self._tick_ms
        spikes = self._rig.tissue.take_spikes()
        self._add_order(*self._meter.update(spikes, self._metered_ms))
        times_ms, (opens_ms, closes_ms) = spikes.times_ms, self._window_ms
        self._intervals.add(times_ms[(times_ms >= opens_ms) & (times_ms < closes_ms)])
        if self._traces:
            shown = spikes.neurons < RASTER_NEURONS
            self._spikes.append(Spikes(spikes.times_ms[shown], spikes.neurons[shown]))

    def _add_order(self, times_ms: np.ndarray, order: np.ndarray) -> None:
        opens, closes = times_ms.searchsorted(self._window_ms)
        inside = order[opens:closes]
        self._order += inside.size, inside.sum()
        if self._traces:
            self._orders.append((times_ms, order))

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
