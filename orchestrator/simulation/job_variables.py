"""Rewrites a scheduler's variables so that a run's share looks like a whole, small job.

Launchers and wrapper scripts read these variables to learn their hosts and ranks. Left as they
are, they describe the worker's own step or the whole allocation.
"""

import hashlib
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

from orchestrator.simulation import binding

HET_GROUP = "ORCHESTRATOR_HET_GROUP"  # the part of a heterogeneous job that a worker is in

Changes = dict[str, str | None]  # None unsets a variable

# What describes one step or task, or asks `srun` for the shape of the whole job.
_STEP_VARIABLES = re.compile(
    r"SLURM_(STEP.*|PROCID|LOCALID|NODEID|GTIDS|TASK_PID|SRUN_COMM_.*|LAUNCH_NODE_IPADDR|PTY_.*"
    r"|NTASKS.*|NPROCS|NNODES|DISTRIBUTION|DIST_.*|HOSTFILE|ARBITRARY_NODELIST|CPUS_PER_.*"
    r"|CPU_BIND.*|MEM_BIND.*|MEM_PER_.*|GPUS|GPUS_PER_.*|GPU_BIND|GRES|TRES_.*|EXACT|EXCLUSIVE"
    r"|HINT|LABELIO|PMIX?_.*|PACK_SIZE|.*_(HET|PACK)_GROUP_\d+)|SRUN_CPUS_PER_TASK"
    r"|PMI_(FD|RANK|SIZE|JOBID|PORT|ID)|PMIX_(NAMESPACE|RANK|SERVER_.*|DSTORE_.*)"
)


def without_step(environment: Mapping[str, str]) -> Changes:
    """Unsets all that would make a program take itself for a task of the worker's step."""
    return {name: None for name in environment if _STEP_VARIABLES.fullmatch(name)}


def applied(environment: Mapping[str, str], changes: Changes) -> dict[str, str]:
    return {name: value for name, value in {**environment, **changes}.items() if value is not None}


def this_host() -> str:
    """By the scheduler's name for it."""
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


def describe_share(slots: Mapping[str, int], ranks: int, threads: int, folder: Path) -> Changes:
    """`slots` has the most ranks that each host of the run may take. Files go into `folder`."""
    environment = os.environ
    if "SLURM_JOB_ID" in environment:
        return without_step(environment) | _for_slurm(slots, ranks, threads, folder)
    if not {"PE_HOSTFILE", "NSLOTS", "PBS_NODEFILE", "LSB_JOBID"} & environment.keys():
        return {}
    lines = [host for host, count in slots.items() for _ in range(count)]
    hostfile, total = _host_file(folder, lines), str(len(lines))
    queue = environment.get("QUEUE", "all.q")
    share: dict[str, str | list[str]] = {  # a list stands for a file with those lines
        "PE_HOSTFILE": [f"{host} {n} {queue}@{host} UNDEFINED" for host, n in slots.items()],
        "NSLOTS": total,
        "NHOSTS": str(len(slots)),
        "PBS_NODEFILE": hostfile,
        "PBS_NP": total,
        "PBS_NUM_NODES": str(len(slots)),
        "PBS_NUM_PPN": str(max(slots.values())),
        "NCPUS": str(threads),
        "LSB_HOSTS": " ".join(lines),
        "LSB_MCPU_HOSTS": " ".join(f"{host} {count}" for host, count in slots.items()),
        "LSB_DJOB_HOSTFILE": hostfile,
        "LSB_DJOB_RANKFILE": hostfile,
        "LSB_DJOB_NUMPROC": total,
    }
    changes: Changes = {
        name: value if isinstance(value, str) else _host_file(folder, value)
        for name, value in share.items()
        if name in environment
    }
    if len(slots) > 1:  # Open MPI asks PBS and LSF themselves, and takes this file as a filter
        changes["OMPI_MCA_orte_default_hostfile"] = hostfile
    return changes


def _for_slurm(slots: Mapping[str, int], ranks: int, threads: int, folder: Path) -> Changes:
    hosts, nodes, most = ",".join(slots), str(len(slots)), max(slots.values())
    # `srun -n N` takes the file's first N lines, so these go round the hosts.
    lines = [host for i in range(most) for host, count in slots.items() if i < count]
    return {
        "SLURM_NODELIST": hosts,
        "SLURM_JOB_NODELIST": hosts,
        "SLURM_NNODES": nodes,
        "SLURM_JOB_NUM_NODES": nodes,
        "SLURM_NTASKS": str(ranks),
        "SLURM_NPROCS": str(ranks),
        "SLURM_TASKS_PER_NODE": ",".join(map(str, slots.values())),
        "SLURM_NTASKS_PER_NODE": str(most) if len(slots) > 1 else None,
        "SLURM_CPUS_PER_TASK": str(threads),
        "SLURM_HOSTFILE": _host_file(folder, lines),
        "SLURM_DISTRIBUTION": "block",
        # Slurm would make steps wait for each other, and cannot be told which cores are whose.
        # So every step may use the whole host, and a prolog narrows it to the run's part.
        "SLURM_OVERLAP": "1",
        "SLURM_WHOLE": "1",
        "SLURM_EXPORT_ENV": "ALL",
        "SLURM_KILL_BAD_EXIT": "1",
    }


def slurm_prolog(part: tuple[int, int, int, int], folder: Path) -> Changes:
    """Has `binding` confine each task of `srun`. `part` is as `binding.PART` says."""
    ours = shlex.join([sys.executable, "-I", "-S", binding.__file__])
    theirs = os.environ.get("SLURM_TASK_PROLOG")
    script = f"#!/bin/sh\n{ours}\n{shlex.quote(theirs) if theirs else ''}\n"
    path = _shared_file(folder, "prolog", script, 0o755)
    if not os.access(path, os.X_OK):  # a file system mounted noexec
        return {}
    settings = " ".join(map(str, part))
    return {"SLURM_TASK_PROLOG": path, binding.PART: settings, "SLURM_CPU_BIND": "none"}


def slurm_gpus(count: int | None) -> Changes:
    """A step would ask for all GPUs of the job. Have it take `count`, or all, of each host's."""
    here = os.environ.get("SLURM_GPUS_ON_NODE")
    return {"SLURM_GRES": f"gpu:{count or here}"} if here else {}


def slurm_search_path(path: str, folder: Path) -> str:
    """No variable chooses a part of a heterogeneous job, so a stand-in for `srun` adds that."""
    group, srun = os.environ.get(HET_GROUP, "0"), shutil.which("srun", path=path)
    if group == "0" or srun is None:
        return path
    script = f'#!/bin/sh\nexec {shlex.quote(srun)} --het-group={group} "$@"\n'
    return f"{os.path.dirname(_shared_file(folder, 'part', script, 0o755, 'srun'))}:{path}"


@cache
def slurm_lacks_process_manager(wanted: str) -> bool:
    """Whether `srun` has this plugin but uses none, and so would start unconnected ranks."""
    with suppress(OSError, subprocess.TimeoutExpired):
        config, plugins = (
            subprocess.run(command, capture_output=True, text=True, timeout=30)
            for command in (["scontrol", "show", "config"], ["srun", "--mpi=list"])
        )
        unset = re.search(r"(?m)^MpiDefault\s*= (none|\(null\))", config.stdout)
        return bool(unset) and wanted in (plugins.stdout + plugins.stderr).split()
    return False


def _host_file(folder: Path, lines: list[str]) -> str:
    return _shared_file(folder, "hosts", "".join(f"{line}\n" for line in lines), 0o644)


def _shared_file(folder: Path, kind: str, text: str, mode: int, name: str = "") -> str:
    """Named after its text, so that slots with the same need use the same file."""
    path = folder / f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:12]}" / name
    if not path.exists():
        with suppress(OSError):  # most runs never read it, and those that do will say so
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = folder / f".{os.urandom(8).hex()}"
            draft.write_text(text)
            draft.chmod(mode)
            draft.replace(path)
    return str(path)
