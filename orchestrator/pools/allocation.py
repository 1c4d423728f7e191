"""The batch allocation that this process runs in, if any."""

import math
import os
import re
import subprocess
import time

import psutil

JOB_END = "ORCHESTRATOR_JOB_END"  # epoch seconds; set by our own job scripts


def ask(*command: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
    """Run a scheduler's command. One that is absent or hangs counts as failed."""
    environment = os.environ | {"SLURM_TIME_FORMAT": "%s"}
    try:
        return subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=30,
            env=environment,
            start_new_session=True,  # Ctrl-C must not cut a submission or a cancellation short
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 127, "", str(error))


def seconds_left() -> float:
    return min(_epoch(os.environ.get(JOB_END)), _slurm_end(), _pbs_end()) - time.time()


def _epoch(text: str | None) -> float:
    return float(text) if text and text.strip().isdigit() else math.inf


def _slurm_end() -> float:
    if not (job := os.environ.get("SLURM_JOB_ID")):
        return math.inf
    # The variable exists from Slurm 23.02 only, and misses a later change of the limit.
    answer = ask("squeue", "-h", "-j", job, "-o", "%A %e").stdout
    asked = re.search(rf"(?m)^{re.escape(job)} (\S+)", answer)
    return _epoch(asked[1] if asked else os.environ.get("SLURM_JOB_END_TIME"))


def _pbs_end() -> float:
    if not (job := os.environ.get("PBS_JOBID")):
        return math.inf
    status = ask("qstat", "-f", job).stdout

    def field(name: str) -> float | None:
        found = re.search(rf"(?m)^\s*{re.escape(name)} = (\d+):(\d+):(\d+)", status)
        return 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3]) if found else None

    limit = field("Resource_List.walltime") or _epoch(os.environ.get("PBS_WALLTIME"))
    # The server's count of the time used lags; the job's session is as old as the job.
    try:
        age = time.time() - psutil.Process(os.getsid(0)).create_time()
    except (psutil.Error, ValueError):
        age = 0.0
    return time.time() + limit - max(field("resources_used.walltime") or 0, age)


def slurm_nodes() -> dict[str, int]:
    """The cores on each node of a multi-node Slurm allocation; empty outside one."""
    if int(os.environ.get("SLURM_JOB_NUM_NODES") or 1) < 2:
        return {}
    names = ask("scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]).stdout.split()
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ["SLURM_JOB_CPUS_PER_NODE"])
    cores = [int(count) for count, repeats in groups for _ in range(int(repeats or 1))]
    return dict(zip(names, cores, strict=False))


def local_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    granted = os.environ.get("SLURM_CPUS_ON_NODE") or os.environ.get("NCPUS") or ""
    return int(granted) if granted.isdigit() else cores or 1
