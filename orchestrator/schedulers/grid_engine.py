"""Grid Engine: how to submit and list its jobs, and how to use one from inside."""

import math
import os
import re
import subprocess
import time
from collections.abc import Collection, Sequence
from pathlib import Path

from orchestrator.schedulers.common import (
    Host,
    Job,
    JobHeader,
    JobRequest,
    RemoteCommand,
    Scheduler,
    clock_seconds,
    hosts_from,
    job_rows,
    run_scheduler_command,
    session_age,
    user_name,
    words_by_line,
)
from orchestrator.schedulers.run_variables import Changes, RunLayout, only_where_set


class GridEngine(Scheduler):
    name, submit_command, cancel_command = "Grid Engine", "qsub", "qdel"
    accepted = re.compile(r"(?ms)Your job (\d+) |^(\d+)\s*\Z")  # the second form is that of -terse
    name_options = ("", "-N")
    core_variables = ("NSLOTS",)
    starts_login_shell = True

    def job_id(self) -> str | None:
        return os.environ.get("JOB_ID") if "NSLOTS" in os.environ else None

    def hosts(self) -> list[Host]:
        """Read the host file. A job with no parallel environment has none, and one slot."""
        lines = words_by_line(os.environ.get("PE_HOSTFILE"))
        return hosts_from(((words[0], int(words[1])) for words in lines), self.cores_here())

    def seconds_left(self) -> float:
        """Take the least of the hard and soft limits of the job and of its queue."""
        job = run_scheduler_command("qstat", "-j", self.job_id() or "").stdout
        instance = f"{os.environ.get('QUEUE')}@{next(h.name for h in self.hosts() if h.here)}"
        queue = run_scheduler_command("qconf", "-sq", instance).stdout
        asked = " ".join(re.findall(r"(?m)^hard[ _]resource_list:.*", job))
        limits = re.findall(r"\b[hs]_rt[= ]+([\d:.]+)", f"{asked}\n{queue}")
        try:  # the execution daemon writes this file as it starts the job
            age = time.time() - Path(os.environ["SGE_JOB_SPOOL_DIR"], "config").stat().st_mtime
        except (KeyError, OSError):
            age = session_age()
        return min((clock_seconds(limit) or math.inf for limit in limits), default=math.inf) - age

    def on_host(self, host: Host, command: list[str], folder: Path) -> RemoteCommand:
        # -noshell keeps the arguments whole.
        return RemoteCommand(["qrsh", "-inherit", "-noshell", "-V", "-cwd", host.name, *command])

    def run_variables(self, run: RunLayout) -> Changes:
        queue, hosts = os.environ.get("QUEUE", "all.q"), run.ranks_by_host
        lines = [f"{host} {ranks} {queue}@{host} UNDEFINED" for host, ranks in hosts.items()]
        counts = {"NSLOTS": str(sum(hosts.values())), "NHOSTS": str(len(hosts))}
        return only_where_set({"PE_HOSTFILE": run.host_file(lines), **counts})

    def job_header(self, job: JobRequest) -> JobHeader:
        """Ask only for time. Each site has its own way to ask for cores, GPUs and memory."""
        options: dict[str, object] = {"walltime": job.walltime, "project": job.account}
        return JobHeader(options, ["-o /dev/null", "-S /bin/bash", "-V"])

    def submit(
        self, script: Path, directives: Sequence[str], avoid: Collection[str], seconds: float
    ) -> subprocess.CompletedProcess[str]:
        options = ["-l", f"hostname=!({'|'.join(avoid)})"] if avoid else []
        return run_scheduler_command("qsub", *options, str(script), seconds=seconds)

    def jobs(self, site: str) -> list[Job] | None:
        answer = run_scheduler_command("qstat", "-u", user_name())
        jobs = []
        for job, _, name, _, state, *rest in (r for r in job_rows(answer.stdout) if len(r) > 4):
            node = next((word.partition("@")[2] for word in rest if "@" in word), None)
            # The letters mean: E error, d being deleted, and s, S or T suspended.
            over = any(letter in state for letter in "Ed")
            suspended = any(letter in state for letter in "sST")
            jobs.append(Job(job, name, over, node, stuck="E" in state, suspended=suspended))
        return None if answer.returncode else jobs
