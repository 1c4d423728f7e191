"""Tracks which unfinished runs have a checkpoint to go on from, as the journal's records show."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from orchestrator.config.restart import RestartSection
from orchestrator.simulation.messages import AttemptResult, Checkpoint, Outcome
from workflows.scheduling.pacing import Pacing

# A run that fails late would otherwise start afresh for ever. One fresh start is not enough, since
# a run may be cut off before its first checkpoint, and meet a damaged one later.
_FRESH_STARTS = 2


class _Saved(NamedTuple):
    folder: str
    seconds: float  # that the run has taken so far


class Checkpoints:
    def __init__(self, pacing: Pacing) -> None:
        self._pacing = pacing
        self._saved: dict[int, _Saved] = {}  # by run
        self._fresh_starts: Counter[int] = Counter()

    def begin(self, restart: RestartSection | None, same_model: bool) -> None:
        """Begin an invocation.

        An edited model drops all checkpoints, so no run mixes two models.
        """
        self._pacing.grace = restart.grace if restart else None
        if not (restart and same_model):
            self._saved.clear()
            self._fresh_starts.clear()
            self._pacing.saved_seconds = 0.0

    def note(self, result: AttemptResult) -> None:
        """Take in an attempt, which may have saved a checkpoint, given one up, or ended its run."""
        if self._pacing.grace is None:
            return
        run = result.id
        if result.status is not Outcome.INTERRUPTED:
            self._drop(run)
            del self._fresh_starts[run]
        elif result.afresh:
            self._drop(run)
            if result.fault is None:  # A fault of the file system is not the run's own.
                self._fresh_starts[run] += 1
        elif result.resumable and result.folder:
            self._drop(run)
            seconds = (result.earlier_seconds or 0.0) + result.seconds
            self._saved[run] = _Saved(result.folder, seconds)
            self._pacing.saved_seconds += seconds

    def _drop(self, run: int) -> None:
        if saved := self._saved.pop(run, None):
            self._pacing.saved_seconds -= saved.seconds

    def of(self, runs: Iterable[int]) -> dict[int, Checkpoint]:
        """The checkpoints of those of the `runs` that have one."""
        return {
            run: Checkpoint(*self._saved[run], self._fresh_starts[run] < _FRESH_STARTS)
            for run in runs
            if run in self._saved
        }
