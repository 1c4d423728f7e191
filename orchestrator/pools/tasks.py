"""What runs on a Dask worker, be it ours or the user's. `simulate` is the task of one batch."""

import asyncio
import math
import os
import pickle
import threading
import time
from dataclasses import dataclass
from typing import Any

import distributed

from orchestrator.pools.this_machine import allow_descriptors
from orchestrator.schedulers import binding, registry
from orchestrator.simulation.messages import Batch
from orchestrator.simulation.share import Share
from orchestrator.simulation.slots import Setup, Slots

_DESCRIPTORS, _DESCRIPTORS_A_SLOT = 128, 6  # A slot keeps 2, and opens more to start a supervisor.


class ControllerPlugin(distributed.WorkerPlugin):
    """Holds one controller's slots on a worker, and knows which of its tasks are still wanted.

    Dask does not stop a task that nobody wants any more, as when its controller has been killed.
    It does tell its plugins, and each task asks this one.
    """

    def __init__(self, controller: str) -> None:
        self.controller = controller
        self.slots: Slots | None = None
        self.wanted: set[Any] = set()  # the keys of the tasks that are being executed

    def setup(self, worker: Any) -> None:
        _plugins[self.controller, worker.address] = self

    def transition(self, key: Any, start: str, finish: str, **_: Any) -> None:
        if finish == "executing":
            self.wanted.add(key)
        else:
            self.wanted.discard(key)

    async def teardown(self, worker: Any) -> None:
        _plugins.pop((self.controller, worker.address), None)
        await asyncio.to_thread(self.let_runs_save)

    def let_runs_save(self) -> None:
        """Cut the runs off and wait for them, since the worker's exit may end their job."""
        if self.slots:
            self.slots.close()
            if self.slots.grace:
                self.slots.wait_until_idle()


_plugins: dict[tuple[str, str], ControllerPlugin] = {}  # by controller and by the worker's address
_leaving = threading.Event()


@dataclass(frozen=True)
class WorkerInfo:
    """What a worker reports as it joins. The last three are set only if it has its own job."""

    name: str
    host: str
    job: str | None = None
    gpus: tuple[str, ...] = ()
    cpus: tuple[int, ...] = ()
    job_hosts: tuple[str, ...] = ()
    seconds_left: float = math.inf
    boot_seconds: float = 0.0  # since its job began


async def prepare(
    controller: str, setup: bytes, threads: int, has_own_job: bool, dask_worker: Any
) -> bytes | None:
    """Set up a controller's slots, and return the pickled `WorkerInfo`.

    Return None if the controller's plugin has not arrived yet.
    """
    if (plugin := _plugins.get((controller, dask_worker.address))) is None:
        return None
    slots = plugin.slots = plugin.slots or Slots(pickle.loads(setup))
    allow_descriptors(_DESCRIPTORS + _DESCRIPTORS_A_SLOT * threads)
    info = await asyncio.to_thread(_worker_info, str(dask_worker.name), slots.setup, has_own_job)
    return pickle.dumps(info)


def _worker_info(name: str, setup: Setup, has_own_job: bool) -> WorkerInfo:
    request = setup.request
    gpus = tuple(binding.visible_gpus(os.environ)) if request.gpus else ()
    known = name, registry.this_host(), registry.current_job(), gpus, tuple(binding.allowed_cpus())
    if not has_own_job:  # Thousands of workers need not all ask about the controller's job.
        return WorkerInfo(*known)
    allocation = registry.current_allocation() if request.nodes > 1 else None
    hosts = tuple(host.name for host in allocation.hosts) if allocation else ()
    boot = time.time() - float(os.environ.get(registry.JOB_START, time.time()))
    return WorkerInfo(*known, hosts, registry.seconds_left(), boot)


def task_argument(controller: str, key: str, address: str, share: Share, batch: Batch) -> bytes:
    """Pickle the argument of `simulate`, since Dask would otherwise walk through each value."""
    return pickle.dumps((controller, key, address, share, batch))


def simulate(argument: bytes) -> bytes:
    """Make a batch's runs in one slot, and give their results."""
    controller, key, address, share, batch = pickle.loads(argument)
    if (here := distributed.get_worker().address) != address:
        raise RuntimeError(f"Dask ran a task that was pinned to {address} on {here}")
    plugin = _plugins.get((controller, address))
    if _leaving.is_set():  # The worker is exiting, and an answer would only bring the next batch.
        threading.Event().wait()
    if plugin is None or plugin.slots is None:
        return pickle.dumps([])
    return pickle.dumps(plugin.slots.run(batch, lambda: key not in plugin.wanted, share))


async def ping() -> None:
    """Do nothing. An answer shows that the worker is alive."""


async def seconds_left() -> float:
    return await asyncio.to_thread(registry.seconds_left)


async def interrupt(controller: str, dask_worker: Any) -> None:
    """Cut off a controller's batches. Their tasks end with the results that they have."""
    if (plugin := _plugins.get((controller, dask_worker.address))) and plugin.slots:
        await asyncio.to_thread(plugin.slots.close)


def prepare_to_exit() -> None:
    _leaving.set()
    for plugin in list(_plugins.values()):
        if plugin.slots and plugin.slots.grace:
            plugin.let_runs_save()
