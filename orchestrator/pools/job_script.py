"""The batch script for one worker, written by dask-jobqueue."""

import math
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from orchestrator.config.cluster import Cluster
from orchestrator.pools.allocation import JOB_END
from orchestrator.pools.cluster import batch_job

# A job redirects its own output, since directives cannot hold every path.
_DIRECTIVES = {
    "slurm": ["--output=/dev/null", "--no-requeue"],
    "pbs": ["-o /dev/null", "-j oe", "-V"],
    "sge": ["-o /dev/null", "-S /bin/bash", "-V"],
    "lsf": ["-o /dev/null"],
}


def job_maker(
    cluster: Cluster, cores: int, address: str, options: Sequence[str], logs: Path
) -> Callable[[str, int], Any]:
    """A function from a worker's name and slots to its job."""
    kind = cluster.kind
    minutes = math.ceil(cluster.walltime / 60)  # the schedulers' own resolution
    walltime = f"{minutes // 60:02}:{minutes % 60:02}{'' if kind == 'lsf' else ':00'}"

    def make_job(name: str, slots: int) -> Any:
        settings: dict[str, Any] = {
            "account" if kind in ("slurm", "pbs") else "project": cluster.account
        }
        if cluster.memory is None:  # dask-jobqueue needs a figure; the site's default is better
            settings["job_directives_skip"] = ["#SBATCH --mem=", "#BSUB -M "]
            if kind == "pbs":
                settings["resource_spec"] = f"select=1:ncpus={slots * cores}"
        return batch_job(
            kind,
            address,
            name=name,
            job_name="orchestrate",
            cores=slots * cores,
            processes=1,
            memory=cluster.memory or "1GB",
            queue=cluster.queue,
            walltime=walltime,
            job_extra_directives=[*_DIRECTIVES[kind], *cluster.directives],
            job_script_prologue=[
                f"exec >>{shlex.quote(str(logs / f'{name}.log'))} 2>&1",
                f"export {JOB_END}=$(($(date +%s) + {math.ceil(cluster.walltime)}))",
                *cluster.prologue,
            ],
            python=f"exec {shlex.quote(sys.executable)} -P",
            worker_command="orchestrator.pools.cluster",
            worker_extra_args=[shlex.join([*options, "--nthreads", str(slots)])],
            **settings,
        )

    return make_job
