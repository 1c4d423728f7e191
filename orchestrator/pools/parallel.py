"""The pool of Dask workers: on this machine, in an allocation, in batch jobs, or the user's own."""

import math
import os
import pickle
import re
import time
import uuid
from collections.abc import Collection, Mapping
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack
from typing import Any

from orchestrator.config.cluster import BATCH_KINDS, Cluster
from orchestrator.pools import strays, tasks
from orchestrator.pools.cluster import Link
from orchestrator.pools.couriers import Courier, MessageCourier, TaskCourier
from orchestrator.pools.fleet import Fleet
from orchestrator.pools.own_cluster import start_cluster
from orchestrator.pools.placement import Placement
from orchestrator.pools.pool import ClusterError, Deliver, Holding, Need, Worker
from orchestrator.pools.roster import JOB_MARGIN, Roster, Unfit
from orchestrator.simulation.environment import team_mark
from orchestrator.simulation.messages import Batch
from orchestrator.simulation.slots import Setup

# Seconds between two looks at the workers: while some are awaited, usually, and for each worker.
_LOOK_SOON, _LOOK_EVERY, _LOOK_EACH = 0.02, 0.2, 0.001
_FAREWELL = 3.0  # seconds for workers to end their supervisors
_FILE_PATIENCE = 30.0  # seconds for a scheduler that is starting to write its file


class DaskPool:
    parallel = True

    def __init__(
        self,
        setup: Setup,
        deliver: Deliver,
        cluster: Cluster,
        client: Any,
        placement: Placement | None,
    ) -> None:
        """There is no `placement` for the user's own workers."""
        _, _, self._root, self._request = setup
        self._id, self._setup = uuid.uuid4().hex, pickle.dumps(setup)
        self._deliver, self._cluster, self._client = deliver, cluster, client
        self._placement = placement
        self._in_jobs = placement is not None and cluster.kind in BATCH_KINDS
        hosts = [place.host.name for place in placement.places if place.host] if placement else []
        self._roster = Roster(self._request, placement.slots if placement else math.inf, hosts)
        self._link: Link | None = None
        self._courier: Courier | None = None
        self._fleet: Fleet | None = None
        # By address: calls that are under way on a worker, and the workers that are of no use.
        self._joining: dict[str, Future[Any]] = {}
        self._clearing: dict[str, Future[Any]] = {}
        self._leaving: dict[str, Future[Any]] = {}
        self._marked: set[str] = set()  # the teams whose members know the mark of their ranks
        self._stray_marks: dict[str, set[str]] = {}  # by lost host: of ranks that it may still have
        self._names: dict[str, str] = {}  # of the workers that the fleet has welcomed
        self._unfit: dict[str, str] = {}
        self._notices: list[str] = []
        self._left_out: set[str] = set()
        self._said: set[str] = set()
        self._fresh_seconds = math.inf  # what the newest worker had left when it came
        self._boot_core_seconds = 0.0
        self.hosts = 0
        self.holding = placement.holding if placement else Holding()
        self._first_asked, self._looked = math.inf, -math.inf
        self._cleanup = ExitStack()

    @property
    def waiting_for(self) -> str:
        if self._fleet:
            return self._fleet.launcher.waiting_for
        return "a worker to join the scheduler" if self._link else f"{self._cluster.address}"

    def workers(self, need: Need) -> Mapping[str, Worker]:
        if self._link is None:
            self._connect()
        awaited = self._joining or not self._roster.teams
        period = (_LOOK_SOON if awaited else _LOOK_EVERY) + _LOOK_EACH * len(self._roster.members)
        if self._link and time.monotonic() - self._looked >= period:
            self._look(self._link, need)
            self._looked = time.monotonic()
        return self._roster.workers

    def _connect(self) -> None:
        if self._client is not None:
            self._link = Link(self._client, self._cleanup)
        elif self._placement:
            folder = self._root / "cluster"
            scheduler, self._link, self._fleet = start_cluster(
                self._cluster, self._request, self._placement, folder, self._notify, self._cleanup
            )
            self._courier = MessageCourier(self._link, self._deliver, scheduler)
        elif not self._awaits_scheduler_file():
            self._link = Link.connect(self._cluster.address or "", None, self._cleanup)
        if self._link and not self._placement:
            self._courier = TaskCourier(self._link, self._deliver, self._id)

    def _awaits_scheduler_file(self) -> bool:
        address = self._cluster.address or ""
        if re.search(r"://|:\d+$", address) or os.path.isfile(address):
            return False
        self._first_asked = min(self._first_asked, time.monotonic())
        if time.monotonic() - self._first_asked > _FILE_PATIENCE:
            raise ClusterError(
                f"The scheduler file {os.path.abspath(address)} has not appeared in "
                f"{_FILE_PATIENCE:.0f} s. Start the scheduler, or give its address with its port."
            )
        return True

    def _look(self, link: Link, need: Need) -> None:
        """Bring the list of workers up to date. No single worker can hold this up."""
        threads = link.threads()
        self._forget_all_but(threads)
        for address in self._names.keys() - threads.keys():
            assert self._fleet is not None
            self._fleet.lost(self._names.pop(address))
        self._clearing = {a: call for a, call in self._clearing.items() if not call.done()}
        self._unfit = {address: why for address, why in self._unfit.items() if address in threads}
        known = self._roster.members, self._joining, self._clearing, self._unfit
        in_own_job = self._in_jobs or self._placement is None
        for address in set(threads).difference(*known):
            call = tasks.enlist, self._id, self._setup, in_own_job, self._placement is not None
            self._joining[address] = link.on_worker(address, *call)
        for address, answer in list(self._joining.items()):
            if address not in threads or answer.done():
                del self._joining[address]
                if address in threads:
                    self._welcome(address, threads[address], answer)
        if self._fleet:
            self._renew(self._fleet, need)
        elif self._unfit and len(self._unfit) == len(threads):
            raise ClusterError(f"No worker can make a run. {next(iter(self._unfit.values()))}")
        self._take_stock(link, need)

    def _take_stock(self, link: Link, need: Need) -> None:
        workers = self._roster.workers.values()
        slots = sum(worker.slots for worker in workers)
        planned = self._fleet.hosts_in_use() if self._fleet else set()
        self.hosts = len({worker.host for worker in workers} - self._left_out)
        if self._request.nodes == 1:  # a bad host may be the first to join
            self.hosts = max(self.hosts, len(planned))
        if self._in_jobs or self._placement is None:
            held = slots * self._request.cores_per_node * self._request.nodes
            self.holding = Holding(held, slots * self._request.cores, self._boot_core_seconds)
        if self._placement is None:
            link.signal_demand(f"simulate-{self._id}-wanted", need.slots - slots)

    def _forget_all_but(self, addresses: Collection[str]) -> None:
        """Give up the batches of all other workers."""
        assert self._link is not None and self._courier is not None
        self._courier.tidy()
        if not (gone := {address for address in self._roster.members if address not in addresses}):
            return
        self._courier.give_up(broken := self._roster.remove(gone))
        for team in broken:
            mark = team_mark(self._root, team.shares[0].hosts)
            for member, host in zip(team.members, team.shares[0].hosts, strict=False):
                if member.address not in gone:
                    self._clear(member.address, mark)
                elif len(team.members) > 1:
                    self._stray_marks.setdefault(host, set()).add(mark)

    def _clear(self, address: str, *marks: str) -> None:
        """The worker is welcomed again once it has ended the ranks that have these marks."""
        assert self._link is not None
        self._clearing[address] = self._link.on_worker(address, strays.end, *marks)

    def _welcome(self, address: str, threads: int, answer: Future[Any]) -> None:
        try:
            facts: tasks.Facts = pickle.loads(answer.result())
        except (OSError, CancelledError):  # it is dying, or will be asked again
            return
        except Exception as error:
            raise ClusterError(
                f"The worker {address} cannot run simulations ({error}). Install the same "
                "version of lhs-orchestrator there."
            ) from None
        place = self._fleet.place_of(facts.name) if self._fleet else None
        if self._fleet and place is None:  # it was let go, and is about to leave
            self._unfit[address] = "It was let go."
            return
        on_this_machine = place and not place.host and not self._in_jobs
        node = place.host.name if place and place.host else None if on_this_machine else facts.host
        if node in self._stray_marks:
            self._clear(address, *self._stray_marks.pop(node))
            return
        try:
            member = self._roster.add(address, facts, threads, place)
        except Unfit as unfit:
            self._unfit[address] = str(unfit)
            if self._fleet:
                self._fleet.reject(facts.name, node, str(unfit))
            else:
                self._notify(f"The worker {address} on {node} is left out. {unfit}")
            return
        self._fresh_seconds = facts.seconds_left - JOB_MARGIN
        if self._in_jobs:
            self._boot_core_seconds += facts.boot_seconds * len(member.parts) * self._request.cores
        if self._fleet:
            self._fleet.welcome(facts.name, node)
            self._names[address] = facts.name

    def _renew(self, fleet: Fleet, need: Need) -> None:
        assert self._placement is not None
        idle = []  # only a batch job costs more while it idles than once it is let go
        if self._in_jobs:
            idle = [w for w in self._roster.workers.values() if w.name not in need.busy]
        spent = [worker.name for worker in idle if worker.ends - time.monotonic() < need.seconds]
        if spent and need.seconds > self._fresh_seconds:
            raise ClusterError(
                f"A run needs {need.seconds:.0f} s or more, and a new job has only "
                f"{self._fresh_seconds:.0f} s. Raise cluster.walltime."
            )
        fleet.dismiss(spent)
        spans_hosts = self._request.nodes > 1 and not self._in_jobs
        slots = math.inf if spans_hosts else min(need.slots, self._placement.slots)
        fleet.maintain({worker.name for worker in idle}, slots)
        members = self._roster.members.values()
        self._forget_all_but({m.address for m in members if fleet.place_of(m.facts.name)})

    def submit(self, worker: Worker, position: int, batch: Batch) -> None:
        assert self._link is not None and self._courier is not None
        team = self._roster.teams[worker.name]
        if len(team.members) > 1 and worker.name not in self._marked:
            self._marked.add(worker.name)
            mark = team_mark(self._root, team.shares[0].hosts)
            for member in team.members:
                self._link.on_worker(member.address, strays.remember, mark)
        self._courier.add(team, position, batch)

    def flush(self) -> None:
        if self._courier:
            self._courier.send()

    def _notify(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._notices.append(text)

    def notices(self) -> list[str]:
        notices, self._notices = self._notices, []
        return notices

    def leave_out(self, host: str) -> None:
        self._left_out.add(host)
        # Which of a team's hosts is at fault is not known, and the user's workers are theirs.
        if self._fleet and self._request.nodes == 1:
            self._fleet.leave_out(host)

    def notice_losses(self) -> None:
        if self._link is None:
            return
        try:
            self.flush()
            self._forget_all_but(self._link.threads() if self._roster.members else ())
        except ClusterError:
            self._forget_all_but(())

    def interrupt(self) -> None:
        if self._link and self._courier:
            self._courier.hand_back_unsent()
            for address in self._roster.members.keys() - self._leaving.keys():
                self._leaving[address] = self._link.on_worker(address, tasks.dismiss, self._id)

    def close(self) -> None:
        with self._cleanup:
            self.interrupt()
            until = time.monotonic() + _FAREWELL
            while self._roster.members and time.monotonic() < until:
                if not wait([self._leaving[a] for a in self._roster.members], 0.1).not_done:
                    break
                self.notice_losses()
            if self._link:
                self._forget_all_but(())
            if self._in_jobs or self._placement is None:
                self.holding = Holding(boot_core_seconds=self._boot_core_seconds)
