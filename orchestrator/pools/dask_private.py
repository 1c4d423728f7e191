"""All that we use of Dask beyond its documented interface, each with the reason.

What is needed is checked as a cluster starts, so that a change in Dask gives an error and no hang.
"""

import signal
from importlib.metadata import version
from typing import Any

from orchestrator.pools.pool import ClusterError


def _needed(owner: Any, name: str, package: str) -> Any:
    if not hasattr(owner, name):
        raise ClusterError(
            f"{package} {version(package)} has no '{name}', which lhs-orchestrator needs. "
            f"Upgrade lhs-orchestrator, or install an earlier {package}."
        )
    return getattr(owner, name)


def http_stopper(server: Any) -> Any:
    """Return a function that closes the HTTP port of a scheduler or worker, on its event loop.

    Dask always opens that port, TLS does not cover it, and no option turns it off.
    """
    return _needed(_needed(server, "http_server", "distributed"), "stop", "distributed")


def job_class(kind: str) -> Any:
    """Return dask-jobqueue's class that writes one job's script.

    The documented `job_script` belongs to a cluster object, which starts a scheduler of its own.
    The first call must come from the thread that handles signals, if any does.
    """
    handler = signal.getsignal(signal.SIGINT)
    import dask_jobqueue

    if signal.getsignal(signal.SIGINT) is not handler:  # The import replaces it.
        signal.signal(signal.SIGINT, handler)
    cluster = _needed(dask_jobqueue, f"{kind.upper()}Cluster", "dask-jobqueue")
    job = _needed(cluster, "job_cls", "dask-jobqueue")
    _needed(job, "job_script", "dask-jobqueue")
    return job


def check_may_adapt(client: Any, cluster_class: type) -> None:
    """Raise if Dask lacks what `may_adapt` reads. `cluster_class` is the base of its clusters."""
    if client.cluster is None:  # This method writes the scheduler's "cluster-manager-info".
        _needed(cluster_class, "_sync_cluster_info", "distributed")
    elif isinstance(client.cluster, cluster_class):
        _needed(client.cluster, "_adaptive", "distributed")


def may_adapt(client: Any) -> bool:
    """Return False if the client's cluster is sure not to grow by itself.

    Dask has no call that tells. A cluster of another package, such as dask-gateway, may grow.
    """
    if client.cluster is not None:
        return getattr(client.cluster, "_adaptive", True) is not None
    return client.get_metadata(["cluster-manager-info"], default=None) is not None
