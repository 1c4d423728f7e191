"""Starts a Dask scheduler in this process, and the manager of the workers that will join it."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from orchestrator.config.cluster import BATCH_KINDS, Cluster
from orchestrator.own_files import own_path, write_private
from orchestrator.pools.cluster import DaskClient, start_scheduler
from orchestrator.pools.host_health import HostHealth
from orchestrator.pools.job_script import script_writer
from orchestrator.pools.jobs import JobLauncher
from orchestrator.pools.network import LOOPBACK, new_keys, reachable_address
from orchestrator.pools.placement import Placement
from orchestrator.pools.this_machine import allow_descriptors
from orchestrator.pools.worker_manager import Launcher, WorkerManager
from orchestrator.pools.worker_processes import ProcessLauncher
from orchestrator.simulation.share import Request
from workflows.notices import Code, Notice

# Files and sockets that the controller keeps open, as benchmarks/dask_path.py counts them.
_DESCRIPTORS, _DESCRIPTORS_A_WORKER = 30, 7
_SPARE_DESCRIPTORS = 256  # asked for, but not needed


def start_cluster(
    cluster: Cluster,
    request: Request,
    placement: Placement,
    folder: Path,
    health: HostHealth,
    notify: Callable[[Notice], None],
    cleanup: ExitStack,
) -> tuple[DaskClient, WorkerManager]:
    """Return a client of the new scheduler, and the manager. `cleanup` ends both."""
    specs, logs, keys = placement.workers, folder / "logs", own_path(folder / "keys.pem")
    wanted = _DESCRIPTORS + _DESCRIPTORS_A_WORKER * len(specs) + _SPARE_DESCRIPTORS
    limit = allow_descriptors(wanted, cleanup)
    if (most := max(1, (limit - _DESCRIPTORS) // _DESCRIPTORS_A_WORKER)) < len(specs):
        text = (
            f"Only {most:,} of {len(specs):,} workers are started, since this process may open "
            f"only {limit:,} files. Raise 'ulimit -Hn', or cluster.workers_per_job."
        )
        notify(Notice(Code.OPEN_FILES_LIMIT, text))
        specs = specs[:most]
    logs.mkdir(parents=True, exist_ok=True)
    cleanup.callback(keys.unlink, missing_ok=True)
    write_private(keys, new_keys())
    in_jobs = cluster.kind in BATCH_KINDS
    others = [spec.host.name for spec in specs if spec.host and not spec.host.here]
    options, host = ["--keys", str(keys)], LOOPBACK
    if in_jobs or others:
        host = reachable_address(cluster.interface, others)
        options += ["--interface", cluster.interface] if cluster.interface else []
    address = start_scheduler(host, keys, cluster.dashboard, cleanup)
    client = DaskClient.connect(address, keys, cleanup)
    client.forward_warnings()
    launcher: Launcher
    if in_jobs:
        script = script_writer(cluster, request, address, options, logs)
        launcher = JobLauncher(cluster, script, folder)
    else:
        scheduler = placement.allocation.scheduler if placement.allocation else None
        launcher = ProcessLauncher([address, *options], folder, scheduler)
    cleanup.callback(launcher.close)
    return client, WorkerManager(
        launcher, specs, logs, health, notify, 1 if in_jobs else request.nodes
    )
