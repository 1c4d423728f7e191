"""The slots that have no batch, in the order in which they should get one."""

import heapq
from collections.abc import Mapping, Sequence
from itertools import count

from orchestrator import clock
from orchestrator.pools.pool import Slot

_RECONSIDER = 1.0  # seconds after which slots that were set aside are offered again


class FreeSlots:
    """Each worker's first slot comes before any second one, which spreads a few runs over all."""

    def __init__(self) -> None:
        self.total = 0  # the number of all slots, the busy ones too
        self._slots: Mapping[str, Sequence[Slot]] = {}
        self._arrivals: dict[str, int] = {}  # each worker's place in the order of arrival
        self._arrived = count()
        self._heap: list[tuple[int, int, Slot]] = []
        self._set_aside: list[Slot] = []
        self._reconsider_at = 0.0

    def update(self, slots: Mapping[str, Sequence[Slot]]) -> None:
        """Add the slots of new workers. Those of lost workers are dropped as they come up."""
        if self._set_aside and clock.now() >= self._reconsider_at:
            while self._set_aside:
                self.put_back(self._set_aside.pop())
        if slots is self._slots:
            return
        before, self._slots, self.total = self._slots, slots, sum(map(len, slots.values()))
        for name, of_worker in slots.items():
            if of_worker is not before.get(name):
                self._arrivals[name] = next(self._arrived)
                for slot in of_worker:
                    self.put_back(slot)

    def _exists(self, slot: Slot) -> bool:
        of_worker = self._slots.get(slot.worker.name, ())
        return slot.position < len(of_worker) and of_worker[slot.position] is slot

    def take(self) -> Slot | None:
        while self._heap:
            if self._exists(slot := heapq.heappop(self._heap)[-1]):
                return slot
        return None

    def put_back(self, slot: Slot) -> None:
        if self._exists(slot):
            heapq.heappush(self._heap, (slot.position, self._arrivals[slot.worker.name], slot))

    def set_aside(self, slot: Slot) -> None:
        """Keep a slot back for a while, as its worker ends too soon or its host is paused."""
        if not self._set_aside:
            self._reconsider_at = clock.now() + _RECONSIDER
        self._set_aside.append(slot)
