"""Handles runs that are interrupted through no fault of their own, as when a worker is lost.

They are made again. An interruption that keeps coming back ends the invocation with its cause, so
that it neither fails the runs nor goes on for ever.
"""

import logging
import time
from collections import Counter
from pathlib import Path

from orchestrator.pools.host_health import went_wrong
from orchestrator.pools.pool import Slot
from orchestrator.runner.log_file import log_path
from orchestrator.simulation import disk, receipts
from orchestrator.simulation.messages import AttemptResult, Batch, Outcome
from workflows.scheduling.decisions import Ending, Stop

_MAX_LOSSES = 10  # A run whose worker is lost this often is taken for the cause.
_MAX_FAULTS = 3  # The invocation ends when the file system or a task fails this often for one run.

log = logging.getLogger(__name__)


class Interruptions:
    def __init__(self, root: Path) -> None:
        self.stop: Stop | None = None
        self._root = root
        # These count, for each run, its lost workers, its faults, and the times in a row that it
        # was cut off with nothing saved.
        self._losses: Counter[int] = Counter()
        self._faults: Counter[int] = Counter()
        self._unsaved_cuts: Counter[int] = Counter()

    def salvage(
        self, slot: Slot, batch: Batch, seconds: float, error: Exception | None
    ) -> list[AttemptResult]:
        """Read a lost batch's results from its receipt. Its other `seconds` go to the next run."""
        saved = {result.id: result for result in receipts.read(self._root, batch.key)}
        results = [result for result in saved.values() if result.status != Outcome.INTERRUPTED]
        ended = {result.id for result in results}
        if (run := next((run for run in batch.runs if run.id not in ended), None)) is None:
            return results
        # A receipt knows the attempt's folder, and whether the run can go on from there.
        lost = saved.get(run.id) or AttemptResult(run.id, run.attempt, Outcome.INTERRUPTED, 0, 0)
        lost.seconds = max(lost.seconds, seconds - sum(result.seconds for result in results))
        lost.ended, lost.alternative = time.time(), run.alternative
        if error:
            self._note_error(lost, error, slot.host)
        else:
            self._losses[run.id] += 1
            if self._losses[run.id] >= _MAX_LOSSES and not lost.saved:
                lost.status = Outcome.FAILED
                lost.error = f"Its worker was lost {_MAX_LOSSES} times; it may need more memory"
        return [*results, lost]

    def _note_error(self, lost: AttemptResult, error: Exception, host: str) -> None:
        where = f" on {host}" if host else ""
        log.error("The task of run %d failed%s.", lost.id, where, exc_info=error)
        lost.fault = f"{type(error).__name__}: {error}".partition("\n")[0][:300]
        said = f"A task failed{where} ({lost.fault}). {log_path(self._root)} has the traceback."
        lost.notices = [("task_failed", said)]
        if self._faults[lost.id] + 1 >= _MAX_FAULTS:
            self.stop = self.stop or Stop(Ending.FAILED, f"{said} The runs so far are kept.")

    def stop_for(self, error: OSError) -> Stop:
        """Decide how to end after an error that the controller itself has met."""
        log.error("The controller cannot go on.", exc_info=error)
        if disk.is_fault(error) or disk.needs_room(error):
            self.stop = self._cannot_write(error.strerror or str(error), disk.needs_room(error))
        else:
            kept = "The recorded runs are safe: mend that and run the same command."
            self.stop = Stop(Ending.FAILED, f"The system refused the controller ({error}). {kept}")
        return self.stop

    def _cannot_write(self, cause: str, full: bool) -> Stop:
        remedy = "make room" if full else "see to the file system"
        return Stop(
            Ending.PAUSED,
            f"Cannot write to {self._root} ({cause}). The recorded runs are safe: {remedy} and run "
            "the same command.",
        )

    def note_cut_off(self, result: AttemptResult) -> None:
        """Stop if a run with `restart` never saves, as it could use up one job after another."""
        if result.status is not Outcome.INTERRUPTED or result.saved or went_wrong(result):
            self._unsaved_cuts.pop(result.id, None)
            return
        self._unsaved_cuts[result.id] += 1
        if self._unsaved_cuts[result.id] >= _MAX_FAULTS:
            self.stop = self.stop or Stop(
                Ending.FAILED,
                f"Run {result.id} was cut off {_MAX_FAULTS} times, and saved nothing in its own "
                "folder. Check restart.signal and restart.grace, or raise cluster.walltime.",
            )

    def note(self, result: AttemptResult) -> None:
        if result.fault is None:
            return
        self._faults[result.id] += 1
        if result.disk_full:
            self.stop = self.stop or self._cannot_write(result.fault, full=True)
        elif self._faults[result.id] >= _MAX_FAULTS:
            self.stop = self.stop or Stop(
                Ending.PAUSED,
                f"The file system cut off run {result.id} {_MAX_FAULTS} times ({result.fault}). "
                "No run has failed for it: make room or mend it, and run the same command.",
            )
