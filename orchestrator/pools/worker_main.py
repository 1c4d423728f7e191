"""The process of one of our own workers. It takes dask-jobqueue's arguments, and has no nanny."""

import argparse
import asyncio
import logging
import os
import signal
import threading

import dask
import distributed

from orchestrator import clock
from orchestrator.pools import dask_private, orphaned_ranks, tasks
from orchestrator.pools.cluster import PATIENCE, SETTINGS, security
from orchestrator.pools.network import LOOPBACK, address_towards, reachable_address


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("scheduler")
    for option in ("--name", "--nthreads", "--keys", "--interface"):
        parser.add_argument(option)
    parser.add_argument("--tethered", action="store_true", help="exit when standard input closes")
    options, _ = parser.parse_known_args()
    clock.now()  # This starts the clock's watch for suspensions, which move the job's end.
    if options.tethered:
        threading.Thread(target=_leave_with_controller, daemon=True).start()
    for number in (signal.SIGUSR1, signal.SIGUSR2):  # The controller decides what these mean.
        signal.signal(number, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=_leave).start())
    logging.getLogger("distributed").setLevel(logging.WARNING)
    with dask.config.set(SETTINGS):
        asyncio.run(_serve(options))


async def _serve(options: argparse.Namespace) -> None:
    route = options.scheduler.rpartition("/")[2].rpartition(":")[0]
    worker = await distributed.Worker(
        options.scheduler,
        name=options.name,
        nthreads=int(options.nthreads),
        host=reachable_address(options.interface) if options.interface else address_towards(route),
        protocol="tls",
        security=security(options.keys),
        dashboard_address=f"{LOOPBACK}:0",
        memory_limit=0,
        death_timeout=4 * PATIENCE,
    )
    dask_private.http_stopper(worker)()
    await worker.finished()
    await orphaned_ranks.end_remembered()
    _leave()


def _leave_with_controller() -> None:
    while os.read(0, 100):
        pass
    _leave()


def _leave() -> None:
    tasks.prepare_to_exit()
    os._exit(0)  # The supervisors notice, and end the simulations.


if __name__ == "__main__":
    main()
