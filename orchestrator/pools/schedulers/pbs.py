"""PBS Professional, OpenPBS and Torque. Written from their manuals, and not run on any of them."""

import math
import os
import re
import shlex
from collections import Counter
from pathlib import Path

from orchestrator.pools.network import write_private
from orchestrator.pools.schedulers.common import (
    Host,
    Job,
    RemoteCommand,
    Scheduler,
    clock_seconds,
    hosts_from,
    job_rows,
    lines_of,
    number,
    run_scheduler_command,
    session_age,
    user_name,
)

ENVIRONMENT_FILE = "environment.sh"
_OF_ONE_HOST = re.compile(r"PBS_(?!O_|NODEFILE).*|.*_VISIBLE_DEVICES|HOSTNAME|HOST|NCPUS|TMPDIR")


class Pbs(Scheduler):
    name, submit_command, cancel_command = "PBS", "qsub", "qdel"
    accepted = re.compile(r"(?ms)^(\d+)\.[A-Za-z][\w.@-]*\s*$|^(\d+)(?:\.\S+)?\s*\Z")

    def job_id(self) -> str | None:
        return os.environ.get("PBS_JOBID")

    def hosts(self) -> list[Host]:
        status = self._status()
        chunks = [chunk.partition("/") for chunk in status.get("exec_host", "").split("+") if chunk]
        if not chunks:
            return hosts_from(_from_node_file())
        gpus: Counter[str] = Counter()
        vnodes = re.findall(r"\((.*?)\)", status.get("exec_vnode", ""))  # one for each chunk
        for (name, _, _), resources in zip(chunks, vnodes, strict=False):
            gpus[name] += sum(map(int, re.findall(r"ngpus=(\d+)", resources)))
        return hosts_from(((name, _cores(cpus)) for name, _, cpus in chunks), +gpus)

    def seconds_left(self) -> float:
        status = self._status()
        limit = clock_seconds(status.get("Resource_List.walltime", os.environ.get("PBS_WALLTIME")))
        # The server's count of the time used lags by up to two minutes.
        used = max(clock_seconds(status.get("resources_used.walltime")) or 0, session_age())
        return (limit or math.inf) - used

    def on_host(self, host: Host, command: list[str], folder: Path) -> RemoteCommand:
        """pbsdsh counts the lines of the node file, and passes on neither variables nor input."""
        names = [words[0].partition(".")[0] for words in lines_of(os.environ.get("PBS_NODEFILE"))]
        short = host.name.partition(".")[0]
        line = names.index(short) if short in names else len(names)  # pbsdsh then says so
        exports = [
            f"export {name}={shlex.quote(value)}\n"
            for name, value in os.environ.items()
            if name.isidentifier() and not _OF_ONE_HOST.fullmatch(name)
        ]
        if not (script := folder / ENVIRONMENT_FILE).exists():
            write_private(script, "".join([*exports, 'exec "$@"\n']))
        words = ["pbsdsh", "-n", str(line), "--", "/bin/sh", str(script), *command]
        return RemoteCommand(words, forwards_input=False)

    def jobs(self, site: str) -> list[Job] | None:
        answer = run_scheduler_command("qstat", "-u", user_name())
        # The columns are id, user, queue, name, and later the state and the elapsed time.
        rows = [row for row in job_rows(answer.stdout) if len(row) > 4]
        jobs = [Job(row[0], row[3], row[-2] in ("C", "E", "F")) for row in rows]
        return None if answer.returncode else jobs

    def _status(self) -> dict[str, str]:
        text = run_scheduler_command("qstat", "-f", self.job_id() or "").stdout
        unwrapped = text.replace("\n\t", "")
        return dict(re.findall(r"(?m)^ *(\S+) = (.*?)\s*$", unwrapped))


def _cores(cpus: str) -> int:
    """PBS writes a chunk as `0*8`, and Torque as `0-3,6`."""
    if "*" in cpus:
        return int(cpus.partition("*")[2])
    spans = re.findall(r"(\d+)(?:-(\d+))?", cpus)
    return sum(int(last or first) - int(first) + 1 for first, last in spans) or 1


def _from_node_file() -> list[tuple[str, int]]:
    """It has a line for each rank. PBS's NCPUS is the threads of each, and Torque has none."""
    threads = number(os.environ.get("NCPUS")) or 1
    return [(words[0], threads) for words in lines_of(os.environ.get("PBS_NODEFILE"))]
