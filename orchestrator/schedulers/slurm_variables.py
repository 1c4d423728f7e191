"""Sets the variables that make one run's share of a Slurm job look like a whole job."""

import json
import os
import re
import shlex
import shutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

from orchestrator.schedulers import slurm_steps
from orchestrator.schedulers.common import run_scheduler_command
from orchestrator.schedulers.run_variables import Changes, RunLayout, shared_file

HET_GROUP = "ORCHESTRATOR_HET_GROUP"  # the worker's component of a heterogeneous job

# These variables describe one step or task, or ask `srun` for the shape of the whole job.
_STEP_VARIABLES = re.compile(
    r"SLURM_(STEP.*|PROCID|LOCALID|NODEID|GTIDS|TASK_PID|SRUN_COMM_.*|LAUNCH_NODE_IPADDR|PTY_.*"
    r"|NTASKS.*|NPROCS|NNODES|DISTRIBUTION|DIST_.*|HOSTFILE|ARBITRARY_NODELIST|CPUS_PER_.*"
    r"|CPU_BIND.*|MEM_BIND.*|MEM_PER_.*|GPUS|GPUS_PER_.*|GPU_BIND|GRES|TRES_.*|EXACT|EXCLUSIVE"
    r"|HINT|LABELIO|PMIX?_.*|PACK_SIZE|.*_(HET|PACK)_GROUP_\d+)|SRUN_CPUS_PER_TASK"
    r"|PMI_(FD|RANK|SIZE|JOBID|PORT|ID)|PMIX_(NAMESPACE|RANK|SERVER_.*|DSTORE_.*)"
)


def without_step(environment: Mapping[str, str]) -> Changes:
    """Return changes that unset the variables of the worker's own step."""
    return {name: None for name in environment if _STEP_VARIABLES.fullmatch(name)}


def for_run(run: RunLayout) -> Changes:
    changes = without_step(os.environ) | _shape_variables(run) | _wrap_srun(run)
    if run.parts > 1 or run.gpus_per_host:
        changes |= _prolog(run)
    if gpus_here := os.environ.get("SLURM_GPUS_ON_NODE"):
        # A step would ask for all GPUs of the job. Have it take those of each host's slots.
        of_slots = run.parts * run.gpus_per_host if run.hosts_are_named else 0
        changes["SLURM_GRES"] = f"gpu:{of_slots or gpus_here}"
    manager = run.process_manager
    if manager and "SLURM_MPI_TYPE" not in os.environ and _is_offered_but_unused(manager):
        changes["SLURM_MPI_TYPE"] = manager
    if run.gpus_per_host and run.hosts_are_named:
        changes["HYDRA_ENV"] = "none"  # MPICH would give each host the first one's list of GPUs.
    return changes


def _shape_variables(run: RunLayout) -> Changes:
    by_host = run.ranks_by_host
    hosts, nodes, most = ",".join(by_host), str(len(by_host)), max(by_host.values())
    # `srun -n N` takes the file's first N lines, so these go round the hosts.
    lines = [host for i in range(most) for host, ranks in by_host.items() if i < ranks]
    return {
        "SLURM_NODELIST": hosts,
        "SLURM_JOB_NODELIST": hosts,
        "SLURM_NNODES": nodes,
        "SLURM_JOB_NUM_NODES": nodes,
        "SLURM_NTASKS": str(run.ranks),
        "SLURM_NPROCS": str(run.ranks),
        "SLURM_TASKS_PER_NODE": ",".join(map(str, by_host.values())),
        "SLURM_NTASKS_PER_NODE": str(most) if len(by_host) > 1 else None,
        "SLURM_CPUS_PER_TASK": str(run.threads),
        "SLURM_HOSTFILE": run.host_file(lines),
        "SLURM_DISTRIBUTION": "block",
        "SLURM_OVERLAP": "1",  # Otherwise the runs' steps would wait for each other.
        "SLURM_EXPORT_ENV": "ALL",
        "SLURM_KILL_BAD_EXIT": "1",
    }


def _slurm_steps_command(*arguments: str) -> str:
    """Return a shell command. Its -S lets Python start quickly even from a shared disk."""
    root = str(Path(__file__).parents[2])
    code = f"import sys; sys.path.append({root!r}); from {slurm_steps.__name__} import main; main()"
    return shlex.join([sys.executable, "-I", "-S", "-c", code, *arguments])


def _wrap_srun(run: RunLayout) -> Changes:
    """Put our wrapper of `srun` first on the PATH."""
    group, srun = os.environ.get(HET_GROUP, "0"), shutil.which("srun", path=run.path)
    if srun is None:
        return {}
    line = _slurm_steps_command("shared-srun" if run.parts > 1 else "srun", srun)
    if group != "0":  # No variable chooses a component of a heterogeneous job.
        line += f" --het-group={group}"
    script = shared_file(run.folder, "bin", f'#!/bin/sh\nexec {line} "$@"\n', 0o755, "srun")
    return {"PATH": f"{os.path.dirname(script)}:{run.path}"}


def _prolog(run: RunLayout) -> Changes:
    theirs = os.environ.get("SLURM_TASK_PROLOG")
    script = (
        f"#!/bin/sh\n{_slurm_steps_command('prolog')}\n{shlex.quote(theirs) if theirs else ''}\n"
    )
    path = shared_file(run.folder, "prolog", script, 0o755)
    if not os.access(path, os.X_OK):
        if run.process_manager:
            with suppress(OSError):
                run.notes.write_text(
                    f"No script can run from {run.folder}, so the tasks of srun are not kept on "
                    "their run's cores and GPUs. Choose another file system with --out.\n"
                )
        return {}
    share = {
        "index": run.index,
        "parts": max(1, run.parts),
        "cores": run.cores_per_host,
        "gpus": run.gpus_per_host,
        "job_cpus": run.job_cpus if run.parts > 1 else {},
        "notes": str(run.notes),
    }
    return {
        "SLURM_TASK_PROLOG": path,
        slurm_steps.SHARE: json.dumps(share, separators=(",", ":")),
        "SLURM_CPU_BIND": "none",
    }


@cache
def _is_offered_but_unused(manager: str) -> bool:
    """Say whether `srun` has this MPI plugin but uses none, so that ranks would not connect."""
    config = run_scheduler_command("scontrol", "show", "config").stdout
    plugins = run_scheduler_command("srun", "--mpi=list")
    unset = re.search(r"(?m)^MpiDefault\s*= (none|\(null\))", config)
    return bool(unset) and manager in (plugins.stdout + plugins.stderr).split()
