"""What the controller calls on a Dask worker, be it ours or the user's."""

import asyncio
import math
import os
import pickle
import time
import traceback
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any

from orchestrator.pools import schedulers
from orchestrator.pools.cluster import Announcer, Mailbox, cancellation
from orchestrator.pools.job_script import JOB_START
from orchestrator.pools.this_machine import allow_descriptors
from orchestrator.simulation import binding
from orchestrator.simulation.job_variables import this_host
from orchestrator.simulation.messages import AttemptResult, Batch
from orchestrator.simulation.share import Share
from orchestrator.simulation.slots import Slots

Work = list[tuple[Share, Batch]]
Results = dict[str, list[AttemptResult] | None]  # by the key of the batch

_DESCRIPTORS, _DESCRIPTORS_A_SLOT = 128, 6  # a slot keeps 2, and opens more to start a supervisor
# A result may wait this share of its batch's time, up to these seconds, to travel with others.
_WAIT_SHARE, _LONGEST_WAIT = 0.01, 0.5

_controllers: dict[str, tuple[Slots, Announcer]] = {}


@dataclass(frozen=True)
class Facts:
    """What a worker says of itself. The rest of its job is asked for only where it is needed."""

    name: str
    host: str
    job: str | None = None
    gpus: tuple[str, ...] = ()
    job_hosts: tuple[str, ...] = ()
    seconds_left: float = math.inf
    boot_seconds: float = 0.0  # since its job began


async def enlist(
    controller: str, setup: bytes, in_own_job: bool, by_message: bool, dask_worker: Any
) -> bytes:
    """Get ready for a controller, and give the `Facts`."""
    new = Slots(pickle.loads(setup)), Announcer(dask_worker, controller)
    slots, _ = _controllers.setdefault(controller, new)
    if by_message and slots is new[0]:
        _MessageDesk(dask_worker, slots)
    allow_descriptors(_DESCRIPTORS + _DESCRIPTORS_A_SLOT * dask_worker.state.nthreads)

    def facts() -> Facts:
        request = slots.setup[-1]
        gpus = tuple(binding.visible_gpus(os.environ)) if request.gpus else ()
        known = str(dask_worker.name), this_host(), schedulers.current_job(), gpus
        if not in_own_job:  # thousands of workers need not all ask about the controller's job
            return Facts(*known)
        allocation = schedulers.current_allocation() if request.nodes > 1 else None
        hosts = tuple(host.name for host in allocation.hosts) if allocation else ()
        boot = time.time() - float(os.environ.get(JOB_START, time.time()))
        return Facts(*known, hosts, schedulers.seconds_left(), boot)

    return pickle.dumps(await asyncio.to_thread(facts))


class _MessageDesk:
    """Runs the batches that come as messages, and sends each one's results back."""

    def __init__(self, worker: Any, slots: Slots) -> None:
        self._slots, self._wanted = slots, set[str]()
        # A slot's next batch may come while one that was cut off is still ending.
        self._threads = ThreadPoolExecutor(2 * worker.state.nthreads)
        self._mailbox = Mailbox(worker, self._receive)

    def _receive(self, message: bytes) -> None:
        work, cut_off = pickle.loads(message)
        self._wanted.difference_update(cut_off)
        for share, batch in work:
            self._wanted.add(batch.key)
            self._threads.submit(self._run, share, batch)

    def _run(self, share: Share, batch: Batch) -> None:
        def cancelled() -> bool:
            return batch.key not in self._wanted or self._mailbox.closing

        results = None
        try:
            results = self._slots.run(batch, cancelled, share)
        except Exception:
            traceback.print_exc()  # into the worker's log; the batch counts as lost
        self._wanted.discard(batch.key)
        self._mailbox.send(pickle.dumps({batch.key: results}))


def simulate(controller: str, work: bytes) -> bytes:
    """A task: run some batches side by side, each in its share, and give the `Results`.

    Both travel pickled, since Dask would walk through every value.
    """
    batches: Work = pickle.loads(work)
    if (enlisted := _controllers.get(controller)) is None:
        return pickle.dumps({batch.key: [] for _, batch in batches})
    (slots, announcer), cancelled = enlisted, cancellation()
    if len(batches) == 1:
        ((share, batch),) = batches
        return pickle.dumps({batch.key: slots.run(batch, cancelled, share)})
    results: Results = {}
    started = time.monotonic()
    with ThreadPoolExecutor(len(batches)) as threads:
        keys = {threads.submit(slots.run, b, cancelled, share): b.key for share, b in batches}
        for ended in as_completed(keys):
            key = keys[ended]
            results[key] = None if ended.exception() else ended.result()
            if len(results) < len(batches):  # its slot must not wait for the others
                patience = min(_WAIT_SHARE * (time.monotonic() - started), _LONGEST_WAIT)
                announcer.add(key, results[key], patience)
    return pickle.dumps(results)


async def answer() -> None:
    """Shows that the worker is alive."""


async def dismiss(controller: str) -> None:
    if controller in _controllers:
        await asyncio.to_thread(_controllers.pop(controller)[0].close)
