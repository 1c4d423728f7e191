"""Slurm, from 20.11 on. `slurm_variables.py` and `slurm_steps.py` keep its runs apart."""

import math
import os
import re
import socket
import subprocess
import time
from collections.abc import Collection, Sequence
from pathlib import Path

from orchestrator.schedulers.binding import allowed_cpus
from orchestrator.schedulers.common import (
    Host,
    Job,
    JobHeader,
    JobRequest,
    RemoteCommand,
    Scheduler,
    last_option,
    number,
    run_scheduler_command,
)
from orchestrator.schedulers.run_variables import Changes, RunLayout, applied
from orchestrator.schedulers.slurm_variables import HET_GROUP, for_run, without_step

_OVER = {"BF", "CA", "CD", "CG", "DL", "F", "NF", "OOM", "PR", "TO"}
_SUSPENDED = {"S", "ST"}


class Slurm(Scheduler):
    name, submit_command, cancel_command = "Slurm", "sbatch", "scancel"
    # The second form is that of a site whose sbatch is set to --parsable.
    accepted = re.compile(r"(?ms)Submitted batch job (\d+)|^(\d+)(?:;\S+)?\s*\Z")
    name_options = ("--job-name", "-J")
    core_variables = ("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK")
    shares_hosts = True
    launcher = "srun"

    def job_id(self) -> str | None:
        return os.environ.get("SLURM_JOB_ID")

    def hosts(self) -> list[Host]:
        count = number(os.environ.get("SLURM_HET_SIZE"))
        names = [str(i) for i in range(count)] if count else [""]
        hosts = [host for het_group in names for host in _hosts_of_het_group(het_group)]
        cores = self.cores_here() or len(allowed_cpus())
        return hosts or [Host(self.this_host(), cores, here=True)]

    def seconds_left(self) -> float:
        job = self.job_id() or ""
        # The variable exists from Slurm 23.02 only, and misses a later change of the limit.
        answer = _run("squeue", "-h", "--all", "-j", job, "-o", "%A %e").stdout
        asked = re.search(rf"(?m)^{re.escape(job)} (\S+)", answer)
        end = number(asked[1] if asked else os.environ.get("SLURM_JOB_END_TIME"))
        return (end or math.inf) - time.time()

    def on_host(self, host: Host, command: list[str], folder: Path) -> RemoteCommand:
        step = [
            "--quiet",
            "--nodes=1",
            "--ntasks=1",
            f"--nodelist={host.name}",
            "--overlap",
            "--whole",
        ]
        # The worker is no MPI program, but its runs are to see the user's own choice again.
        chosen = os.environ.get("SLURM_MPI_TYPE")
        restore = ["env", f"SLURM_MPI_TYPE={chosen}" if chosen else "-uSLURM_MPI_TYPE"]
        if host.het_group:
            step.append(f"--het-group={host.het_group}")
            restore.append(f"{HET_GROUP}={host.het_group}")
        if host.gpus is not None:  # or the step would ask this node for all GPUs of the job
            step.append(f"--gres=gpu:{host.gpus}" if host.gpus else "--gres=none")
        words = ["srun", *step, "--mpi=none", "--export=ALL", "--cpu-bind=none", *restore, *command]
        return RemoteCommand(words, applied(os.environ, without_step(os.environ)))

    def run_variables(self, run: RunLayout) -> Changes:
        return for_run(run)

    def this_host(self) -> str:
        return os.environ.get("SLURMD_NODENAME") or socket.gethostname()

    def sibling(self, name: str) -> Host:
        gpus = 0 if "SLURM_GPUS_ON_NODE" in os.environ else None
        return Host(name, 1, gpus, het_group=os.environ.get(HET_GROUP, ""))

    def job_header(self, job: JobRequest) -> JobHeader:
        options: dict[str, object] = {"walltime": job.walltime, "account": job.account}
        skipped = [] if job.mebibytes else ["#SBATCH --mem="]
        header = JobHeader(options, ["--output=/dev/null", "--no-requeue"], skipped)
        if job.gpus:
            header.directives.append(f"--gres=gpu:{job.gpus}")
        if job.nodes > 1:
            header.skipped.append("#SBATCH -n 1")
            header.directives += [f"--nodes={job.nodes}", "--ntasks-per-node=1"]
            header.options["job_mem"] = f"{job.mebibytes}M"
        return header

    def site(self, queue: str | None, directives: Sequence[str]) -> str:
        given = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS")
        return given or last_option(directives, "--clusters?", "-M")

    def submit(
        self, script: Path, directives: Sequence[str], avoid: Collection[str], seconds: float
    ) -> subprocess.CompletedProcess[str]:
        # On the command line, because a site's SBATCH_EXPORT would beat a directive.
        options = [f"--export={last_option(directives, '--export') or 'ALL'}"]
        if avoid:
            excluded = filter(None, [last_option(directives, "--exclude", "-x"), *avoid])
            options.append(f"--exclude={','.join(excluded)}")
        # If this process is itself in a job, the new job must not inherit that one's shape.
        changes = without_step(os.environ) | {"SLURM_HET_SIZE": None, "SBATCH_JOB_NAME": None}
        environment = applied(os.environ, changes)
        return run_scheduler_command(
            "sbatch", *options, str(script), environment=environment, seconds=seconds
        )

    def jobs(self, site: str) -> list[Job] | None:
        # Ended jobs are listed for some minutes, with the node that they ran on.
        options = ["--me", "--all", "--states=all", "-o", "%A|%t|%N|%j", *_cluster_option(site)]
        answer = _run("squeue", "-h", *options)
        rows = re.findall(r"(?m)^(\d+)\|(\w+)\|(.*?)\|(.*)$", answer.stdout)
        jobs = [
            Job(job, name, state in _OVER, node or None, suspended=state in _SUSPENDED)
            for job, state, node, name in rows
        ]
        return None if answer.returncode else jobs

    def cancel(self, ids: Collection[str], site: str) -> None:
        _run("scancel", *_cluster_option(site), *ids)


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    """Run a command without the user's variables that filter the jobs it lists or cancels."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    return run_scheduler_command(*command, environment=kept | {"SLURM_TIME_FORMAT": "%s"})


def _cluster_option(site: str) -> list[str]:
    return [f"--clusters={site}"] if site else []


def _hosts_of_het_group(het_group: str) -> list[Host]:
    suffix = f"_HET_GROUP_{het_group}" if het_group else ""
    job, nodes, counts = (
        os.environ.get(f"SLURM_JOB_{name}{suffix}", "")
        for name in ("ID", "NODELIST", "CPUS_PER_NODE")
    )
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", counts)
    cores = [int(count) for count, repeats in groups for _ in range(int(repeats or 1))]
    gpus = _gpus_by_node(job)
    # The shell of `salloc` is on the login node, where this variable is not set.
    node = os.environ.get("SLURMD_NODENAME") if het_group in ("", "0") else None
    # A step of `srun` may have only a part of its node, and then cannot start the workers there.
    in_reach = number(os.environ.get("SLURM_CPUS_ON_NODE")) or math.inf
    return [
        Host(
            name,
            cores=count,
            gpus=gpus.get(name, 0 if gpus else None),
            here=name == node and count <= in_reach,
            het_group=het_group,
        )
        for name, count in zip(expand(nodes), cores, strict=False)
    ]


def _gpus_by_node(job: str) -> dict[str, int]:
    """Count the job's GPUs on each node where Slurm has granted some."""
    records = _run("scontrol", "--details", "show", "job", job).stdout.split("JobId=")
    record = next((record for record in records if record.startswith(f"{job} ")), "")
    found: dict[str, int] = {}
    for nodes, resources in re.findall(r"(?m)^\s*Nodes=(\S+) .*GRES=(\S*)", record):
        counts = re.findall(r"(?:^|,)gpu(?::[^:(,]+)?:(\d+)(?=[(,]|$)", resources)
        if counts:
            found |= dict.fromkeys(expand(nodes), sum(map(int, counts)))
    return found


def expand(nodes: str) -> list[str]:
    """Return the names in a list such as `login,n[08-10,12]`."""
    names = []
    for entry in re.findall(r"(?:[^,\[]|\[[^\]]*\])+", nodes):
        if not (found := re.fullmatch(r"(.*?)\[([^\]]*)\](.*)", entry)):
            names.append(entry)
            continue
        for first, last in re.findall(r"(\d+)(?:-(\d+))?", found[2]):
            for i in range(int(first), int(last or first) + 1):
                names += expand(f"{found[1]}{i:0{len(first)}}{found[3]}")
    return names
