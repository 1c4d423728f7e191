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
from orchestrator.pools.cluster import DaskClient
from orchestrator.pools.host_health import mark_interrupted, went_wrong
from orchestrator.pools.pool import Deliver, Slot
from orchestrator.simulation.messages import AttemptResult, Batch

TASK_NAME = "simulate"  # as the dashboard shows it


@dataclass
class _UnconfirmedFailure:
    """A failed batch over several hosts. It counts as failed only if all of those are alive."""

    slot: Slot
    key: str
    results: list[AttemptResult]
    answers: list[Future[Any]]


class Batches:
    """Delivers each batch once. `_arrive` runs in Dask's thread, the rest in the controller's."""

    def __init__(self, client: DaskClient, deliver: Deliver, controller: str) -> None:
        self._dask, self._deliver, self._controller = client, deliver, controller
        self._unsent: list[tuple[Slot, Batch]] = []
        self._out: dict[str, Slot] = {}  # by the batch's key, as are the futures
        self._futures: dict[str, Any] = {}
        self._ended: deque[str] = deque()
        self._failed: deque[tuple[Slot, str, list[AttemptResult]]] = deque()
        self._unconfirmed: list[_UnconfirmedFailure] = []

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
        futures = self._dask.submit(tasks.simulate, arguments, addresses)
        sent, self._unsent = self._unsent, []
        for (slot, batch), future in zip(sent, futures, strict=True):
            self._out[batch.key], self._futures[batch.key] = slot, future
            self._dask.when_done(future, partial(self._arrive, batch.key))

    def _task_key(self, batch: Batch) -> str:
        """Return a key that names the batch's first run, which the dashboard then shows."""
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

    def release_ended(self) -> None:
        """Release the tasks that have ended, and confirm or excuse failures over several hosts."""
        # They are not released on arrival, as Dask delays the next submission by 15 ms after each.
        while self._ended:
            self._futures.pop(self._ended.popleft()).release()
        while self._failed:
            slot, key, results = self._failed.popleft()
            answers = [self._dask.on_worker(peer.address, tasks.ping) for peer in slot.peers]
            self._unconfirmed.append(_UnconfirmedFailure(slot, key, results, answers))
        for failure in [d for d in self._unconfirmed if all(answer.done() for answer in d.answers)]:
            self._settle(failure, alive=not any(answer.exception() for answer in failure.answers))

    def _settle(self, failure: _UnconfirmedFailure, alive: bool) -> None:
        if not alive:
            for result in filter(went_wrong, failure.results):
                mark_interrupted(result)
        self._unconfirmed.remove(failure)
        self._deliver(failure.key, failure.results)

    def give_up(self, slots: Collection[Slot]) -> None:
        """Deliver these slots' batches as lost. A worker that is still alive cuts its task off."""
        lost = set(slots)
        for key, slot in self._out.copy().items():
            if slot in lost:
                self._arrive(key, None)
        self._hand_back(lost)
        self.release_ended()
        for failure in [failure for failure in self._unconfirmed if failure.slot in lost]:
            self._settle(failure, alive=False)

    def hand_back_unsent(self) -> None:
        """Deliver the batches that were never sent, with no results."""
        self._hand_back({slot for slot, _ in self._unsent})

    def _hand_back(self, slots: Collection[Slot]) -> None:
        for slot, batch in self._unsent:
            if slot in slots:
                self._deliver(batch.key, [])
        self._unsent = [(slot, batch) for slot, batch in self._unsent if slot not in slots]
