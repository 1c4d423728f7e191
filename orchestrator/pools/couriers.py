"""The two ways in which batches get to Dask workers, and their results back."""

import pickle
import time
from abc import ABC, abstractmethod
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import count
from typing import Any

from orchestrator.pools import tasks
from orchestrator.pools.cluster import Link, OwnScheduler
from orchestrator.pools.pool import Deliver
from orchestrator.pools.roster import Team
from orchestrator.simulation.messages import AttemptResult, Batch, Outcome

# Dask's scheduler handles some hundred tasks a second. Beyond this rate batches wait briefly, and
# those for the same worker leave as one task.
_TASKS_A_SECOND = 150.0
_BURST = 50.0  # tasks that may leave at once after a quiet time


@dataclass
class _Doubtful:
    """Failures of a run over several hosts, which stand only if all of those prove alive."""

    team: Team
    key: str
    results: list[AttemptResult]
    answers: list[Future[Any]]


class Courier(ABC):
    """Delivers each batch once. Results arrive in Dask's thread; all else is the controller's."""

    def __init__(self, link: Link, deliver: Deliver) -> None:
        self._link, self._deliver = link, deliver
        self._waiting: dict[str, tuple[Team, tasks.Work]] = {}  # by team, the oldest first
        self._out: dict[str, Team] = {}  # by key, for all batches that are not back
        self._failed: deque[tuple[Team, str, list[AttemptResult]]] = deque()
        self._doubtful: list[_Doubtful] = []

    def add(self, team: Team, position: int, batch: Batch) -> None:
        _, work = self._waiting.setdefault(team.worker.name, (team, []))
        work.append((team.shares[position], batch))
        self._out[batch.key] = team

    @abstractmethod
    def send(self) -> None:
        """What was added, or as much of it as Dask can take."""

    @abstractmethod
    def _cut_off(self, team: Team, keys: list[str]) -> None:
        """Have its worker end these batches, if that still lives."""

    def _arrive(self, arrived: tasks.Results) -> None:
        for key, results in arrived.items():
            if (team := self._out.pop(key, None)) is None:
                continue
            spans_hosts = len(team.members) > 1
            if spans_hosts and results and any(r.status is Outcome.FAILED for r in results):
                self._failed.append((team, key, results))
            else:
                self._deliver(key, results)

    def tidy(self) -> None:
        """Ask after the hosts of doubtful failures, and settle those that have their answers."""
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
        self._deliver(doubt.key, doubt.results)

    def give_up(self, teams: list[Team]) -> None:
        """Deliver all their batches, as lost unless they never left."""
        self.tidy()
        keys: dict[str, list[str]] = {team.worker.name: [] for team in teams}
        for name in keys.keys() & self._waiting.keys():
            self._hand_back(name)
        for doubt in [doubt for doubt in self._doubtful if doubt.team.worker.name in keys]:
            self._settle(doubt, alive=False)
        for key, team in self._out.copy().items():
            if team.worker.name in keys:
                keys[team.worker.name].append(key)
        for team in teams:
            self._arrive(dict.fromkeys(keys[team.worker.name]))
            self._cut_off(team, keys[team.worker.name])

    def hand_back_unsent(self) -> None:
        for name in list(self._waiting):
            self._hand_back(name)

    def _hand_back(self, name: str) -> None:
        self._arrive({batch.key: [] for _, batch in self._waiting.pop(name)[1]})


class MessageCourier(Courier):
    """For our own scheduler: messages on its connections, at a tenth of the cost of tasks."""

    def __init__(self, link: Link, deliver: Deliver, scheduler: OwnScheduler) -> None:
        super().__init__(link, deliver)
        self._scheduler = scheduler
        scheduler.listen(lambda results: self._arrive(pickle.loads(results)))

    def send(self) -> None:
        if self._waiting:
            waiting, self._waiting = self._waiting.values(), {}
            self._scheduler.send(
                [(t.members[0].address, pickle.dumps((w, []))) for t, w in waiting]
            )

    def _cut_off(self, team: Team, keys: list[str]) -> None:
        self._scheduler.send([(team.members[0].address, pickle.dumps(([], keys)))])


class TaskCourier(Courier):
    """For the user's cluster, which must see tasks to know that its workers are busy.

    Each task is pinned to a worker with free slots, so Dask neither queues nor retries it.
    """

    def __init__(self, link: Link, deliver: Deliver, controller: str) -> None:
        super().__init__(link, deliver)
        self._controller, self._numbers = controller, count()
        self._futures: dict[str, dict[int, Any]] = {}  # by team and number
        self._ended: deque[tuple[str, int]] = deque()
        self._allowance, self._refilled = _BURST, time.monotonic()
        link.listen(controller, lambda results: self._arrive(pickle.loads(results)))

    def add(self, team: Team, position: int, batch: Batch) -> None:
        super().add(team, position, batch)
        if len(self._waiting[team.worker.name][1]) == team.worker.slots:  # no other can join these
            self._submit(team.worker.name)

    def send(self) -> None:
        now = time.monotonic()
        self._allowance = min(_BURST, self._allowance + _TASKS_A_SECOND * (now - self._refilled))
        self._refilled = now
        while self._waiting and self._allowance >= 1:
            self._allowance -= 1
            self._submit(next(iter(self._waiting)))

    def _submit(self, name: str) -> None:
        (team, work), number = self._waiting.pop(name), next(self._numbers)
        lost: tasks.Results = dict.fromkeys(batch.key for _, batch in work)

        def on_end(results: bytes | None) -> None:
            self._arrive(lost if results is None else pickle.loads(results))
            self._ended.append((name, number))

        call = tasks.simulate, self._controller, pickle.dumps(work)
        key = f"simulate-{self._controller}-{number}"
        future = self._link.submit(key, team.members[0].address, on_end, *call)
        self._futures.setdefault(name, {})[number] = future

    def tidy(self) -> None:
        super().tidy()
        # Not on arrival: Dask holds the next submission back for 15 ms after each release.
        while self._ended:
            name, number = self._ended.popleft()
            if (future := self._futures.get(name, {}).pop(number, None)) is not None:
                future.release()

    def _cut_off(self, team: Team, keys: list[str]) -> None:
        for future in self._futures.pop(team.worker.name, {}).values():
            future.release()
