"""Trying candidate waveforms in every condition, on seeds that have not been used before."""

from collections.abc import Callable, Sequence

from phaseless.control.waveform import Waveform
from waveforms.studies.checkpoint import Checkpoint, Run
from waveforms.studies.executor import Executor
from waveforms.studies.grid import MAX_RUNS, over_seeds
from waveforms.studies.summary import Summary, summarise
from waveforms.studies.trial import Trial

Report = list[Summary]
"""A candidate's runs in each condition."""

FIRST_TRAINING_SEED = MAX_RUNS
"""Counted from the scenario's seed. No study reaches this far, so all their seeds are held out."""


class Bench:
    """Hands out seeds and makes runs. No seed is used twice, so none can be fitted."""

    def __init__(
        self,
        conditions: Sequence[Trial],
        saved: Checkpoint,
        executor: Executor,
        finished: Callable[[int], None],
    ) -> None:
        self.conditions, self._saved = conditions, saved
        self.drafts = conditions
        """Cheaper stand-ins for the conditions, for the stages that only explore."""
        self._executor, self._finished = executor, finished
        self._next_seed = FIRST_TRAINING_SEED
        self.runs = 0

    def fresh_seeds(self, count: int) -> range:
        """Seeds that have not been handed out before, counted from the scenario's."""
        self._next_seed += count
        return range(self._next_seed - count, self._next_seed)

    def train(self, stage: str, candidates: Sequence[tuple[Waveform, int]]) -> list[Report]:
        """Run each waveform in the drafts, on its number of fresh seeds."""
        batch = [(waveform, self.fresh_seeds(count)) for waveform, count in candidates]
        return self.run(stage, batch, exact=False)

    def test(self, stage: str, waveform: Waveform | None, seeds: int, exact: bool = True) -> Report:
        """Run a waveform, or no control, on the scenario's own seed and those that follow it."""
        return self.run(stage, [(waveform, range(seeds))], exact)[0]

    def run(
        self, stage: str, batch: Sequence[tuple[Waveform | None, range]], exact: bool = True
    ) -> list[Report]:
        """Run each waveform on its seeds, in the conditions or else in their drafts."""
        runs = [
            Run((stage, number), trial)
            for waveform, seeds in batch
            for number, condition in enumerate(self.conditions if exact else self.drafts)
            for trial in over_seeds(condition.playing(waveform), len(seeds), seeds.start)
        ]
        figures = iter(self._saved.collect(runs, self._executor, self._finished))
        self.runs += len(runs)
        return [
            summarise([next(figures) for _ in range(len(seeds) * len(self.conditions))], len(seeds))
            for _, seeds in batch
        ]
