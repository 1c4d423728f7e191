"""Submits, follows and cancels the batch jobs that hold workers."""

import json
import re
import shlex
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from orchestrator.config.cluster import Cluster
from orchestrator.pools.allocation import ask
from orchestrator.pools.fleet import Seat
from orchestrator.pools.pool import ClusterError

_LEDGER = "jobs.json"  # lets the next controller cancel what a killed one left queued
_POLL_SECONDS = 10.0
# The command that lists the user's jobs, and the states of those that will not run again.
_LISTS = {
    "slurm": (("squeue", "-h", "--me", "-o", "%A %t"), {"CG", "CD", "CA", "F", "TO"}),
    "pbs": (("qstat",), {"C", "F"}),
    "sge": (("qstat",), {"Eqw", "dr"}),
    "lsf": (("bjobs", "-w"), {"DONE", "EXIT"}),
}


def job_seats(cluster: Cluster) -> list[Seat]:
    total, each = cluster.workers or cluster.workers_per_job, cluster.workers_per_job
    return [Seat(min(each, total - first)) for first in range(0, total, each)]


def live_jobs(kind: str) -> set[str] | None:
    """The ids of queued and running jobs, or None if the scheduler does not answer."""
    command, over = _LISTS[kind]
    answer = ask(*command)
    if answer.returncode and "No unfinished job" not in answer.stderr:
        return None
    rows = re.findall(r"(?m)^\s*(\d+)\S*(.*)$", answer.stdout)
    return {job for job, rest in rows if not over.intersection(rest.split())}


def cancel_leftovers(folder: Path) -> None:
    with suppress(OSError, ValueError):
        ledger = json.loads((folder / _LEDGER).read_text())
        if ledger["ids"]:
            ask(*shlex.split(ledger["cancel"]), *ledger["ids"])
        (folder / _LEDGER).unlink()


class JobLauncher:
    def __init__(self, kind: str, make_job: Callable[[str, int], Any], folder: Path) -> None:
        """`make_job` gives a dask-jobqueue job for a worker's name and slots."""
        self._kind, self._make_job, self._folder = kind, make_job, folder
        self._ids: dict[str, str] = {}
        self._cancel = ""
        self._polled = time.monotonic()

    @property
    def waiting_for(self) -> str:
        return f"{self._kind} to start job {', '.join(list(self._ids.values())[:5])}"

    def start(self, name: str, seat: Seat) -> None:
        job = self._make_job(name, seat.slots)
        script = self._folder / "job.sh"
        script.write_text(job.job_script())
        submit = shlex.split(job.submit_command)
        # bsub reads the directives from standard input only.
        lsf = self._kind == "lsf"
        answer = ask(*submit, stdin=job.job_script()) if lsf else ask(*submit, str(script))
        found = re.search(job.job_id_regexp, answer.stdout)
        if answer.returncode or not found:
            said = (answer.stderr or answer.stdout).strip()
            raise ClusterError(f"{submit[0]} did not take {script}: {said}")
        self._ids[name], self._cancel = found["job_id"], job.cancel_command
        self._record()

    def ended(self) -> list[str]:
        if time.monotonic() - self._polled < _POLL_SECONDS:
            return []
        live = live_jobs(self._kind)
        self._polled = time.monotonic()
        return [] if live is None else [name for name, job in self._ids.items() if job not in live]

    def stop(self, names: Collection[str]) -> None:
        if ids := [self._ids.pop(name) for name in names if name in self._ids]:
            ask(*shlex.split(self._cancel), *ids)
            with suppress(OSError):
                self._record()

    def _record(self) -> None:
        ledger = {"cancel": self._cancel, "ids": list(self._ids.values())}
        (self._folder / _LEDGER).write_text(json.dumps(ledger))
