"""The batch script for one worker, written by dask-jobqueue."""

import math
import os
import re
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from orchestrator.config.cluster import Cluster
from orchestrator.pools.cluster import batch_script, bytes_of, job_class
from orchestrator.pools.schedulers import JOB_END
from orchestrator.simulation.share import Request

JOB_START = "ORCHESTRATOR_JOB_START"  # seconds since the epoch

# A job redirects its own output, since directives cannot hold every path.
_DIRECTIVES = {
    "slurm": ["--output=/dev/null", "--no-requeue"],
    "pbs": ["-o /dev/null", "-j oe", "-V"],
    "sge": ["-o /dev/null", "-S /bin/bash", "-V"],
    "lsf": ["-o /dev/null"],
}
# This is how Torque is asked for cores. It takes the place of PBS's `select`.
_ASKS_FOR_NODES = re.compile(r"-l\s*(\S*,)?nodes=")
_SEARCH_PATHS = ("PATH", "LD_LIBRARY_PATH", "PYTHONPATH")


def script_writer(
    cluster: Cluster, request: Request, address: str, options: Sequence[str], logs: Path
) -> Callable[[str, str, int], str]:
    """A function from a job's name, and its worker's name and slots, to its script."""
    kind = cluster.kind
    job_class(kind)  # imported in this thread, as the scripts are written in another
    minutes = math.ceil(cluster.walltime / 60)  # the schedulers' own resolution
    walltime = f"{minutes // 60:02}:{minutes % 60:02}{'' if kind == 'lsf' else ':00'}"
    # These two start a login shell, whose profile undoes the variables that -V passes on.
    paths = [name for name in _SEARCH_PATHS if name in os.environ and kind in ("sge", "pbs")]

    def write(job_name: str, worker: str, slots: int) -> str:
        cores, gpus = slots * request.cores_per_node, slots * request.gpus_per_node
        settings, directives, skipped = _resources(cluster, request.nodes, cores, gpus)
        settings["account" if kind in ("slurm", "pbs") else "project"] = cluster.account
        return batch_script(
            kind,
            address,
            name=worker,
            job_name=job_name,
            cores=cores,
            processes=1,
            memory=cluster.memory or "1GB",
            queue=cluster.queue,
            walltime=walltime,
            job_directives_skip=skipped,
            job_extra_directives=[*_DIRECTIVES[kind], *directives, *cluster.directives],
            job_script_prologue=[
                f"exec >>{shlex.quote(str(logs / f'{worker}.log'))} 2>&1",
                f"export {JOB_START}=$(date +%s)",
                f"export {JOB_END}=$(({JOB_START} + {math.ceil(cluster.walltime)}))",
                *(f"export {n}={shlex.quote(os.environ[n])}${{{n}:+:${n}}}" for n in paths),
                *cluster.prologue,
            ],
            python=f"exec {shlex.quote(sys.executable)} -P",
            worker_command="orchestrator.pools.cluster",
            worker_extra_args=[shlex.join([*options, "--nthreads", str(slots)])],
            **settings,
        )

    return write


def _resources(
    cluster: Cluster, nodes: int, cores: int, gpus: int
) -> tuple[dict[str, Any], list[str], list[str]]:
    """dask-jobqueue's settings, our own directives, and those of its directives to drop.

    `cores` and `gpus` are for each node. Without `memory`, the site's default holds.
    """
    settings: dict[str, Any] = {}
    directives = []
    skipped = [] if cluster.memory else ["#SBATCH --mem=", "#BSUB -M "]
    memory = math.ceil(bytes_of(cluster.memory or "0") / nodes / 2**20)  # MiB for each node
    if cluster.kind == "slurm":
        directives += [f"--gres=gpu:{gpus}"] if gpus else []
        if nodes > 1:
            skipped.append("#SBATCH -n 1")
            directives += [f"--nodes={nodes}", "--ntasks-per-node=1"]
            settings["job_mem"] = f"{memory}M"
    elif cluster.kind == "pbs" and any(map(_ASKS_FOR_NODES.search, cluster.directives)):
        skipped.append("-l select=")
        directives += [f"-l mem={memory * nodes}mb"] if memory else []
    elif cluster.kind == "pbs":
        # mpiprocs sets how many ranks a launcher may start.
        chunk = f"select={nodes}:ncpus={cores}:mpiprocs={cores}"
        chunk += f":ngpus={gpus}" if gpus else ""
        settings["resource_spec"] = chunk + (f":mem={memory}mb" if memory else "")
        directives += ["-l place=scatter"] if nodes > 1 else []
    elif cluster.kind == "lsf":
        directives += [f'-gpu "num={gpus}"'] if gpus else []
        if nodes > 1:
            skipped.append("span[hosts=1]")
            settings["ncpus"] = nodes * cores
            directives.append(f'-R "span[ptile={cores}]"')
    return settings, directives, skipped
