"""Turns the Dask workers that have joined into slots, each with its share of a host.

Where a run spans several hosts of the allocation, its slot needs a worker on each of them, so that
a host is used only while it is known to be sound. The first of those workers starts the runs.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from orchestrator import clock
from orchestrator.pools.placement import WorkerSpec
from orchestrator.pools.pool import Slot, Worker
from orchestrator.pools.tasks import WorkerInfo
from orchestrator.simulation.share import Request, Share

JOB_MARGIN = 3.0  # seconds before a worker's end by which its runs must be over


class UnusableWorker(Exception):
    """A worker cannot make this campaign's runs. The message says why."""


@dataclass(eq=False, kw_only=True)
class DaskWorker(Worker):
    info: WorkerInfo
    parts: tuple[int, ...]  # the positions of its slots among all slots on its host
    het_group: str  # its component of a heterogeneous Slurm job

    def set_time_left(self, seconds: float) -> None:
        self.ends = clock.now() + seconds - JOB_MARGIN


class SlotTable:
    def __init__(self, request: Request, most_slots: float, host_order: Collection[str]) -> None:
        self._request, self._most_slots = request, most_slots
        self._order = {host: i for i, host in enumerate(host_order)}
        self.workers: dict[str, DaskWorker] = {}  # by address
        # The slots by their worker's name. Each change makes a new mapping, so that callers notice
        # it.
        self.slots: Mapping[str, Sequence[Slot]] = {}
        self._waiting_for_peers: list[DaskWorker] = []

    @property
    def count(self) -> int:
        return sum(map(len, self.slots.values()))

    def add(
        self, address: str, info: WorkerInfo, threads: int, spec: WorkerSpec | None
    ) -> DaskWorker:
        """Add a worker that has joined. `spec` is None for the user's own workers."""
        request, host = self._request, spec.host if spec else None
        if request.nodes > 1 and not host and len(info.job_hosts) < request.nodes:
            has = len(info.job_hosts) or 1
            raise UnusableWorker(
                f"A run needs {request.nodes} nodes, and the worker's job has {has}."
            )
        worker = self.workers[address] = DaskWorker(
            name=info.name if spec else address,
            host=host.name if host else info.host,
            address=address,
            info=info,
            parts=self._parts(info, threads, spec),
            het_group=host.het_group if host else "",
        )
        worker.set_time_left(info.seconds_left)
        if request.nodes > 1 and host:
            self._waiting_for_peers.append(worker)
            self._group_peers()
            return worker
        hosts = info.job_hosts[: request.nodes] if request.nodes > 1 else ()
        # Nothing is known of what else the user's own workers run, so their cores stay unbound.
        shares = [Share(part, spec.parts if spec else 0, hosts) for part in worker.parts]
        self._add_slots([worker], shares)
        return worker

    def _parts(self, info: WorkerInfo, threads: int, spec: WorkerSpec | None) -> tuple[int, ...]:
        request = self._request
        with_gpus = len(info.gpus) // request.gpus_per_node if request.gpus else math.inf
        if spec:
            parts = list(range(spec.first, spec.first + spec.slots))
        else:  # Each thread stands for a core, and several workers may see the same GPUs.
            slots = 1 if request.nodes > 1 else max(1, threads // request.cores)
            same = (w for w in self.workers.values() if request.gpus and _same_gpus(w.info, info))
            taken = {part for worker in same for part in worker.parts}
            parts = [part for part in range(len(taken) + slots) if part not in taken][:slots]
        if not (parts := [part for part in parts if part < with_gpus]):
            raise UnusableWorker(
                f"A run needs {request.gpus_per_node} GPUs there, and the worker has none to "
                f"spare among the {len(info.gpus)} that it sees."
            )
        return tuple(parts)

    def _group_peers(self) -> None:
        """Group the hosts by size, since a group has only as many slots as its smallest host."""
        nodes = self._request.nodes
        self._waiting_for_peers.sort(key=lambda worker: -len(worker.parts))
        for het_group in {worker.het_group for worker in self._waiting_for_peers}:
            waiting = [w for w in self._waiting_for_peers if w.het_group == het_group]
            while len(waiting) >= nodes:
                chosen, waiting = waiting[:nodes], waiting[nodes:]
                if not (slots := int(min(len(chosen[-1].parts), self._most_slots - self.count))):
                    return
                self._waiting_for_peers = [w for w in self._waiting_for_peers if w not in chosen]
                chosen.sort(key=lambda worker: self._order[worker.host])  # as srun orders them
                hosts, cpus = tuple(w.host for w in chosen), tuple(w.info.cpus for w in chosen)
                self._add_slots(chosen, [Share(i, slots, hosts, cpus) for i in range(slots)])

    def _add_slots(self, workers: list[DaskWorker], shares: list[Share]) -> None:
        first, *peers = workers
        slots = [Slot(first, i, share, tuple(peers)) for i, share in enumerate(shares)]
        self.slots = {**self.slots, first.name: slots}

    def remove(self, addresses: Collection[str]) -> list[Slot]:
        """Remove these workers and return their slots. Their peers must be added again."""
        leaving, lost, staying = set(addresses), list[Slot](), {}
        for name, slots in self.slots.items():
            involved = {worker.address for worker in (slots[0].worker, *slots[0].peers)}
            if involved.isdisjoint(addresses):
                staying[name] = slots
            else:
                leaving |= involved
                lost += slots
        self.slots = staying
        for address in leaving:
            del self.workers[address]
        self._waiting_for_peers = [w for w in self._waiting_for_peers if w.address in self.workers]
        self._group_peers()
        return lost


def _same_gpus(one: WorkerInfo, other: WorkerInfo) -> bool:
    return (one.host, one.job, one.gpus) == (other.host, other.job, other.gpus)
