"""The supported schedulers, and the job that this process runs in."""

import math
import os
import socket
import time

from orchestrator import clock
from orchestrator.schedulers.common import Allocation, Scheduler, number
from orchestrator.schedulers.grid_engine import GridEngine
from orchestrator.schedulers.lsf import Lsf
from orchestrator.schedulers.pbs import Pbs
from orchestrator.schedulers.slurm import Slurm

# Our own job scripts set these, in seconds since the epoch.
JOB_START, JOB_END = "ORCHESTRATOR_JOB_START", "ORCHESTRATOR_JOB_END"

# The keys are the values of `cluster.kind`. Slurm comes first, as some sites have it set the other
# schedulers' variables too.
SCHEDULERS: dict[str, Scheduler] = {
    "slurm": Slurm(),
    "pbs": Pbs(),
    "sge": GridEngine(),
    "lsf": Lsf(),
}
# Schedulers that have no file here, by a variable that they set in a job.
_UNSUPPORTED = {
    "FLUX_JOB_ID": "Flux",
    "FLUX_URI": "Flux",
    "_CONDOR_JOB_AD": "HTCondor",
    "OAR_JOB_ID": "OAR",
    "COBALT_JOBID": "Cobalt",
    "PJM_JOBID": "Fujitsu's PJM",
    "LOADL_STEP_ID": "LoadLeveler",
}


def current_scheduler() -> Scheduler | None:
    """Return the scheduler in whose job this process runs, if any."""
    return next((scheduler for scheduler in SCHEDULERS.values() if scheduler.job_id()), None)


def unsupported_scheduler() -> str | None:
    """Return the name of the scheduler of this process's job, if we do not support it."""
    if current_scheduler():
        return None
    return next((name for variable, name in _UNSUPPORTED.items() if variable in os.environ), None)


def current_job() -> str | None:
    return scheduler.job_id() if (scheduler := current_scheduler()) else None


def current_allocation() -> Allocation | None:
    scheduler = current_scheduler()
    return Allocation(scheduler, tuple(scheduler.hosts())) if scheduler else None


def this_host() -> str:
    """Return the name of this host, as the scheduler knows it."""
    return scheduler.this_host() if (scheduler := current_scheduler()) else socket.gethostname()


def seconds_left() -> float:
    """Return the time until this process's job ends. Each call asks the scheduler."""
    scheduler = current_scheduler()
    ours = (number(os.environ.get(JOB_END)) or math.inf) - time.time() + clock.suspended()
    return min(ours, scheduler.seconds_left() if scheduler else math.inf)
