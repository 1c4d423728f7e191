"""Ends the MPI ranks that are left behind when a run over several hosts loses one of them.

The batch scheduler starts those ranks, so they descend from no worker. They are known by a mark in
their environment. The functions run on a worker, and `OrphanedRanks` in the controller.
"""

import asyncio
from collections.abc import Callable, Collection
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from orchestrator.pools.pool import Slot
from orchestrator.simulation import processes
from orchestrator.simulation.environment import HOSTS_MARK, hosts_mark

# A run's first host gets these seconds to cut it off, or it would take a rank's end for a failure.
_HEAD_START = 1.0

_marks: dict[str, float] = {}  # each mark, and the seconds that its ranks get to save


async def remember(mark: str, grace: float) -> None:
    """Keep a mark for `end_remembered`, since no message can reach a host whose link is cut."""
    _marks[mark] = grace


async def end(*marks: str) -> None:
    for mark in marks:
        await asyncio.to_thread(processes.end_marked, HOSTS_MARK, mark)


async def end_remembered() -> None:
    """End the ranks of all remembered marks, once this worker has lost its controller."""
    if _marks:
        await asyncio.sleep(_HEAD_START + max(_marks.values()))
        await end(*_marks)


class OrphanedRanks:
    def __init__(self, root: Path, grace: float, on_worker: Callable[..., Future[Any]]) -> None:
        self._root, self._grace, self._on_worker = root, grace, on_worker
        self._told: set[Slot] = set()
        self._ending: dict[str, Future[Any]] = {}  # by the worker's address
        self._on_lost_hosts: dict[str, set[str]] = {}  # the marks of ranks that each may still have

    def before_a_run(self, slot: Slot) -> None:
        if slot.peers and slot not in self._told:
            self._told.add(slot)
            mark = hosts_mark(self._root, slot.share.hosts)
            for worker in (slot.worker, *slot.peers):
                self._on_worker(worker.address, remember, mark, self._grace)

    def after_losing(self, slots: Collection[Slot], gone: Collection[str]) -> None:
        """End the ranks of these slots. `gone` has the addresses of the workers that were lost."""
        self._told.difference_update(slots)
        for slot in (slot for slot in slots if slot.peers and slot.position == 0):
            mark = hosts_mark(self._root, slot.share.hosts)
            for worker in (slot.worker, *slot.peers):
                if worker.address in gone:
                    self._on_lost_hosts.setdefault(worker.host, set()).add(mark)
                else:
                    self._ending[worker.address] = self._on_worker(worker.address, end, mark)

    def start_ending_on(self, address: str, host: str) -> bool:
        """Have a new worker end what was left on its host, and say whether there may be any."""
        if marks := self._on_lost_hosts.pop(host, None):
            self._ending[address] = self._on_worker(address, end, *marks)
        return bool(marks)

    def busy_workers(self) -> Collection[str]:
        """Return the addresses of the workers that are still ending ranks, and must get no run."""
        self._ending = {address: call for address, call in self._ending.items() if not call.done()}
        return self._ending.keys()
