"""All that touches Dask: its scheduler, client and worker, set up to be private and quiet."""

import argparse
import asyncio
import logging
import os
import signal
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import dask
import distributed
from distributed.utils import get_ip, get_ip_interface, silence_logging_cmgr

from orchestrator.pools.pool import ClusterError

LOOPBACK = "127.0.0.1"
_PATIENCE = 15  # seconds for the scheduler to answer
_LEAN = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    "distributed.admin.system-monitor.gil.enabled": False,
}


def _security(keys: Path | str) -> Any:
    roles = ("scheduler", "worker", "client")
    files = {f"tls_{role}_{part}": str(keys) for role in roles for part in ("cert", "key")}
    return distributed.Security(require_encryption=True, tls_ca_file=str(keys), **files)


def _quietly(close: Callable[..., Any]) -> None:
    with suppress(Exception):
        close(timeout=2)


def reachable_host(interface: str | None) -> str:
    """An address of this machine for other nodes, found without probing any."""
    try:
        return (
            get_ip_interface(interface) if interface else socket.gethostbyname(socket.gethostname())
        )
    except (ValueError, OSError) as error:
        raise ClusterError(f"{error} Set cluster.interface to one that the nodes share.") from None


def start_scheduler(host: str, keys: Path, dashboard: int | None, cleanup: ExitStack) -> str:
    """Start a scheduler in this process, with new TLS keys in `keys`, and give its address."""
    cleanup.enter_context(silence_logging_cmgr(logging.CRITICAL + 1))
    temporary = distributed.Security.temporary()
    keys.unlink(missing_ok=True)
    cleanup.callback(keys.unlink, missing_ok=True)
    with open(keys, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.write(temporary.tls_worker_key + temporary.tls_worker_cert)
    options = {
        "host": host,
        "port": 0,
        "protocol": "tls",
        "security": _security(keys),
        "dashboard": bool(dashboard),
        "dashboard_address": f"{LOOPBACK}:{dashboard or 0}",
    }
    routes: dict[str, Any] = {} if dashboard else {"distributed.scheduler.http.routes": []}
    with dask.config.set(_LEAN | routes):
        scheduler = {"cls": distributed.Scheduler, "options": options}
        cluster: Any = distributed.SpecCluster(scheduler=scheduler, security=options["security"])
    cleanup.callback(_quietly, cluster.close)
    if not dashboard:  # TLS does not cover the HTTP port, and Dask always opens one
        cluster.loop.add_callback(cluster.scheduler.http_server.stop)
    return str(cluster.scheduler_address)


class Link:
    """A Dask client whose calls end in `ClusterError` rather than wait for ever."""

    def __init__(self, client: Any) -> None:
        self._client = client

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
        return cls(client)

    def threads(self) -> dict[str, int]:
        """Of each worker, by address."""
        with suppress(OSError, RuntimeError, AttributeError):  # a closed client raises any of them
            if self._client.status == "running":
                return dict(self._client.nthreads(callback_timeout=4 * _PATIENCE))
        raise ClusterError("The Dask scheduler is gone.")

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
        except Exception:
            raise ClusterError("The Dask scheduler is gone.") from None

        async def collect() -> None:
            try:
                result = await future
            except (Exception, asyncio.CancelledError):
                result = None
            then(result)

        self._client.loop.add_callback(collect)
        return future


def batch_job(kind: str, *arguments: Any, **options: Any) -> Any:
    """A dask-jobqueue job, which knows its scheduler's script and commands."""
    handler = signal.getsignal(signal.SIGINT)
    import dask_jobqueue

    if signal.getsignal(signal.SIGINT) is not handler:  # the import replaces it
        signal.signal(signal.SIGINT, handler)
    return getattr(dask_jobqueue, f"{kind.upper()}Cluster").job_cls(*arguments, **options)


def cancellation() -> Callable[[], bool]:
    """Inside a task: a test of whether it is still wanted. Dask does not stop it by itself."""
    worker, key = distributed.get_worker(), distributed.worker.thread_state.key

    def cancelled() -> bool:
        task = worker.state.tasks.get(key)
        return task is None or task.state == "cancelled" or worker.status.name.startswith("clos")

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
            host=get_ip_interface(options.interface) if options.interface else get_ip(route),
            protocol="tls",
            security=_security(options.keys),
            dashboard_address=f"{LOOPBACK}:0",
            memory_limit=0,
            death_timeout=60,
        )
        worker.http_server.stop()
        await worker.finished()
        os._exit(0)  # at once: the supervisors notice, and end the simulations

    if options.tethered:
        threading.Thread(target=leave_with_controller, daemon=True).start()
    signal.signal(signal.SIGUSR1, lambda *_: None)  # the controller decides what it means
    logging.getLogger("distributed").setLevel(logging.WARNING)
    with dask.config.set(_LEAN):
        asyncio.run(serve())


if __name__ == "__main__":
    main()
