"""Turns a batch of runs into results, for supervised and in-process simulations alike."""

import errno
import math
import shutil
import time
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from itertools import count
from pathlib import Path

from orchestrator.simulation import receipts
from orchestrator.simulation.function import Answer
from orchestrator.simulation.logs import KEPT_BYTES, WHOLE_BYTES, Log
from orchestrator.simulation.messages import (
    AttemptResult,
    Batch,
    Failure,
    FinalFailure,
    Function,
    Interrupted,
    Outcome,
    Run,
    Simulation,
    remarks_of,
)

BATCH_SECONDS = 4.5  # after which the rest of a batch goes back, for other slots to share
_DISK_FULL_BYTES = 2**20  # free bytes below which a failure is blamed on the disk


def new_folder(root: Path, run: Run) -> Path:
    """An empty folder for this attempt, among at most 1,000 runs' folders."""
    parent = root / "runs" / f"{run.id // 1000:03}"
    parent.mkdir(parents=True, exist_ok=True)
    for again in count():  # an attempt that was killed unrecorded leaves its name taken
        folder = parent / f"{run.id:06}-{run.attempt}{f'.{again}' if again else ''}"
        try:
            folder.mkdir()
            break
        except FileExistsError:
            continue
    return folder


class Attempt:
    """One call of the simulation: for one run, or for several if it is vectorized."""

    def __init__(self, root: Path, runs: Sequence[Run], save: receipts.Save) -> None:
        self.root, self.runs, self._save = root, runs, save
        self.started = time.monotonic()
        self.unread = self.final = False  # as in AttemptResult
        self.whole_logs: Collection[str] = ()  # those that outputs are read from

    @cached_property
    def folder(self) -> Path:
        """Made on first use, so that a silent function leaves none."""
        return new_folder(self.root, self.runs[0])

    def open_log(self, name: str) -> Log:
        return Log(
            lambda: self.folder / name, WHOLE_BYTES if name in self.whole_logs else KEPT_BYTES
        )

    def drop_folder(self) -> None:
        shutil.rmtree(vars(self).pop("folder"), ignore_errors=True)

    def results(self, answers: Sequence[Answer] | None) -> list[AttemptResult]:
        """With no answers, the results of an attempt that is cut off now."""
        seconds, now = (time.monotonic() - self.started) / len(self.runs), round(time.time(), 3)
        results = []
        for i, run in enumerate(self.runs):
            result = AttemptResult(run.id, run.attempt, Outcome.INTERRUPTED, seconds, now)
            if answers is not None:
                self._complete(result, answers[i])
            if "folder" in vars(self):
                result.folder = str(self.folder.relative_to(self.root))
            results.append(result)
        return results

    def _complete(self, result: AttemptResult, answer: Answer) -> None:
        if not isinstance(answer, str):
            result.status, result.outputs = Outcome.DONE, answer
            result.remarks = remarks_of(answer)
            return
        result.status, result.error = Outcome.FAILED, answer
        result.unread, result.final = self.unread, self.final
        try:
            with (self.folder / "error.txt").open("a", errors="replace") as file:
                file.write(f"Run {result.id}: {answer}\n")
            full = shutil.disk_usage(self.root).free < _DISK_FULL_BYTES
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        if full:
            result.status, result.disk_full = Outcome.INTERRUPTED, True

    def save_elapsed_time(self) -> None:
        """Note the time spent so far, so that it is charged even if this node dies."""
        self._save(self.results(None))


def run_batch(
    simulation: Simulation, root: Path, batch: Batch, simulate: Callable[[Attempt], list[Answer]]
) -> list[AttemptResult]:
    """The results of the runs that were started, which need not be all."""
    together = isinstance(simulation.model, Function) and simulation.model.vectorized
    groups = [batch.runs] if together else [[run] for run in reversed(batch.runs)]
    results: list[AttemptResult] = []
    started, wasted = time.monotonic(), 0.0
    with receipts.writing(root, batch.key) as save:
        while groups and (wasted or not results or time.monotonic() - started < BATCH_SECONDS):
            attempt = Attempt(root, runs := groups.pop(), save)
            answers: list[Answer] | None = None
            try:
                _check_values(runs)
                answers = simulate(attempt)
            except Interrupted:
                groups = []
            except (Failure, OSError) as failure:
                attempt.final = isinstance(failure, FinalFailure)
                if len(runs) > 1 and not attempt.final:
                    # Halve until the failure is down to the runs that cause it.
                    groups += [runs[len(runs) // 2 :], runs[: len(runs) // 2]]
                    wasted += time.monotonic() - attempt.started
                    continue
                answers = [str(failure)] * len(runs)
            attempt.started, wasted = attempt.started - wasted, 0.0
            results += attempt.results(answers)
            save(results[-len(runs) :])
    return results


def _check_values(runs: Sequence[Run]) -> None:
    """A formula may have no value at a point that the checks before the campaign did not try."""
    for run in runs:
        for name, value in run.values.items():
            if isinstance(value, float) and not math.isfinite(value):
                raise Failure(f"The parameter '{name}' is {value} here, so nothing was run")
