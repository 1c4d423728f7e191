"""The slots that have no batch, in the order in which they should get one."""

import heapq
import time
from collections.abc import Mapping
from typing import NamedTuple

from orchestrator.pools.pool import Worker

_RECONSIDER = 1.0  # seconds after which slots that were set aside are offered again


class Slot(NamedTuple):
    """Sorting by `position` first spreads a few runs over all workers."""

    position: int  # among its worker's slots
    arrival: int  # counts the workers that came before its own
    worker: Worker


class FreeSlots:
    def __init__(self) -> None:
        self.total = 0  # of all slots, the busy ones too
        self._workers: Mapping[str, Worker] = {}
        self._arrivals: dict[str, int] = {}  # of the workers that are there, by name
        self._arrived = 0
        self._heap: list[Slot] = []
        self._set_aside: list[Slot] = []
        self._reconsider_at = 0.0

    def update(self, workers: Mapping[str, Worker]) -> None:
        """Add the slots of new workers. Those of lost workers are dropped as they come up."""
        if self._set_aside and time.monotonic() >= self._reconsider_at:
            while self._set_aside:
                self.put_back(self._set_aside.pop())
        if workers is self._workers:
            return
        staying = (name for name in self._arrivals if workers.get(name) == self._workers[name])
        self._arrivals = {name: self._arrivals[name] for name in staying}
        for name, worker in workers.items():
            if name not in self._arrivals:
                self._arrivals[name] = self._arrived
                for position in range(worker.slots):
                    self.put_back(Slot(position, self._arrived, worker))
                self._arrived += 1
        self._workers, self.total = workers, sum(worker.slots for worker in workers.values())

    def take(self) -> Slot | None:
        while self._heap:
            slot = heapq.heappop(self._heap)
            if self._arrivals.get(slot.worker.name) == slot.arrival:
                return slot
        return None

    def put_back(self, slot: Slot) -> None:
        heapq.heappush(self._heap, slot)

    def set_aside(self, slot: Slot) -> None:
        """It is of no use for now: its worker ends too soon for a run, or its host is paused."""
        if not self._set_aside:
            self._reconsider_at = time.monotonic() + _RECONSIDER
        self._set_aside.append(slot)
