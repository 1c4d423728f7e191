"""How many runs fit where, and so which workers to start."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from orchestrator.config.cluster import BATCH_KINDS, Cluster
from orchestrator.pools.pool import Cores
from orchestrator.pools.this_machine import cpu_quota, local_cores
from orchestrator.schedulers.binding import visible_gpus
from orchestrator.schedulers.common import Allocation, Host
from orchestrator.schedulers.registry import SCHEDULERS, current_allocation, unsupported_scheduler
from orchestrator.simulation.share import Request, Share
from workflows.notices import Code, Notice

_SLOTS_A_PROCESS = 16  # a worker's threads only wait, so few processes serve many slots


class DoesNotFit(Exception):
    """A run does not fit. `place` is the campaign file's key, and the message has the remedy."""

    def __init__(self, place: tuple[str, str], message: str) -> None:
        super().__init__(message)
        self.place = place


@dataclass(frozen=True, eq=False)
class WorkerSpec:
    """A worker that may be started.

    Its host is divided into `parts` equal parts, one for each slot on the host. This worker's slots
    have the parts from `first` on.
    """

    slots: int
    parts: int
    first: int = 0
    host: Host | None = None  # None for this machine, and for a batch job


@dataclass(frozen=True)
class Placement:
    workers: Sequence[WorkerSpec]  # Any beyond `slots` are spares for those that fail.
    slots: int  # runs at once
    cores: Cores  # It is empty for batch jobs, which hold their cores only while they run.
    allocation: Allocation | None = None
    notices: Sequence[Notice] = ()  # for the user

    def share_of_a_lone_run(self, nodes: int) -> Share:
        """Return the share of a run that is made without a worker, as by `check`."""
        hosts = [spec.host for spec in self.workers if spec.host]
        group = next((same for same in _by_het_group(hosts) if len(same) >= nodes), [])
        chosen = sorted(group, key=lambda host: not host.here)[:nodes]
        if nodes == 1 and all(host.here for host in chosen):
            return Share()
        return Share(hosts=tuple(host.name for host in group if host in chosen))


def place(cluster: Cluster, request: Request) -> Placement:
    """Plan the workers. This is not for the kind `scheduler`, whose workers are the user's."""
    if cluster.kind in BATCH_KINDS:
        return _in_jobs(cluster, request)
    workers = 1 if cluster.kind == "serial" else cluster.workers
    allocation = current_allocation()
    if allocation is None:
        return _on_this_machine(workers, request)
    room = _runs_by_host(allocation, request, workers)
    cores = sum(_cores(host) for host in allocation.hosts)
    if request.nodes > 1:
        specs, slots = _for_runs_over_several_hosts(room, request, workers)
    elif len(allocation.hosts) == 1:
        ((host, fitting),) = room.items()
        slots = workers or fitting
        specs = _processes(slots) if host.here else [WorkerSpec(slots, slots, host=host)]
    else:
        specs, slots = _for_runs_on_one_host(room, workers)
    usable = slots * request.cores
    return Placement(specs, slots, Cores(max(cores, usable), usable), allocation)


def _on_this_machine(workers: int | None, request: Request) -> Placement:
    """Outside an allocation, runs may ask for more cores than there are, and then share them."""
    if request.nodes > 1:
        raise DoesNotFit(
            ("simulation", "nodes"),
            f"a run needs {request.nodes} nodes, and this is no allocation. Run the command in a "
            "job script, or give your scheduler as cluster.kind.",
        )
    fitting = max(1, local_cores() // request.cores)
    if request.gpus:
        gpus = len(visible_gpus(os.environ))
        _check_gpus([gpus], request, workers, "this machine")
        fitting = min(fitting, gpus // request.gpus)
    slots = workers or fitting
    notices = []
    if name := unsupported_scheduler():
        text = (
            f"This is a job of {name}, which is not supported, so only this node is used. For "
            "more, start Dask workers on the job's nodes and set cluster.kind to scheduler."
        )
        notices.append(Notice(Code.SCHEDULER_UNSUPPORTED, text))
    cores = slots * request.cores
    return Placement(_processes(slots), slots, Cores(cores, cores), None, notices)


def _in_jobs(cluster: Cluster, request: Request) -> Placement:
    total, each = cluster.workers or cluster.workers_per_job, cluster.workers_per_job
    scheduler = SCHEDULERS[cluster.kind]
    if request.nodes > 1 and each > 1 and not scheduler.shares_hosts:
        raise DoesNotFit(
            ("cluster", "workers_per_job"),
            f"under {scheduler.name}, a run over several nodes needs a job to itself. Remove it.",
        )
    sizes = [min(each, total - first) for first in range(0, total, each)]
    return Placement([WorkerSpec(size, size) for size in sizes], total, Cores())


def _processes(slots: int) -> list[WorkerSpec]:
    """Divide the slots among workers: at least two if possible, so that one can die."""
    count = min(slots, max(2, math.ceil(slots / _SLOTS_A_PROCESS)))
    bounds = [i * slots // count for i in range(count + 1)]
    return [WorkerSpec(bounds[i + 1] - bounds[i], slots, bounds[i]) for i in range(count)]


def _cores(host: Host) -> int:
    return max(1, int(min(host.cores, cpu_quota()))) if host.here else host.cores


def _runs_by_host(allocation: Allocation, request: Request, workers: int | None) -> dict[Host, int]:
    """Return how many runs fit on each host at once, leaving out the hosts where none does."""
    hosts, title = allocation.hosts, allocation.title
    room = {host: _cores(host) // request.cores_per_node for host in hosts}
    if len(hosts) < request.nodes:
        raise DoesNotFit(
            ("simulation", "nodes"),
            f"a run needs {request.nodes} nodes, and {title} has {len(hosts)}. Ask for more.",
        )
    if request.gpus:
        # Where the scheduler names no host's GPUs, all are taken to be like this one.
        told = any(host.gpus for host in hosts)
        default = 0 if told else len(visible_gpus(os.environ))
        gpus = {host: host.gpus or default for host in hosts}
        _check_gpus(list(gpus.values()), request, workers, title)
        room = {host: min(room[host], gpus[host] // request.gpus_per_node) for host in hosts}
    most = math.inf if request.nodes == 1 or allocation.scheduler.shares_hosts else 1
    room = {host: int(min(runs, most)) for host, runs in room.items() if runs}
    if all(len(group) < request.nodes for group in _by_het_group(list(room))):
        where = "one node" if request.nodes == 1 else f"each of {request.nodes} nodes"
        has = ", ".join(str(_cores(host)) for host in hosts[:10])
        raise DoesNotFit(
            ("simulation", "ranks" if request.ranks == request.cores else "cores"),
            f"a run needs {request.cores_per_node} cores on {where}, and the nodes of {title} have "
            f"{has}. Ask for more cores, or spread each run with simulation.nodes.",
        )
    return room


def _check_gpus(gpus: list[int], request: Request, workers: int | None, title: str) -> None:
    """Raise if the GPUs are too few. Runs may share cores, but never a GPU."""
    runs = [count // request.gpus_per_node for count in gpus]
    has = f"{title} has {', '.join(map(str, gpus[:10]))}"
    if sum(map(bool, runs)) < request.nodes:
        raise DoesNotFit(
            ("simulation", "gpus"),
            f"a run needs {request.gpus_per_node} on {'its' if request.nodes == 1 else 'each'} "
            f"node, and {has}. Ask the scheduler for GPUs, or list them in CUDA_VISIBLE_DEVICES.",
        )
    if workers and workers > (most := sum(runs) // request.nodes):
        raise DoesNotFit(
            ("cluster", "workers"),
            f"{workers} runs at once need {workers * request.gpus} GPUs, and {has}. "
            f"Lower it to {most}.",
        )


def _by_het_group(hosts: Sequence[Host]) -> list[list[Host]]:
    return [list(same) for _, same in groupby(hosts, lambda host: host.het_group)]


def _for_runs_on_one_host(
    room: dict[Host, int], workers: int | None
) -> tuple[list[WorkerSpec], int]:
    """Return the workers and the number of slots, where no run spans hosts."""
    # Deal the slots out a host at a time, so that a few workers still spread over the hosts.
    dealt = [host for i in range(max(room.values())) for host in room if room[host] > i][:workers]
    counts = Counter(dealt)
    slots = {host: counts[host] or 1 for host in room}
    # Two components of a heterogeneous job may lie on one node.
    parts: Counter[str] = Counter()
    for host, count in slots.items():
        parts[host.name] += count
    specs, given = [], Counter[str]()
    for host, count in slots.items():
        specs.append(WorkerSpec(count, parts[host.name], given[host.name], host))
        given[host.name] += count
    return specs, len(dealt)


def _for_runs_over_several_hosts(
    room: dict[Host, int], request: Request, workers: int | None
) -> tuple[list[WorkerSpec], int]:
    """Return a worker for every host, and the number of slots. `SlotTable` groups them."""
    groups = []  # the slots of each group of hosts, which are those of its smallest host
    for group in _by_het_group(list(room)):
        sizes = sorted((room[host] for host in group), reverse=True)
        groups += sizes[request.nodes - 1 :: request.nodes]
    slots = min(sum(groups), workers or sum(groups))
    most = next(n for n in range(1, max(groups) + 1) if sum(min(n, t) for t in groups) >= slots)
    return [WorkerSpec(min(most, n), min(most, n), host=host) for host, n in room.items()], slots
