"""Grid Engine."""

import math
import os
import re
import subprocess
import time
from collections.abc import Collection, Sequence
from pathlib import Path

from orchestrator.pools.schedulers.common import (
    Host,
    Job,
    RemoteCommand,
    Scheduler,
    clock_seconds,
    hosts_from,
    job_rows,
    lines_of,
    run_scheduler_command,
    session_age,
    user_name,
)


class GridEngine(Scheduler):
    name, submit_command, cancel_command = "Grid Engine", "qsub", "qdel"
    accepted = re.compile(r"(?ms)Your job (\d+) |^(\d+)\s*\Z")  # the second form is that of -terse

    def job_id(self) -> str | None:
        return os.environ.get("JOB_ID") if "NSLOTS" in os.environ else None

    def hosts(self) -> list[Host]:
        """A job with no parallel environment has no host file, and one slot."""
        lines = lines_of(os.environ.get("PE_HOSTFILE"))
        return hosts_from((words[0], int(words[1])) for words in lines)

    def seconds_left(self) -> float:
        """The job and its queue may each have a hard and a soft limit."""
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
            jobs.append(Job(job, name, "E" in state or "d" in state, node, stuck="E" in state))
        return None if answer.returncode else jobs
