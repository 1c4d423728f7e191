"""IBM Spectrum LSF. Written from its manuals, and not run on it."""

import math
import os
import re
import subprocess
from collections.abc import Collection, Sequence
from pathlib import Path

from orchestrator.schedulers.common import (
    Host,
    Job,
    JobHeader,
    JobRequest,
    RemoteCommand,
    Scheduler,
    hosts_from,
    job_rows,
    run_scheduler_command,
    words_by_line,
)
from orchestrator.schedulers.run_variables import Changes, RunLayout, for_open_mpi, only_where_set

_OVER, _SUSPENDED = ("DONE", "EXIT"), ("SSUSP", "USUSP")


class Lsf(Scheduler):
    name, submit_command, cancel_command = "LSF", "bsub", "bkill"
    accepted = re.compile(r"Job <(\d+)> is submitted")
    name_options = ("", "-J")
    core_variables = ("LSB_DJOB_NUMPROC",)

    def job_id(self) -> str | None:
        return os.environ.get("LSB_JOBID")

    def hosts(self) -> list[Host]:
        if pairs := re.findall(r"(\S+) +(\d+)", os.environ.get("LSB_MCPU_HOSTS", "")):
            return hosts_from(((name, int(count)) for name, count in pairs), None)
        listed = [words[0] for words in words_by_line(os.environ.get("LSB_DJOB_HOSTFILE"))]
        names = listed or os.environ.get("LSB_HOSTS", "").split()
        return hosts_from(((name, 1) for name in names), self.cores_here())

    def seconds_left(self) -> float:
        index = os.environ.get("LSB_JOBINDEX", "0")
        job = f"{self.job_id()}{'' if index == '0' else f'[{index}]'}"
        fields = ["-noheader", "-o", "runtimelimit run_time time_left"]
        environment = os.environ | {"LSB_HMS_TIME_FORMAT": "N"}
        answer = run_scheduler_command("bjobs", *fields, job, environment=environment).stdout
        # The answer looks like `90.0/hostA 75 second(s) 1:28 L`. The limit is in minutes.
        if found := re.search(r"(?m)^\s*(\d+\.?\d*)(?:/\S+)?\s+(\d+) second", answer):
            return 60 * float(found[1]) - int(found[2])
        # Without the L, the time left is only the user's own estimate.
        found = re.search(r"(\d+):(\d+) L\b", answer)
        return 3600 * int(found[1]) + 60 * int(found[2]) if found else math.inf

    def on_host(self, host: Host, command: list[str], folder: Path) -> RemoteCommand:
        return RemoteCommand(["blaunch", "-no-shell", host.name, *command], forwards_input=False)

    def run_variables(self, run: RunLayout) -> Changes:
        lines = run.host_of_each_rank
        changes: Changes = {
            "LSB_HOSTS": " ".join(lines),
            "LSB_MCPU_HOSTS": " ".join(f"{host} {n}" for host, n in run.ranks_by_host.items()),
            "LSB_DJOB_HOSTFILE": run.host_file(lines),
            "LSB_DJOB_RANKFILE": run.host_file(lines),
            "LSB_DJOB_NUMPROC": str(len(lines)),
            # Launchers would bind every run's ranks by this list of the whole job's cores.
            "LSB_AFFINITY_HOSTFILE": None,
        }
        return only_where_set(changes) | for_open_mpi(run)

    def job_header(self, job: JobRequest) -> JobHeader:
        options: dict[str, object] = {"walltime": job.walltime[:-3], "project": job.account}
        header = JobHeader(options, ["-o /dev/null"], [] if job.mebibytes else ["#BSUB -M "])
        if job.gpus:
            header.directives.append(f'-gpu "num={job.gpus}"')
        if job.nodes > 1:
            header.skipped.append("span[hosts=1]")
            header.options["ncpus"] = job.nodes * job.cores
            header.directives.append(f'-R "span[ptile={job.cores}]"')
        return header

    def submit(
        self, script: Path, directives: Sequence[str], avoid: Collection[str], seconds: float
    ) -> subprocess.CompletedProcess[str]:
        # bsub reads the directives from standard input only.
        return run_scheduler_command("bsub", stdin=script.read_text(), seconds=seconds)

    def jobs(self, site: str) -> list[Job] | None:
        answer = run_scheduler_command("bjobs", "-w")
        if answer.returncode and "No unfinished job" not in answer.stderr:
            return None
        # A job's further hosts may follow on lines of their own, such as `4*hostB`.
        rows = [row for row in job_rows(answer.stdout) if len(row) > 3]
        return [
            Job(row[0], _job_name(row), row[2] in _OVER, suspended=row[2] in _SUSPENDED)
            for row in rows
        ]


def _job_name(row: list[str]) -> str:
    """Return the name, which may hold spaces. It lies between the hosts and the date."""
    words = row[5:-3]  # after the id, user, state, queue and submitting host
    has_host = row[2] not in ("PEND", "PSUSP") and len(words) > 1
    return " ".join(words[1:] if has_host else words)
