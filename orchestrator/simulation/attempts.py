"""Turns a batch of runs into results, for supervised and in-process simulations alike."""

import math
import shutil
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from orchestrator import clock
from orchestrator.errors import Failure, FinalFailure
from orchestrator.reading.remarks import Doubt, RunCode, remarks_of
from orchestrator.simulation import disk, receipts
from orchestrator.simulation.function import Answer
from orchestrator.simulation.logs import KEPT_BYTES, WHOLE_BYTES, Log
from orchestrator.simulation.messages import (
    AttemptResult,
    Batch,
    Checkpoint,
    Function,
    Interrupted,
    Outcome,
    Run,
    Simulation,
)

# After so many seconds the rest of a batch goes back, for other slots to share.
BATCH_SECONDS = 4.5
# The time spent is saved after 0.5 s, and again whenever it has grown by a tenth and 0.5 s more.
_SAVE_AFTER, _SAVE_GROWTH = 0.5, 1.1
_DISK_PERIOD = 0.05  # seconds between two checks of the disk after functions that succeed


def new_folder(root: Path, run: Run) -> Path:
    """Make an empty folder for this attempt. Each 1,000 runs have a parent folder of their own."""
    parent = root / "runs" / f"{run.id // 1000:03}"
    for level in (parent.parent, parent):  # A campaign's folder that is gone is not made again.
        level.mkdir(exist_ok=True)
    name = f"{run.id:06}-{run.attempt}" + (f"-{run.alternative}" if run.alternative else "")
    for again in count():  # A killed attempt that was never recorded leaves its name taken.
        folder = parent / (f"{name}.{again}" if again else name)
        try:
            folder.mkdir()
            break
        except FileExistsError:
            continue
    return folder


class Attempt:
    """One call of the simulation: for one run, or for several if it is vectorized."""

    def __init__(
        self,
        root: Path,
        runs: Sequence[Run],
        save: receipts.Save,
        checkpoint: Checkpoint | None = None,
        must_save_at: float = math.inf,
    ) -> None:
        self.root, self.runs, self._save = root, runs, save
        self.started, self.must_save_at = clock.now(), must_save_at
        self.unread = self.final = self.timed_out = False  # as in AttemptResult
        self.notices: list[tuple[RunCode, str]] = []
        self.doubts: list[Doubt] = []  # about its outputs, should it succeed
        self.whole_logs: Collection[str] = ()  # the logs that outputs are read from
        self.resumable = False  # as in AttemptResult
        self.has_saved: Callable[[], bool] = lambda: False
        self.checkpoint = checkpoint
        self.earlier_seconds = checkpoint.seconds if checkpoint else 0.0
        self._folder = root / checkpoint.folder if checkpoint else None
        self._next_save = _SAVE_AFTER

    @property
    def folder(self) -> Path:
        """The attempt's folder. It is made on first use, so that a silent function leaves none."""
        if self._folder is None:
            self._folder = new_folder(self.root, self.runs[0])
        return self._folder

    def open_log(self, name: str) -> Log:
        return Log(
            lambda: self.folder / name, WHOLE_BYTES if name in self.whole_logs else KEPT_BYTES
        )

    def start_anew(self) -> None:
        """Give up the earlier folder, which holds no checkpoint, and start in a new one."""
        self.checkpoint, self.earlier_seconds = None, 0.0
        self._folder = None

    def drop_folder(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        self._folder = None

    def note_printed_fault(self, words: str) -> None:
        """Handle a command that succeeded but printed the system's `words` for a disk fault.

        The first time, the run is made again. After that it counts, with a warning.
        """
        if self.runs[0].attempt == self.runs[0].first_attempt:
            raise disk.DiskFault(f"the solver printed '{words}'")
        cause = f"the solver printed '{words}' and exited with 0"
        self.doubts.append(Doubt("disk_fault_printed", cause, "Check that its outputs are whole."))

    def results(
        self, answers: Sequence[Answer] | None, fault: disk.DiskFault | None = None
    ) -> list[AttemptResult]:
        """Return a result for each run. With no `answers`, they are cut off as of now."""
        seconds, now = (clock.now() - self.started) / len(self.runs), round(time.time(), 3)
        results = []
        for i, run in enumerate(self.runs):
            result = AttemptResult(run.id, run.attempt, Outcome.INTERRUPTED, seconds, now)
            result.alternative = run.alternative
            result.earlier_seconds = self.earlier_seconds or None
            result.notices = self.notices or None
            if fault:  # A checkpoint that was written to meanwhile may be cut short.
                result.fault, result.disk_full = str(fault), fault.full
                result.afresh = bool(self.checkpoint) and self.has_saved()
            else:
                if answers is not None:
                    self._complete(result, answers[i])
                if self.resumable and result.status is not Outcome.DONE and not result.afresh:
                    result.resumable, result.saved = True, self.has_saved()
            if self._folder:
                result.folder = str(self._folder.relative_to(self.root))
            results.append(result)
        return results

    def _complete(self, result: AttemptResult, answer: Answer) -> None:
        if not isinstance(answer, str):
            result.status, result.outputs = Outcome.DONE, answer
            result.remarks = [*(remarks_of(answer) or ()), *self.doubts] or None
            return
        result.status, result.error = Outcome.FAILED, answer
        result.unread, result.final, result.timed_out = self.unread, self.final, self.timed_out
        with suppress(OSError), (self.folder / "error.txt").open("a", errors="replace") as file:
            file.write(f"Run {result.id}: {answer}\n")
        # Only a fresh start can tell a damaged checkpoint from a run that fails anyway.
        if (
            self.checkpoint
            and self.checkpoint.may_start_afresh
            and not (self.timed_out or self.final)
        ):
            result.status, result.afresh, result.unread = Outcome.INTERRUPTED, True, False

    def check_disk_after(self, errors: Sequence[str]) -> None:
        """Raise `DiskFault` if the file system may be to blame for these errors."""
        try:
            disk.check_writing(self.folder)
        except OSError as error:  # The folder was made on first use.
            raise disk.DiskFault.of(error) from None
        if words := disk.quoted_fault("".join(errors)):
            raise disk.DiskFault(f"the simulation said '{words}'")

    def save_elapsed_time(self) -> None:
        """Note the time spent so far, so that it is charged even if this node dies."""
        self._save(self.results(None))

    def save_elapsed_time_if_due(self) -> float:
        """Save the time spent if that is due, and return the seconds until it is due again."""
        if (elapsed := clock.now() - self.started) >= self._next_save:
            self._next_save = _SAVE_AFTER + _SAVE_GROWTH * elapsed
            self.save_elapsed_time()
        return self._next_save - elapsed


def run_batch(
    simulation: Simulation, root: Path, batch: Batch, simulate: Callable[[Attempt], list[Answer]]
) -> list[AttemptResult]:
    """Make a batch's runs, and return the results of those that were started."""
    function = simulation.model if isinstance(simulation.model, Function) else None
    together = function and function.vectorized
    groups = _by_alternative(batch.runs) if together else [[run] for run in reversed(batch.runs)]
    results: list[AttemptResult] = []
    started = disk_checked = clock.now()
    must_save_at = started + batch.seconds_left
    uncharged = 0.0  # seconds of vectorized calls that failed, which go to the next result
    with receipts.writing(root, batch.key) as save:
        while groups and (uncharged or not results or clock.now() - started < BATCH_SECONDS):
            runs = groups.pop()
            attempt = Attempt(root, runs, save, batch.checkpoints.get(runs[0].id), must_save_at)
            answers, fault = None, None
            try:
                if (answers := _answers(attempt, simulate)) is None:
                    # Halve the call until only the runs that cause the failure are left.
                    groups += [runs[len(runs) // 2 :], runs[: len(runs) // 2]]
                    uncharged += clock.now() - attempt.started
                    continue
                if errors := [answer for answer in answers if isinstance(answer, str)]:
                    attempt.check_disk_after(errors)
                elif function and clock.now() > disk_checked + _DISK_PERIOD:
                    disk_checked = clock.now()
                    disk.check_space(root)
            except Interrupted:
                groups = []
            except disk.DiskFault as found:
                groups, fault = [], found
            attempt.started, uncharged = attempt.started - uncharged, 0.0
            results += attempt.results(answers, fault)
            save(results[-len(runs) :])
    return results


def _by_alternative(runs: list[Run]) -> list[list[Run]]:
    """Group the runs, as a vectorized function may expect one value of a constant in a call."""
    groups: dict[str | None, list[Run]] = {}
    for run in runs:
        groups.setdefault(run.alternative, []).append(run)
    return list(reversed(groups.values()))


def _answers(attempt: Attempt, simulate: Callable[[Attempt], list[Answer]]) -> list[Answer] | None:
    """Return the answers, or None if a call for several runs failed and some may be sound."""
    try:
        _check_values(attempt.runs)
        return simulate(attempt)
    except (Failure, OSError) as failure:
        if isinstance(failure, OSError) and disk.is_fault(failure):
            raise disk.DiskFault.of(failure) from None
        attempt.final = isinstance(failure, FinalFailure)
        if len(attempt.runs) > 1 and not attempt.final:
            return None
        return [str(failure)] * len(attempt.runs)


def _check_values(runs: Sequence[Run]) -> None:
    """Raise if a formula has no value here. The checks before the campaign try only some points."""
    for run in runs:
        for name, value in run.values.items():
            if isinstance(value, float) and not math.isfinite(value):
                raise Failure(f"The parameter '{name}' is {value} here, so nothing was run")
