"""The batches that are out on Dask workers. Each is one task, pinned to its slot's worker.

A task goes only to a free slot, so Dask neither queues it nor moves it.
"""

import pickle
from collections import deque
from collections.abc import Collection
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any

from orchestrator.pools import tasks
from orchestrator.pools.cluster import Link
from orchestrator.pools.host_health import excuse, went_wrong
from orchestrator.pools.pool import Deliver, Slot
from orchestrator.simulation.messages import AttemptResult, Batch

TASK_NAME = "simulate"  # as the dashboard shows it


@dataclass
class _Doubtful:
    """Failures of a run over several hosts, which stand only if all of those prove alive."""

    slot: Slot
    key: str
    results: list[AttemptResult]
    answers: list[Future[Any]]


class Batches:
    """Delivers each batch once. Results arrive in Dask's thread; all else is the controller's."""

    def __init__(self, link: Link, deliver: Deliver, controller: str) -> None:
        self._link, self._deliver, self._controller = link, deliver, controller
        self._unsent: list[tuple[Slot, Batch]] = []
        self._out: dict[str, Slot] = {}  # by the batch's key, as are the futures
        self._futures: dict[str, Any] = {}
        self._ended: deque[str] = deque()
        self._failed: deque[tuple[Slot, str, list[AttemptResult]]] = deque()
        self._doubtful: list[_Doubtful] = []

    def add(self, slot: Slot, batch: Batch) -> None:
        self._unsent.append((slot, batch))

    def send(self) -> None:
        if not self._unsent:
            return
        addresses, arguments = {}, []
        for slot, batch in self._unsent:
            key, address = self._task_key(batch), slot.worker.address
            addresses[key] = address
            arguments.append(tasks.task_argument(self._controller, key, address, slot.share, batch))
        futures = self._link.submit(tasks.simulate, arguments, addresses)
        sent, self._unsent = self._unsent, []
        for (slot, batch), future in zip(sent, futures, strict=True):
            self._out[batch.key], self._futures[batch.key] = slot, future
            self._link.when_done(future, partial(self._arrive, batch.key))

    def _task_key(self, batch: Batch) -> str:
        """It names the first run, for those who look at the dashboard."""
        return f"{TASK_NAME}-{batch.runs[0].id}-{batch.key}-{self._controller}"

    def _arrive(self, key: str, outcome: bytes | Exception | None) -> None:
        if (slot := self._out.pop(key, None)) is None:
            return
        self._ended.append(key)
        delivery = pickle.loads(outcome) if isinstance(outcome, bytes) else outcome
        if slot.peers and isinstance(delivery, list) and any(map(went_wrong, delivery)):
            self._failed.append((slot, key, delivery))
        else:
            self._deliver(key, delivery)

    def tidy(self) -> None:
        """Release the tasks that have ended, and settle the doubtful failures."""
        # Not on arrival: Dask holds the next submission back for 15 ms after each release.
        while self._ended:
            self._futures.pop(self._ended.popleft()).release()
        while self._failed:
            slot, key, results = self._failed.popleft()
            answers = [self._link.on_worker(peer.address, tasks.answer) for peer in slot.peers]
            self._doubtful.append(_Doubtful(slot, key, results, answers))
        for doubt in [d for d in self._doubtful if all(answer.done() for answer in d.answers)]:
            self._settle(doubt, alive=not any(answer.exception() for answer in doubt.answers))

    def _settle(self, doubt: _Doubtful, alive: bool) -> None:
        if not alive:
            for result in filter(went_wrong, doubt.results):
                excuse(result)
        self._doubtful.remove(doubt)
        self._deliver(doubt.key, doubt.results)

    def give_up(self, slots: Collection[Slot]) -> None:
        """Deliver their batches as lost. A released task is cut off, if its worker lives."""
        lost = set(slots)
        for key, slot in self._out.copy().items():
            if slot in lost:
                self._arrive(key, None)
        self._hand_back(lost)
        self.tidy()
        for doubt in [doubt for doubt in self._doubtful if doubt.slot in lost]:
            self._settle(doubt, alive=False)

    def hand_back_unsent(self) -> None:
        self._hand_back({slot for slot, _ in self._unsent})

    def _hand_back(self, slots: Collection[Slot]) -> None:
        for slot, batch in self._unsent:
            if slot in slots:
                self._deliver(batch.key, [])
        self._unsent = [(slot, batch) for slot, batch in self._unsent if slot not in slots]
