"""Dask's scheduler and client, through their documented interface. `dask_private` has the rest."""

import asyncio
import logging
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import dask
import distributed
from distributed.deploy import Cluster

from orchestrator import clock
from orchestrator.pools import dask_private
from orchestrator.pools.network import LOOPBACK
from orchestrator.pools.pool import ClusterError

PATIENCE = 15  # seconds for the scheduler to answer
_MOST_PLACEHOLDERS = 100  # tasks that only show an adaptive cluster that there is work
# These hold for our own scheduler and workers, whatever the user's configuration of Dask says.
SETTINGS: dict[str, Any] = {
    "distributed.scheduler.idle-timeout": None,  # Jobs may queue for days.
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.worker-ttl": None,  # Dask would drop a job that is only suspended.
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.lifetime.duration": None,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    # Dask's own monitoring would take a few hundredths of a core from each node's runs.
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
}
# dask-jobqueue would let these keys of jobqueue.yaml override the values that we give it.
_JOB_SETTINGS = ("job-cpu", "job-mem", "ncpus", "mem", "interface", "local-directory")
_DASK_LOGGERS = ("distributed", "tornado", "bokeh", "asyncio")

log = logging.getLogger(__name__)


def security(keys: Path | str) -> Any:
    """Return Dask's TLS settings, in which all parties use the one file of keys."""
    roles = ("scheduler", "worker", "client")
    files = {f"tls_{role}_{part}": str(keys) for role in roles for part in ("cert", "key")}
    return distributed.Security(require_encryption=True, tls_ca_file=str(keys), **files)


class _IntoOurLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        log.handle(record)


@contextmanager
def warnings_in_our_log(only_there: bool) -> Iterator[None]:
    """Copy Dask's warnings to our log. With `only_there`, keep them off the terminal."""
    handler = _IntoOurLog(logging.WARNING)
    before = [
        (each, each.handlers, each.propagate) for each in map(logging.getLogger, _DASK_LOGGERS)
    ]
    for logger, handlers, propagates in before:
        logger.handlers = [handler] if only_there else [*handlers, handler]
        logger.propagate = propagates and not only_there
    try:
        yield
    finally:
        for logger, handlers, propagates in before:
            logger.handlers, logger.propagate = handlers, propagates


def _close_quietly(close: Callable[..., Any]) -> None:
    with suppress(Exception):
        close(timeout=2)


def _scheduler_gone(error: Exception) -> ClusterError:
    return ClusterError(f"The Dask scheduler is gone ({str(error) or type(error).__name__}).")


def _in_a_thread(function: Callable[[], Any]) -> Future[Any]:
    """Call the function in a thread of its own, since a call to a stuck worker may never return."""
    answer: Future[Any] = Future()

    def call() -> None:
        try:
            answer.set_result(function())
        except (Exception, asyncio.CancelledError) as error:
            answer.set_exception(error if isinstance(error, Exception) else ConnectionError())

    threading.Thread(target=call, daemon=True).start()
    return answer


def start_scheduler(host: str, keys: Path, dashboard: int | None, cleanup: ExitStack) -> str:
    """Start a Dask scheduler in this process, and return its address."""
    options = {
        "host": host,
        "port": 0,
        "protocol": "tls",
        "security": security(keys),
        "dashboard": bool(dashboard),
        "dashboard_address": f"{LOOPBACK}:{dashboard or 0}",
    }
    routes: dict[str, Any] = {} if dashboard else {"distributed.scheduler.http.routes": []}
    with dask.config.set(SETTINGS | routes):
        scheduler = {"cls": distributed.Scheduler, "options": options}
        cluster: Any = distributed.SpecCluster(scheduler=scheduler, security=options["security"])
    cleanup.callback(_close_quietly, cluster.close)
    if not dashboard:
        cluster.loop.add_callback(dask_private.http_stopper(cluster.scheduler))
    log.info("The Dask scheduler listens at %s.", cluster.scheduler_address)
    return str(cluster.scheduler_address)


class DaskClient:
    """A Dask client whose calls end in `ClusterError` rather than wait for ever."""

    def __init__(self, client: Any, cleanup: ExitStack) -> None:
        self._client, self._cleanup = client, cleanup
        self._placeholders: list[Any] = []
        self._numbers = count()
        self._may_adapt: bool | None = None
        cleanup.callback(self.signal_demand, "", 0, 0)

    @classmethod
    def connect(cls, address: str, keys: Path | None, cleanup: ExitStack) -> "DaskClient":
        """Connect to an address or a scheduler file. Without `keys`, Dask's TLS settings hold."""
        where = {"scheduler_file" if os.path.isfile(address) else "address": address}
        try:
            client = distributed.Client(
                **where,
                security=security(keys) if keys else None,
                set_as_default=False,
                timeout=PATIENCE,
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise ClusterError(f"No Dask scheduler answers at {address}: {error}") from None
        cleanup.callback(_close_quietly, client.close)
        return cls(client, cleanup)

    def check_signal_demand(self) -> None:
        """Raise now if `signal_demand` cannot work with this Dask, since it ignores errors."""
        dask_private.check_may_adapt(self._client, Cluster)

    def forward_warnings(self) -> None:
        """Have each worker that joins send Dask's warnings to this process."""
        self._client.forward_logging("distributed", logging.WARNING)

    def add_plugin(self, plugin: Any, name: str) -> Future[Any]:
        """Register a plugin on all present and future workers, without waiting for them."""

        def remove() -> None:
            with suppress(Exception):
                _in_a_thread(lambda: self._client.unregister_worker_plugin(name)).result(2)

        self._cleanup.callback(remove)
        return _in_a_thread(lambda: self._client.register_plugin(plugin, name=name))

    def threads(self) -> dict[str, int]:
        """Return the number of threads of each worker, by its address."""
        while True:
            suspended = clock.suspended()
            try:
                if self._client.status != "running":
                    raise ConnectionError(f"the client is {self._client.status}")
                return dict(self._client.nthreads(callback_timeout=4 * PATIENCE))
            except (OSError, RuntimeError, AttributeError) as error:  # A closed client raises any.
                if clock.suspended() == suspended:  # Dask's timeouts run on during a suspension.
                    raise _scheduler_gone(error) from None

    def on_worker(self, address: str, *call: Any) -> Future[Any]:
        """Call `function, *arguments` on one worker, outside its slots and without waiting."""

        def ask() -> Any:
            if self._client.status != "running":
                raise ConnectionError
            return self._client.run(*call, workers=[address])[address]

        return _in_a_thread(ask)

    def submit(
        self,
        function: Callable[[bytes], bytes],
        arguments: Sequence[bytes],
        addresses: Mapping[str, str],
    ) -> list[Any]:
        """Start a task for each argument, and give their futures.

        `addresses` has each task's key, and the one worker that may run it. They all go in one
        graph, since a graph costs the scheduler more than a task.
        """
        try:
            with dask.annotate(workers=dict(addresses).get):
                return list(self._client.map(function, arguments, key=list(addresses), pure=False))
        except Exception as error:
            raise _scheduler_gone(error) from None

    def when_done(self, future: Any, then: Callable[[bytes | Exception | None], None]) -> None:
        """Call `then` with the task's result, its exception, or None if the task was lost."""

        async def collect() -> None:
            outcome: bytes | Exception | None = None
            try:
                outcome = await future
            except (distributed.KilledWorker, asyncio.CancelledError):
                pass
            except Exception as error:
                outcome = error if future.status == "error" else None
            then(outcome)

        self._client.loop.add_callback(collect)

    def signal_demand(self, prefix: str, slots: int, wanted: int) -> None:
        """Submit tasks that cannot start, since an adaptive cluster grows only while tasks wait.

        There are at most as many as there are `slots`, so the cluster can double again and again.
        """
        missing = min(wanted - slots, max(1, slots), _MOST_PLACEHOLDERS)
        with suppress(Exception):  # A scheduler that is gone is noticed elsewhere.
            if missing > 0 and self._may_adapt is None:
                self._may_adapt = dask_private.may_adapt(self._client)
            missing = max(0, missing) if self._may_adapt or not slots else 0
            while len(self._placeholders) > missing:
                self._placeholders.pop().release()
            while len(self._placeholders) < missing:
                key = f"{prefix}-{next(self._numbers)}"
                self._placeholders.append(self._client.submit(int, key=key, resources={prefix: 1}))


def batch_script(kind: str, *arguments: Any, **options: Any) -> str:
    """Return a job script from dask-jobqueue, which knows each scheduler's directives."""
    with dask.config.set({f"jobqueue.{kind}.{name}": None for name in _JOB_SETTINGS}):
        return str(dask_private.job_class(kind)(*arguments, **options).job_script())


def bytes_of(size: str) -> int:
    return int(dask.utils.parse_bytes(size))
