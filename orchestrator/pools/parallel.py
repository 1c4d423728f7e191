"""The pool of Dask workers: on this machine, in batch jobs, or in the user's own cluster."""

import math
import pickle
import time
import uuid
from collections.abc import Collection, Mapping
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack
from typing import Any

from orchestrator.config.cluster import Cluster
from orchestrator.pools import tasks
from orchestrator.pools.cluster import LOOPBACK, Link, reachable_host, start_scheduler
from orchestrator.pools.fleet import Fleet, Launcher, ProcessLauncher, local_seats
from orchestrator.pools.job_script import job_maker
from orchestrator.pools.jobs import JobLauncher, job_seats
from orchestrator.pools.pool import ClusterError, Deliver, Need, Worker
from orchestrator.simulation.messages import Batch
from orchestrator.simulation.slots import Setup

_LOOK_EVERY = 0.2  # seconds
_FAREWELL = 3.0  # seconds for workers to end their supervisors
_JOB_MARGIN = 3.0  # seconds before a worker's end by which its runs must be over


class DaskPool:
    """Each batch is pinned to a worker with a free slot, so Dask neither queues nor retries."""

    parallel = True

    def __init__(self, setup: Setup, deliver: Deliver, cluster: Cluster, client: Any) -> None:
        simulation, _, root = setup
        self._id = uuid.uuid4().hex
        self._setup = pickle.dumps(setup)
        self._cores, self._folder = simulation.cores, root / "cluster"
        self._deliver, self._cluster = deliver, cluster
        self._link = None if client is None else Link(client)
        self._fleet: Fleet | None = None
        self._workers: dict[str, Worker] = {}  # by address
        self._by_name: dict[str, Worker] = {}
        self._addresses: dict[str, str] = {}  # by name
        self._joining: dict[str, Future[Any]] = {}
        self._leaving: dict[str, Future[Any]] = {}
        self._futures: dict[str, tuple[str, Any]] = {}  # by key: the worker's address, the future
        self._delivered: set[str] = set()  # keys, added by Dask's thread
        self._fresh_seconds = math.inf  # what the newest worker had left when it came
        self._looked = -math.inf
        self._cleanup = ExitStack()

    @property
    def waiting_for(self) -> str:
        return self._fleet.launcher.waiting_for if self._fleet else "a worker to join the scheduler"

    def workers(self, need: Need) -> Mapping[str, Worker]:
        if self._link is None:
            self._link = self._connect()
        if self._joining or not self._workers or time.monotonic() - self._looked >= _LOOK_EVERY:
            self._look(self._link, need)
            self._looked = time.monotonic()
            if (by_name := {w.name: w for w in self._workers.values()}) != self._by_name:
                self._by_name = by_name
                self._addresses = {w.name: address for address, w in self._workers.items()}
        return self._by_name

    def _connect(self) -> Link:
        cluster, logs, keys = self._cluster, self._folder / "logs", self._folder / "keys.pem"
        if cluster.address is not None:
            return Link.connect(cluster.address, None, self._cleanup)
        logs.mkdir(parents=True, exist_ok=True)
        local = cluster.kind == "local"
        seats = local_seats(cluster.workers, self._cores) if local else job_seats(cluster)
        here = local and seats[0].node is None
        host = LOOPBACK if here else reachable_host(cluster.interface)
        address = start_scheduler(host, keys, cluster.dashboard, self._cleanup)
        options = ["--keys", str(keys)]
        if cluster.interface and not here:
            options += ["--interface", cluster.interface]
        launcher: Launcher
        if local:
            launcher = ProcessLauncher([address, *options], logs)
        else:
            make_job = job_maker(cluster, self._cores, address, options, logs)
            launcher = JobLauncher(cluster.kind, make_job, self._folder)
        self._fleet = Fleet(launcher, seats, logs)
        return Link.connect(address, keys, self._cleanup)

    def _look(self, link: Link, need: Need) -> None:
        """Bring the list of workers up to date. No single worker can hold this up."""
        threads = link.threads()
        for address in threads.keys() - self._workers.keys() - self._joining.keys():
            self._joining[address] = link.on_worker(address, tasks.enlist, self._id, self._setup)
        for address, answer in list(self._joining.items()):
            if address not in threads or answer.done():
                del self._joining[address]
                if address in threads:
                    self._welcome(address, threads[address], answer)
        self._keep(threads)
        if self._fleet:
            self._renew(self._fleet, need)

    def _keep(self, addresses: Collection[str]) -> None:
        """Forget all other workers, and give up their batches."""
        self._workers = {a: worker for a, worker in self._workers.items() if a in addresses}
        for key, (address, future) in list(self._futures.items()):
            if address not in self._workers and key not in self._delivered:
                self._settle(key, None)
            # Not on arrival: Dask holds the next submission back for 15 ms after each release.
            if key in self._delivered:
                future.release()
                del self._futures[key]
                self._delivered.discard(key)

    def _welcome(self, address: str, threads: int, answer: Future[Any]) -> None:
        try:
            name, seconds = answer.result()
        except (OSError, CancelledError):  # it is dying, or will be asked again
            return
        except Exception as error:
            raise ClusterError(
                f"The worker {address} cannot run simulations ({error}). Install the same "
                "version of lhs-orchestrator there."
            ) from None
        if self._fleet is None:  # the threads of the user's own workers stand for cores
            name, threads = address, max(1, threads // self._cores)
        self._fresh_seconds = seconds - _JOB_MARGIN
        self._workers[address] = Worker(name, threads, time.monotonic() + self._fresh_seconds)

    def _renew(self, fleet: Fleet, need: Need) -> None:
        workers = self._workers.values()
        idle = [worker for worker in workers if worker.name not in need.busy]
        if self._cluster.kind != "local":
            spent = [w.name for w in idle if w.ends - time.monotonic() < need.seconds]
            if spent and need.seconds > self._fresh_seconds:
                raise ClusterError(
                    f"A run needs {need.seconds:.0f} s or more, and a new job has only "
                    f"{self._fresh_seconds:.0f} s. Raise cluster.walltime."
                )
            fleet.dismiss(spent)
        fleet.maintain({w.name for w in workers}, {w.name for w in idle}, need.slots)
        self._keep({address for address, w in self._workers.items() if w.name in fleet})

    def submit(self, worker: Worker, batch: Batch) -> None:
        assert self._link is not None
        address = self._addresses[worker.name]
        future = self._link.submit(
            f"simulate-{self._id}-{batch.key}",
            address,
            lambda result: self._settle(batch.key, result),
            tasks.simulate,
            self._id,
            pickle.dumps(batch),
        )
        self._futures[batch.key] = address, future

    def _settle(self, key: str, result: bytes | None) -> None:
        self._delivered.add(key)
        self._deliver(key, None if result is None else pickle.loads(result))

    def notice_losses(self) -> None:
        try:
            self._keep(self._link.threads() if self._link and self._workers else ())
        except ClusterError:
            self._keep(())

    def interrupt(self) -> None:
        for address in self._workers.keys() - self._leaving.keys():
            assert self._link is not None
            self._leaving[address] = self._link.on_worker(address, tasks.dismiss, self._id)

    def close(self) -> None:
        with self._cleanup:
            self.interrupt()
            until = time.monotonic() + _FAREWELL
            while self._workers and time.monotonic() < until:
                if not wait([self._leaving[address] for address in self._workers], 0.1).not_done:
                    break
                self.notice_losses()
            self._keep(())
            if self._fleet:
                self._fleet.close()
