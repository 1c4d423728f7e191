"""Which unfinished runs can go on from their own folders. It follows from the journal's records."""

from collections import Counter
from collections.abc import Iterable

from orchestrator.config.restart import RestartSection
from orchestrator.simulation.messages import AttemptResult, Checkpoint, Outcome
from workflows.scheduling.pacing import Pacing

# A run that fails late would otherwise start afresh for ever. One fresh start is not enough, since
# a run may be cut off before its first checkpoint, and meet a damaged one later.
_FRESH_STARTS = 2


class Checkpoints:
    def __init__(self, pacing: Pacing) -> None:
        self._pacing = pacing
        self._saved: dict[int, tuple[str, float]] = {}  # by run: its folder, and its seconds so far
        self._fresh_starts: Counter[int] = Counter()

    def begin(self, restart: RestartSection | None, same_model: bool) -> None:
        """An invocation begins. No run may be half of one model and half of another."""
        self._pacing.grace = restart.grace if restart else None
        if not (restart and same_model):
            self._saved.clear()
            self._fresh_starts.clear()
            self._pacing.saved_seconds = 0.0

    def note(self, result: AttemptResult) -> None:
        if self._pacing.grace is None:
            return
        run = result.id
        if result.status is not Outcome.INTERRUPTED:
            self._drop(run)
            del self._fresh_starts[run]
        elif result.afresh:
            self._drop(run)
            self._fresh_starts[run] += result.fault is None
        elif result.resumable and result.folder:
            self._drop(run)
            self._saved[run] = result.folder, (result.earlier_seconds or 0.0) + result.seconds
            self._pacing.saved_seconds += self._saved[run][1]

    def _drop(self, run: int) -> None:
        if saved := self._saved.pop(run, None):
            self._pacing.saved_seconds -= saved[1]

    def of(self, runs: Iterable[int]) -> dict[int, Checkpoint]:
        return {
            run: Checkpoint(*self._saved[run], self._fresh_starts[run] < _FRESH_STARTS)
            for run in runs
            if run in self._saved
        }
