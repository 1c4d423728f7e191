"""All that touches Dask: its scheduler, client and worker, set up to be private and quiet."""

import argparse
import asyncio
import logging
import os
import pickle
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any

import dask
import distributed
from distributed.utils import silence_logging_cmgr

from orchestrator.pools import strays
from orchestrator.pools.network import LOOPBACK, address_towards, reachable_address
from orchestrator.pools.pool import ClusterError

_PATIENCE = 15  # seconds for the scheduler to answer
_OPERATION = "orchestrator"  # names our messages among those of Dask
_MOST_PLACEHOLDERS = 100  # tasks that stand for work to come
# These hold for our own scheduler and workers, whatever the user's configuration of Dask says.
_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.idle-timeout": None,  # jobs may queue for days
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.lifetime.duration": None,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    # Dask's watch over itself would take a few hundredths of a core from each node's runs.
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
}
# What dask-jobqueue would take from jobqueue.yaml over the figures that it is given.
_JOB_SETTINGS = ("job-cpu", "job-mem", "ncpus", "mem", "interface", "local-directory")


def _security(keys: Path | str) -> Any:
    roles = ("scheduler", "worker", "client")
    files = {f"tls_{role}_{part}": str(keys) for role in roles for part in ("cert", "key")}
    return distributed.Security(require_encryption=True, tls_ca_file=str(keys), **files)


def _quietly(close: Callable[..., Any]) -> None:
    with suppress(Exception):
        close(timeout=2)


def _gone(error: Exception) -> ClusterError:
    return ClusterError(f"The Dask scheduler is gone ({str(error) or type(error).__name__}).")


class OwnScheduler:
    """A scheduler in this process, whose connections to the workers also carry our messages."""

    def __init__(self, cluster: Any) -> None:
        self.address = str(cluster.scheduler_address)
        self._scheduler, self._loop = cluster.scheduler, cluster.loop

    def send(self, messages: list[tuple[str, bytes]]) -> None:
        """Each to the worker at an address, for its `Mailbox`. Any to a lost one is dropped."""

        def post() -> None:
            for address, message in messages:
                if address in self._scheduler.stream_comms:
                    self._scheduler.worker_send(address, {"op": _OPERATION, "message": message})

        self._loop.add_callback(post)

    def listen(self, then: Callable[[bytes], None]) -> None:
        self._scheduler.stream_handlers[_OPERATION] = lambda message, worker: then(message)


class Mailbox:
    """A worker's end of the messages of an `OwnScheduler`."""

    def __init__(self, worker: Any, then: Callable[[bytes], None]) -> None:
        self._worker = worker
        worker.stream_handlers[_OPERATION] = lambda message: then(message)

    def send(self, message: bytes) -> None:
        """From any thread."""
        self._worker.loop.add_callback(
            self._worker.batched_send, {"op": _OPERATION, "message": message}
        )

    @property
    def closing(self) -> bool:
        return _is_closing(self._worker)


def _is_closing(worker: Any) -> bool:
    return bool(worker.status.name.startswith("clos"))


def start_scheduler(
    host: str, keys: Path, dashboard: int | None, cleanup: ExitStack
) -> OwnScheduler:
    cleanup.enter_context(silence_logging_cmgr(logging.CRITICAL + 1))
    options = {
        "host": host,
        "port": 0,
        "protocol": "tls",
        "security": _security(keys),
        "dashboard": bool(dashboard),
        "dashboard_address": f"{LOOPBACK}:{dashboard or 0}",
    }
    routes: dict[str, Any] = {} if dashboard else {"distributed.scheduler.http.routes": []}
    with dask.config.set(_SETTINGS | routes):
        scheduler = {"cls": distributed.Scheduler, "options": options}
        cluster: Any = distributed.SpecCluster(scheduler=scheduler, security=options["security"])
    cleanup.callback(_quietly, cluster.close)
    if not dashboard:  # TLS does not cover the HTTP port, and Dask always opens one
        cluster.loop.add_callback(cluster.scheduler.http_server.stop)
    return OwnScheduler(cluster)


class Link:
    """A Dask client whose calls end in `ClusterError` rather than wait for ever."""

    def __init__(self, client: Any, cleanup: ExitStack) -> None:
        self._client, self._cleanup = client, cleanup
        self._placeholders: list[Any] = []
        self._numbers = count()
        cleanup.callback(self.signal_demand, "", 0)

    @classmethod
    def connect(cls, address: str, keys: Path | None, cleanup: ExitStack) -> "Link":
        """Without `keys`, TLS is as Dask's own configuration says."""
        cleanup.enter_context(silence_logging_cmgr(logging.CRITICAL + 1))
        where = {"scheduler_file" if os.path.isfile(address) else "address": address}
        try:
            client = distributed.Client(
                **where,
                security=_security(keys) if keys else None,
                set_as_default=False,
                timeout=_PATIENCE,
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise ClusterError(f"No Dask scheduler answers at {address}: {error}") from None
        cleanup.callback(_quietly, client.close)
        return cls(client, cleanup)

    def threads(self) -> dict[str, int]:
        """Of each worker, by address."""
        try:
            if self._client.status != "running":
                raise ConnectionError(f"the client is {self._client.status}")
            return dict(self._client.nthreads(callback_timeout=4 * _PATIENCE))
        except (OSError, RuntimeError, AttributeError) as error:  # a closed client raises any
            raise _gone(error) from None

    def on_worker(self, address: str, *call: Any) -> Future[Any]:
        """Call a function with arguments there, outside its slots and without waiting."""

        async def ask() -> Any:
            return (await self._client.run(*call, workers=[address]))[address]

        answer: Future[Any] = Future()
        try:
            answer = asyncio.run_coroutine_threadsafe(ask(), self._client.loop.asyncio_loop)
        except (RuntimeError, AttributeError):  # the client is closed
            answer.set_exception(ConnectionError())
        return answer

    def submit(self, key: str, address: str, then: Callable[[Any], None], *call: Any) -> Any:
        """Start a task and give its future. `then` gets the result, or None after an error."""
        try:
            future = self._client.submit(*call, key=key, workers=[address])
        except Exception as error:
            raise _gone(error) from None

        async def collect() -> None:
            try:
                result = await future
            except (Exception, asyncio.CancelledError):
                result = None
            then(result)

        self._client.loop.add_callback(collect)
        return future

    def listen(self, topic: str, then: Callable[[bytes], None]) -> None:
        """`then` gets what tasks announce under `topic`."""

        def leave() -> None:
            with suppress(Exception):  # the client may be closed
                self._client.unsubscribe_topic(topic)

        try:
            self._client.subscribe_topic(topic, lambda event: then(event[1]))
        except Exception as error:
            raise _gone(error) from None
        self._cleanup.callback(leave)

    def signal_demand(self, prefix: str, slots: int) -> None:
        """An adaptive cluster grows only while tasks wait, so add some that no worker can take."""
        wanted = min(max(0, slots), _MOST_PLACEHOLDERS)
        with suppress(Exception):  # a scheduler that is gone is noticed elsewhere
            while len(self._placeholders) > wanted:
                self._placeholders.pop().release()
            while len(self._placeholders) < wanted:
                key = f"{prefix}-{next(self._numbers)}"
                self._placeholders.append(self._client.submit(int, key=key, resources={prefix: 1}))


def batch_script(kind: str, *arguments: Any, **options: Any) -> str:
    """As dask-jobqueue writes it, which knows each scheduler's directives."""
    with dask.config.set({f"jobqueue.{kind}.{name}": None for name in _JOB_SETTINGS}):
        return str(job_class(kind)(*arguments, **options).job_script())


def job_class(kind: str) -> Any:
    """The first call must come from the thread that handles signals, if any does."""
    handler = signal.getsignal(signal.SIGINT)
    import dask_jobqueue

    if signal.getsignal(signal.SIGINT) is not handler:  # the import replaces it
        signal.signal(signal.SIGINT, handler)
    return getattr(dask_jobqueue, f"{kind.upper()}Cluster").job_cls


def bytes_of(size: str) -> int:
    return int(dask.utils.parse_bytes(size))


class Announcer:
    """Sends the controller results before their task ends. Make it on a worker's event loop."""

    def __init__(self, worker: Any, topic: str) -> None:
        self._worker, self._topic, self._loop = worker, topic, asyncio.get_running_loop()
        self._waiting: dict[str, Any] = {}

    def add(self, key: str, value: Any, patience: float) -> None:
        """From any thread. It waits up to `patience` seconds for others to share its message."""

        def hold() -> None:
            self._waiting[key] = value
            self._loop.call_later(patience, self._send, key)

        self._loop.call_soon_threadsafe(hold)

    def _send(self, key: str) -> None:
        if key in self._waiting:
            waiting, self._waiting = self._waiting, {}
            self._worker.log_event(self._topic, pickle.dumps(waiting))


def cancellation() -> Callable[[], bool]:
    """Inside a task: a test of whether it is still wanted. Dask does not stop it by itself."""
    worker, key = distributed.get_worker(), distributed.worker.thread_state.key

    def cancelled() -> bool:
        task = worker.state.tasks.get(key)
        return task is None or task.state == "cancelled" or _is_closing(worker)

    return cancelled


def main() -> None:
    """A worker with no nanny. It takes the arguments that dask-jobqueue writes."""
    parser = argparse.ArgumentParser()
    parser.add_argument("scheduler")
    for option in ("--name", "--nthreads", "--keys", "--interface"):
        parser.add_argument(option)
    parser.add_argument("--tethered", action="store_true")
    options, _ = parser.parse_known_args()
    route = options.scheduler.rpartition("/")[2].rpartition(":")[0]

    def leave_with_controller() -> None:
        while os.read(0, 100):
            pass
        os._exit(0)

    async def serve() -> None:
        worker = await distributed.Worker(
            options.scheduler,
            name=options.name,
            nthreads=int(options.nthreads),
            host=reachable_address(options.interface)
            if options.interface
            else address_towards(route),
            protocol="tls",
            security=_security(options.keys),
            dashboard_address=f"{LOOPBACK}:0",
            memory_limit=0,
            death_timeout=4 * _PATIENCE,
        )
        worker.http_server.stop()
        await worker.finished()
        await strays.end_remembered()
        os._exit(0)  # at once: the supervisors notice, and end the simulations

    if options.tethered:
        threading.Thread(target=leave_with_controller, daemon=True).start()
    for number in (signal.SIGUSR1, signal.SIGUSR2):  # the controller decides what they mean
        signal.signal(number, lambda *_: None)
    logging.getLogger("distributed").setLevel(logging.WARNING)
    with dask.config.set(_SETTINGS):
        asyncio.run(serve())


if __name__ == "__main__":
    main()
