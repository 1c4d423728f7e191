"""The pool of Dask workers: on this machine, in an allocation, in batch jobs, or the user's own."""

import logging
import math
import os
import pickle
import re
import uuid
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack
from typing import Any

from orchestrator import clock
from orchestrator.config.cluster import BATCH_KINDS, Cluster
from orchestrator.pools import tasks
from orchestrator.pools.batches import TASK_NAME, Batches
from orchestrator.pools.cluster import DaskClient, warnings_in_our_log
from orchestrator.pools.host_health import HostHealth
from orchestrator.pools.orphaned_ranks import OrphanedRanks
from orchestrator.pools.own_cluster import start_cluster
from orchestrator.pools.placement import Placement
from orchestrator.pools.pool import ClusterError, Cores, Deliver, Need, Slot
from orchestrator.pools.silent_workers import SilentWorkers
from orchestrator.pools.slot_table import JOB_MARGIN, SlotTable, UnusableWorker
from orchestrator.pools.worker_manager import WorkerManager
from orchestrator.simulation.messages import Batch
from orchestrator.simulation.slots import Setup, grace_of
from workflows.notices import Code, Notice

# The list of workers is updated at these intervals in seconds: while workers are awaited,
# otherwise, and in addition for each worker.
_UPDATE_SOON, _UPDATE_EVERY, _UPDATE_PER_WORKER = 0.02, 0.2, 0.001
_SHUTDOWN_SECONDS = 3.0  # for workers to end their supervisors
_FILE_PATIENCE = 30.0  # seconds for a scheduler that is starting to write its file

log = logging.getLogger(__name__)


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
        """`placement` is None for the user's own workers. `client` is the user's, or None."""
        self._simulation, self._root, self._request = setup.simulation, setup.root, setup.request
        self._id, self._setup = uuid.uuid4().hex, pickle.dumps(setup)
        self._deliver, self._cluster, self._user_client = deliver, cluster, client
        self._placement = placement
        self._in_jobs = placement is not None and cluster.kind in BATCH_KINDS
        hosts = [spec.host.name for spec in placement.workers if spec.host] if placement else []
        self._table = SlotTable(self._request, placement.slots if placement else math.inf, hosts)
        self.health = HostHealth()
        self.cores = placement.cores if placement else Cores()
        self._dask: DaskClient | None = None
        self._manager: WorkerManager | None = None
        # By address: calls that are under way on a worker, and the workers that are of no use.
        self._joining: dict[str, Future[Any]] = {}
        self._leaving: dict[str, Future[Any]] = {}
        self._unusable: dict[str, str] = {}
        self._names: dict[str, str] = {}  # by address, of our own workers that have joined
        self._notices = list(placement.notices) if placement else []
        self._new_job_seconds = math.inf  # the time that the newest worker had left as it joined
        self._boot_core_seconds = 0.0
        self._first_asked, self._last_update = math.inf, -math.inf
        self._cleanup = ExitStack()

    @property
    def waiting_for(self) -> str:
        if self._manager:
            return self._manager.launcher.waiting_for
        if self._dask:
            return "a worker to join the scheduler"
        was_missing = math.isfinite(self._first_asked)
        return f"the scheduler file {self._cluster.address}" if was_missing else ""

    def slots(self, need: Need) -> Mapping[str, Sequence[Slot]]:
        if self._dask is None and not self._awaits_scheduler_file():
            self._connect()
        awaited = self._joining or not self._table.slots
        period = _UPDATE_SOON if awaited else _UPDATE_EVERY
        period += _UPDATE_PER_WORKER * len(self._table.workers)
        if self._dask and clock.now() - self._last_update >= period:
            self._update_workers(self._dask, need)
            self._last_update = clock.now()
        return self._table.slots

    def _connect(self) -> None:
        self._cleanup.enter_context(warnings_in_our_log(only_there=self._user_client is None))
        if self._user_client is not None:
            client = DaskClient(self._user_client, self._cleanup)
        elif self._placement:
            where = self._cluster, self._request, self._placement, self._root / "cluster"
            client, self._manager = start_cluster(
                *where, self.health, self._notices.append, self._cleanup
            )
        else:
            client = DaskClient.connect(self._cluster.address or "", None, self._cleanup)
        if self._manager is None:
            client.check_signal_demand()
        self._plugin = client.add_plugin(
            tasks.ControllerPlugin(self._id), f"orchestrator-{self._id}"
        )
        self._batches = Batches(client, self._deliver, self._id)
        self._orphans = OrphanedRanks(self._root, grace_of(self._simulation), client.on_worker)
        self._silent = SilentWorkers(client)
        self._dask = client

    def _awaits_scheduler_file(self) -> bool:
        address = self._cluster.address if self._user_client is None else None
        if address is None or re.search(r"://|:\d+$", address) or os.path.isfile(address):
            return False
        self._first_asked = min(self._first_asked, clock.now())
        if clock.now() - self._first_asked > _FILE_PATIENCE:
            raise ClusterError(
                f"The scheduler file {os.path.abspath(address)} has not appeared in "
                f"{_FILE_PATIENCE:.0f} s. Start the scheduler, or give its address with its port."
            )
        return True

    def _update_workers(self, client: DaskClient, need: Need) -> None:
        """Bring the list of workers up to date, without waiting for any of them."""
        threads = client.threads()
        if self._manager:
            workers, suspended = self._table.workers.values(), self._manager.launcher.suspended()
            for worker in self._silent.hung(workers, suspended):
                log.warning("The worker %s on %s no longer answers.", worker.name, worker.host)
                threads.pop(worker.address, None)
            for address in self._names.keys() - threads.keys():
                self._manager.mark_lost(self._names.pop(address))
        self._forget_all_but(threads)
        self._unusable = {
            address: why for address, why in self._unusable.items() if address in threads
        }
        known = self._table.workers, self._joining, self._orphans.busy_workers(), self._unusable
        has_own_job = self._in_jobs or self._placement is None
        for address in set(threads).difference(*known):
            call = tasks.prepare, self._id, self._setup, threads[address], has_own_job
            self._joining[address] = client.on_worker(address, *call)
        for address, answer in list(self._joining.items()):
            if address not in threads or answer.done():
                del self._joining[address]
                if address in threads and (info := self._info_from(answer, address)):
                    self._add_worker(address, threads[address], info)
        if self._manager:
            self._scale_workers(self._manager, need)
        elif self._unusable and len(self._unusable) == len(threads):
            raise ClusterError(f"No worker can make a run. {next(iter(self._unusable.values()))}")
        self._update_counts(client, need)

    def _update_counts(self, client: DaskClient, need: Need) -> None:
        request, slots = self._request, self._table.count
        hosts = {of_worker[0].host for of_worker in self._table.slots.values()}
        if self._manager and request.nodes == 1 and (planned := self._manager.hosts_in_use()):
            hosts = planned  # A bad host may be the first to join.
        self.health.hosts = len(hosts - self.health.left_out)
        if self._in_jobs or self._placement is None:
            held = slots * request.cores_per_node * request.nodes
            self.cores = Cores(held, slots * request.cores, self._boot_core_seconds)
        if self._placement is None and not self._joining:
            client.signal_demand(f"{TASK_NAME}-{self._id}-wanted", slots, need.slots)

    def _forget_all_but(self, addresses: Collection[str]) -> None:
        """Remove all other workers, and deliver their batches as lost."""
        self._batches.release_ended()
        if gone := {address for address in self._table.workers if address not in addresses}:
            lost = self._table.remove(gone)
            self._batches.give_up(lost)
            self._orphans.after_losing(lost, gone)

    def _info_from(self, answer: Future[Any], address: str) -> tasks.WorkerInfo | None:
        """Return what the worker said, or None if it is dying or must be asked again."""
        try:
            if (pickled := answer.result()) is None and self._plugin.done():
                self._plugin.result()
            return pickle.loads(pickled) if pickled else None
        except (OSError, CancelledError):
            return None
        except Exception as error:
            log.error("The worker %s could not be prepared.", address, exc_info=error)
            raise ClusterError(
                f"The worker {address} cannot run simulations ({error}). Install the same "
                "version of lhs-orchestrator there."
            ) from None

    def _add_worker(self, address: str, threads: int, info: tasks.WorkerInfo) -> None:
        spec = self._manager.spec_of(info.name) if self._manager else None
        if self._manager and spec is None:
            self._unusable[address] = "It was let go, and is about to leave."
            return
        host: str | None = info.host
        if spec and spec.host:
            host = spec.host.name
        elif spec and not self._in_jobs:
            host = None  # This machine is never left out.
        if host and self._orphans.start_ending_on(address, host):
            return
        try:
            worker = self._table.add(address, info, threads, spec)
        except UnusableWorker as error:
            self._unusable[address] = str(error)
            if self._manager:
                self._manager.failed_to_start(info.name, host, str(error))
            else:
                text = f"The worker {address} on {host} is left out. {error}"
                self._notices.append(Notice(Code.WORKER_LEFT_OUT, text))
            return
        slots = len(worker.parts)
        log.info("%s has joined from %s (slots: %d).", worker.name, worker.host, slots)
        self._new_job_seconds = info.seconds_left - JOB_MARGIN
        if self._in_jobs:
            self._boot_core_seconds += info.boot_seconds * slots * self._request.cores
        if self._manager:
            self._manager.mark_joined(info.name, host)
            self._names[address] = info.name

    def _scale_workers(self, manager: WorkerManager, need: Need) -> None:
        """Stop the jobs that have too little time left for a run, and start missing workers."""
        assert self._placement is not None
        workers, idle = self._table.workers.values(), []
        if self._in_jobs:  # Only a batch job is worth stopping when it is idle.
            idle = [worker for worker in workers if worker.name not in need.busy]
        spent = [w.name for w in idle if w.ends - clock.now() < need.seconds and not w.suspended]
        if spent and need.seconds > self._new_job_seconds:
            raise ClusterError(
                f"A run needs {need.seconds:.0f} s or more, and a new job has only "
                f"{self._new_job_seconds:.0f} s. Raise cluster.walltime, or see simulation.restart."
            )
        manager.stop(spent)
        spans_hosts = self._request.nodes > 1 and not self._in_jobs
        slots = math.inf if spans_hosts else min(need.slots, self._placement.slots)
        manager.maintain({worker.name for worker in idle}, slots)
        self._forget_all_but({worker.address for worker in workers if manager.spec_of(worker.name)})

    def submit(self, slot: Slot, batch: Batch) -> None:
        self._orphans.before_a_run(slot)
        self._batches.add(slot, batch)

    def flush(self) -> None:
        if self._dask:
            self._batches.send()

    def notices(self) -> list[Notice]:
        notices = self._notices.copy()
        self._notices.clear()
        return notices

    def notice_losses(self) -> None:
        if self._dask is None:
            return
        try:
            self.flush()
            self._forget_all_but(self._dask.threads() if self._table.workers else ())
        except ClusterError:
            self._forget_all_but(())

    def interrupt(self) -> None:
        if self._dask:
            self._batches.hand_back_unsent()
            for address in self._table.workers.keys() - self._leaving.keys():
                self._leaving[address] = self._dask.on_worker(address, tasks.interrupt, self._id)

    def close(self) -> None:
        with self._cleanup:
            self.interrupt()
            until = clock.now() + _SHUTDOWN_SECONDS
            while self._table.workers and clock.now() < until:
                if not wait([self._leaving[a] for a in self._table.workers], 0.1).not_done:
                    break
                self.notice_losses()
            if self._dask:
                self._forget_all_but(())
            if self._in_jobs or self._placement is None:
                self.cores = Cores(boot_core_seconds=self._boot_core_seconds)
