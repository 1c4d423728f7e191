"""Carries batches to Dask workers as tasks, and their results back."""

import pickle
import time
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import count
from typing import Any

from orchestrator.pools import tasks
from orchestrator.pools.cluster import Link
from orchestrator.pools.pool import Deliver
from orchestrator.pools.roster import Team
from orchestrator.simulation.messages import AttemptResult, Batch, Outcome
from orchestrator.simulation.share import Share

# Dask's scheduler handles some hundred tasks a second. Beyond this rate batches wait briefly, and
# those for the same worker leave as one task.
TASKS_A_SECOND = 150.0
_BURST = 50.0  # tasks that may leave at once after a quiet time


@dataclass
class _Task:
    future: Any
    keys: list[str]  # of its batches


@dataclass
class _Doubtful:
    """Failures of a run over several hosts, which stand only if all of those prove alive."""

    team: Team
    key: str
    results: list[AttemptResult]
    answers: list[Future[Any]]


class Courier:
    """Each task is pinned to a worker with free slots, so Dask neither queues nor retries it."""

    def __init__(self, link: Link, controller: str, deliver: Deliver) -> None:
        self._link, self._controller, self._deliver = link, controller, deliver
        self._waiting: dict[str, tuple[Team, list[tuple[Share, Batch]]]] = {}  # by team
        self._tasks: dict[str, dict[int, _Task]] = {}  # by team and number
        self._spanning: dict[str, Team] = {}  # by key: batches out with a team of several members
        self._numbers = count()
        self._allowance, self._refilled = _BURST, time.monotonic()
        # Dask's thread appends to these two.
        self._ended: deque[tuple[str, int]] = deque()
        self._failed: deque[tuple[Team, str, list[AttemptResult]]] = deque()
        self._doubtful: list[_Doubtful] = []
        link.listen(controller, lambda results: self._arrive(pickle.loads(results)))

    def add(self, team: Team, position: int, batch: Batch) -> None:
        _, batches = self._waiting.setdefault(team.worker.name, (team, []))
        batches.append((team.shares[position], batch))

    def send(self) -> None:
        """The team that has waited longest goes first."""
        now = time.monotonic()
        self._allowance = min(_BURST, self._allowance + TASKS_A_SECOND * (now - self._refilled))
        self._refilled = now
        while self._waiting and self._allowance >= 1:
            self._allowance -= 1
            self._submit(*self._waiting.pop(next(iter(self._waiting))))

    def _submit(self, team: Team, batches: list[tuple[Share, Batch]]) -> None:
        name, number, keys = team.worker.name, next(self._numbers), [b.key for _, b in batches]
        if len(team.members) > 1:
            self._spanning |= dict.fromkeys(keys, team)

        def on_end(results: bytes | None) -> None:
            self._arrive(dict.fromkeys(keys) if results is None else pickle.loads(results))
            self._ended.append((name, number))

        call = tasks.simulate, self._controller, pickle.dumps(batches)
        key = f"simulate-{self._controller}-{number}"
        future = self._link.submit(key, team.members[0].address, on_end, *call)
        self._tasks.setdefault(name, {})[number] = _Task(future, keys)

    def _arrive(self, arrived: tasks.Results) -> None:
        """Results that were announced early come again with their task."""
        for key, results in arrived.items():
            team = self._spanning.get(key)
            if team and results and any(result.status is Outcome.FAILED for result in results):
                self._failed.append((team, key, results))
            else:
                self._spanning.pop(key, None)
                self._deliver(key, results)

    def tidy(self) -> None:
        """Release the tasks that have ended, and settle the doubtful failures."""
        # Not on arrival: Dask holds the next submission back for 15 ms after each release.
        while self._ended:
            name, number = self._ended.popleft()
            if task := self._tasks.get(name, {}).pop(number, None):
                task.future.release()
        while self._failed:
            team, key, results = self._failed.popleft()
            answers = [self._link.on_worker(m.address, tasks.answer) for m in team.members]
            self._doubtful.append(_Doubtful(team, key, results, answers))
        for doubt in [d for d in self._doubtful if all(answer.done() for answer in d.answers)]:
            alive = not any(answer.cancelled() or answer.exception() for answer in doubt.answers)
            self._settle(doubt, alive)

    def _settle(self, doubt: _Doubtful, alive: bool) -> None:
        for result in doubt.results:
            if result.status is Outcome.FAILED and not alive:
                result.status, result.error = Outcome.INTERRUPTED, None
        self._doubtful.remove(doubt)
        self._spanning.pop(doubt.key, None)
        self._deliver(doubt.key, doubt.results)

    def give_up(self, team: Team) -> None:
        """Deliver all its batches. Releasing a task makes a worker that lives cut it off."""
        self.tidy()
        for doubt in [doubt for doubt in self._doubtful if doubt.team is team]:
            self._settle(doubt, alive=False)
        self._hand_back(team.worker.name)
        for task in self._tasks.pop(team.worker.name, {}).values():
            for key in task.keys:
                self._spanning.pop(key, None)
                self._deliver(key, None)
            task.future.release()

    def hand_back_unsent(self) -> None:
        for name in list(self._waiting):
            self._hand_back(name)

    def _hand_back(self, name: str) -> None:
        for _, batch in self._waiting.pop(name)[1] if name in self._waiting else ():
            self._deliver(batch.key, [])
