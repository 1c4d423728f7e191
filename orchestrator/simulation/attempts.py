"""Turns a batch of runs into outcomes, for supervised and in-process simulations alike."""

import errno
import os
import shutil
import time
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

from orchestrator.simulation import receipts
from orchestrator.simulation.function import Answer
from orchestrator.simulation.messages import (
    Batch,
    Failure,
    Function,
    Interrupted,
    Outcome,
    Run,
    Simulation,
)
from orchestrator.simulation.program import new_folder

BATCH_SECONDS = 4.5  # after which the rest of a batch goes back, for other slots to share
_FULL = 2**20  # free bytes below which a failure is blamed on the disk


class Attempt:
    """One call of the simulation: for one run, or for several if it is vectorized."""

    def __init__(self, root: Path, runs: Sequence[Run], save: receipts.Save) -> None:
        self.root, self.runs, self._save = root, runs, save
        self.started = time.monotonic()
        self.unread = False

    @cached_property
    def folder(self) -> Path:
        """Made on first use, so that a silent function leaves none."""
        return new_folder(self.root, self.runs[0])

    def drop_folder(self) -> None:
        shutil.rmtree(vars(self).pop("folder"), ignore_errors=True)

    def outcomes(self, answers: Sequence[Answer] | None) -> list[Outcome]:
        """With no answers, the outcomes of an attempt that is cut off now."""
        seconds, now = (time.monotonic() - self.started) / len(self.runs), round(time.time(), 3)
        outcomes = []
        for i, run in enumerate(self.runs):
            outcome = Outcome(
                id=run.id, attempt=run.attempt, status="interrupted", seconds=seconds, ended=now
            )
            if answers is not None:
                self._complete(outcome, answers[i])
            if "folder" in vars(self):
                outcome["folder"] = str(self.folder.relative_to(self.root))
            outcomes.append(outcome)
        return outcomes

    def _complete(self, outcome: Outcome, answer: Answer) -> None:
        if not isinstance(answer, str):
            outcome["status"], outcome["outputs"] = "done", answer
            return
        outcome["status"], outcome["error"] = "failed", answer
        if self.unread:
            outcome["unread"] = True
        try:
            with (self.folder / "error.txt").open("a", errors="replace") as file:
                file.write(f"Run {outcome['id']}: {answer}\n")
            full = shutil.disk_usage(self.root).free < _FULL
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        if full:
            outcome["status"], outcome["disk_full"] = "interrupted", True

    def leave_word(self) -> None:
        """Note the time spent so far, so that it is charged even if this node dies."""
        self._save(self.outcomes(None))


def run_batch(
    simulation: Simulation, root: Path, batch: Batch, simulate: Callable[[Attempt], list[Answer]]
) -> list[Outcome]:
    """The outcomes of the runs that were started, which need not be all."""
    together = isinstance(simulation.model, Function) and simulation.model.vectorized
    groups = [batch.runs] if together else [[run] for run in reversed(batch.runs)]
    outcomes: list[Outcome] = []
    started, wasted = time.monotonic(), 0.0
    with receipts.writing(root, batch.key) as save:
        while groups and (wasted or not outcomes or time.monotonic() - started < BATCH_SECONDS):
            attempt = Attempt(root, runs := groups.pop(), save)
            answers: list[Answer] | None = None
            try:
                answers = simulate(attempt)
            except Interrupted:
                groups = []
            except (Failure, OSError) as failure:
                if len(runs) > 1:  # halve until the failure is down to the runs that cause it
                    groups += [runs[len(runs) // 2 :], runs[: len(runs) // 2]]
                    wasted += time.monotonic() - attempt.started
                    continue
                answers = [str(failure)]
            attempt.started, wasted = attempt.started - wasted, 0.0
            outcomes += attempt.outcomes(answers)
            save(outcomes[-len(runs) :])
    return outcomes


def thread_limits(cores: int) -> dict[str, str]:
    """The environment for a simulation that has `cores` to itself."""
    names = ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR")
    return os.environ | {f"{name}_NUM_THREADS": str(cores) for name in names}
