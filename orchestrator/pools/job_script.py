"""The batch script for one worker, written by dask-jobqueue."""

import math
import os
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from orchestrator.config.cluster import Cluster
from orchestrator.pools.cluster import batch_script, bytes_of
from orchestrator.pools.dask_private import job_class
from orchestrator.schedulers.common import JobRequest
from orchestrator.schedulers.registry import JOB_END, JOB_START, SCHEDULERS
from orchestrator.simulation.share import Request

_SEARCH_PATHS = ("PATH", "LD_LIBRARY_PATH", "PYTHONPATH")


def script_writer(
    cluster: Cluster, request: Request, address: str, options: Sequence[str], logs: Path
) -> Callable[[str, str, int], str]:
    """Return a function `write(job_name, worker, slots)` that gives the text of a job script."""
    kind, scheduler = cluster.kind, SCHEDULERS[cluster.kind]
    job_class(kind)  # It is imported in this thread, as the scripts are written in another.
    paths = [name for name in _SEARCH_PATHS if name in os.environ and scheduler.starts_login_shell]

    def write(job_name: str, worker: str, slots: int) -> str:
        job = JobRequest(
            nodes=request.nodes,
            cores=slots * request.cores_per_node,
            gpus=slots * request.gpus_per_node,
            mebibytes=math.ceil(bytes_of(cluster.memory or "0") / request.nodes / 2**20),
            minutes=math.ceil(cluster.walltime / 60),
            account=cluster.account,
            directives=cluster.directives,
        )
        header = scheduler.job_header(job)
        return batch_script(
            kind,
            address,
            name=worker,
            job_name=job_name,
            cores=job.cores,
            processes=1,
            memory=cluster.memory or "1GB",
            queue=cluster.queue,
            job_directives_skip=header.skipped,
            job_extra_directives=[*header.directives, *cluster.directives],
            job_script_prologue=[
                f"exec >>{shlex.quote(str(logs / f'{worker}.log'))} 2>&1",
                f"export {JOB_START}=$(date +%s)",
                f"export {JOB_END}=$(({JOB_START} + {math.ceil(cluster.walltime)}))",
                *(f"export {n}={shlex.quote(os.environ[n])}${{{n}:+:${n}}}" for n in paths),
                *cluster.prologue,
            ],
            python=f"exec {shlex.quote(sys.executable)} -P",
            worker_command="orchestrator.pools.worker_main",
            worker_extra_args=[shlex.join([*options, "--nthreads", str(slots)])],
            **header.options,
        )

    return write
