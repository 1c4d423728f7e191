"""The batch schedulers, one file each, and the allocation that this process runs in."""

import math
import os
import time

from orchestrator.pools.schedulers.common import Allocation, Scheduler, number
from orchestrator.pools.schedulers.grid_engine import GridEngine
from orchestrator.pools.schedulers.lsf import Lsf
from orchestrator.pools.schedulers.pbs import Pbs
from orchestrator.pools.schedulers.slurm import Slurm

JOB_END = "ORCHESTRATOR_JOB_END"  # seconds since the epoch; set by our own job scripts

# By `cluster.kind`. Slurm comes first, as some sites have it set the others' variables too.
SCHEDULERS: dict[str, Scheduler] = {
    "slurm": Slurm(),
    "pbs": Pbs(),
    "sge": GridEngine(),
    "lsf": Lsf(),
}


def current_scheduler() -> Scheduler | None:
    """The one in whose job this process runs."""
    return next((scheduler for scheduler in SCHEDULERS.values() if scheduler.job_id()), None)


def current_job() -> str | None:
    return scheduler.job_id() if (scheduler := current_scheduler()) else None


def current_allocation() -> Allocation | None:
    scheduler = current_scheduler()
    return Allocation(scheduler, tuple(scheduler.hosts())) if scheduler else None


def seconds_left() -> float:
    """Until the job that this process runs in ends."""
    scheduler = current_scheduler()
    ours = (number(os.environ.get(JOB_END)) or math.inf) - time.time()
    return min(ours, scheduler.seconds_left() if scheduler else math.inf)
