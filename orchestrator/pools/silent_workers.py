"""Tells a worker that hangs from one whose job is suspended.

The system notices a dead host or a cut link, but answers for a process that is merely stuck. Dask's
own check for that would drop a suspended job as well, so ours takes its place.
"""

from collections.abc import Collection
from concurrent.futures import Future
from typing import Any

from orchestrator import clock
from orchestrator.pools import tasks
from orchestrator.pools.cluster import DaskClient
from orchestrator.pools.slot_table import DaskWorker

_ASK_EVERY, _SILENCE = 60.0, 300.0  # seconds


class SilentWorkers:
    def __init__(self, client: DaskClient) -> None:
        self._dask = client
        self._asked: dict[DaskWorker, tuple[float, Future[Any] | None]] = {}
        # the calls that ask when their jobs now end
        self._resumed: dict[DaskWorker, Future[Any]] = {}

    def hung(self, workers: Collection[DaskWorker], suspended: Collection[str]) -> list[DaskWorker]:
        """Return the workers that no longer answer, and mark those named in `suspended` as such."""
        now, asked, hung = clock.now(), {}, []
        for worker in workers:
            self._follow_suspension(worker, worker.name in suspended)
            since, call = self._asked.get(worker, (now, None))
            if worker.name in suspended:
                since = now
            elif call and not call.done():
                if now - since > _SILENCE:
                    hung.append(worker)
            elif now - since > _ASK_EVERY:
                since, call = now, self._dask.on_worker(worker.address, tasks.ping)
            asked[worker] = since, call
        self._asked = asked
        return hung

    def _follow_suspension(self, worker: DaskWorker, suspended: bool) -> None:
        """A worker counts as suspended until it has said when its job now ends."""
        if suspended:
            worker.suspended = True
        elif worker.suspended and worker not in self._resumed:
            self._resumed[worker] = self._dask.on_worker(worker.address, tasks.seconds_left)
        elif worker.suspended and self._resumed[worker].done():
            call, worker.suspended = self._resumed.pop(worker), False
            if not call.exception():
                worker.set_time_left(call.result())
