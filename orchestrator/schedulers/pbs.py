"""PBS Professional, OpenPBS and Torque. Written from their manuals, and not run on any of them."""

import math
import os
import re
import shlex
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from orchestrator.own_files import own_path, write_private
from orchestrator.schedulers.common import (
    ENVIRONMENT_FILE,
    JOB_ID,
    Host,
    Job,
    JobHeader,
    JobRequest,
    RemoteCommand,
    Scheduler,
    clock_seconds,
    hosts_from,
    job_rows,
    last_option,
    number,
    run_scheduler_command,
    session_age,
    user_name,
    words_by_line,
)
from orchestrator.schedulers.run_variables import Changes, RunLayout, for_open_mpi, only_where_set

# This is how Torque is asked for cores. It takes the place of PBS's `select`.
_ASKS_FOR_NODES = re.compile(r"-l\s*(\S*,)?nodes=")
_OF_ONE_HOST = re.compile(r"PBS_(?!O_|NODEFILE).*|.*_VISIBLE_DEVICES|HOSTNAME|HOST|NCPUS|TMPDIR")


class Pbs(Scheduler):
    name, submit_command, cancel_command = "PBS", "qsub", "qdel"
    accepted = re.compile(rf"(?ms)^({JOB_ID})\.[A-Za-z][\w.@-]*\s*$|^({JOB_ID})(?:\.\S+)?\s*\Z")
    name_options = ("", "-N")
    core_variables = ("PBS_NUM_PPN", "NCPUS")
    starts_login_shell = True

    def job_id(self) -> str | None:
        return os.environ.get("PBS_JOBID")

    def hosts(self) -> list[Host]:
        status = self._status()
        chunks = [chunk.partition("/") for chunk in status.get("exec_host", "").split("+") if chunk]
        if not chunks:
            return hosts_from(_from_node_file(), self.cores_here())
        gpus: Counter[str] = Counter()
        vnodes = re.findall(r"\((.*?)\)", status.get("exec_vnode", ""))  # one for each chunk
        for (name, _, _), resources in zip(chunks, vnodes, strict=False):
            gpus[name] += sum(map(int, re.findall(r"ngpus=(\d+)", resources)))
        with_gpus = {name: count for name, count in gpus.items() if count}
        return hosts_from(((name, _cores(cpus)) for name, _, cpus in chunks), None, with_gpus)

    def seconds_left(self) -> float:
        status = self._status()
        limit = clock_seconds(status.get("Resource_List.walltime", os.environ.get("PBS_WALLTIME")))
        # The server's count of the time used lags by up to two minutes.
        used = max(clock_seconds(status.get("resources_used.walltime")) or 0, session_age())
        # Torque also counts down by the server's clock, which does not lag.
        remaining = status.get("Walltime.Remaining", "")
        countdown = int(remaining) if re.fullmatch(r"-?\d+", remaining) else math.inf
        return min((limit or math.inf) - used, countdown)

    def on_host(self, host: Host, command: list[str], folder: Path) -> RemoteCommand:
        """Use pbsdsh, which takes a line of the node file and passes on no variables or input."""
        if (line := _line_in_node_file(host.name)) is None:
            # No number will do: OpenPBS wraps one that is too high round to the first host.
            complaint = shlex.quote(f"{host.name} is not in the file that PBS_NODEFILE names.")
            return RemoteCommand(["/bin/sh", "-c", f"echo {complaint} >&2; exit 1"])
        exports = [
            f"export {name}={shlex.quote(value)}\n"
            for name, value in os.environ.items()
            if name.isidentifier() and not _OF_ONE_HOST.fullmatch(name)
        ]
        if not (script := own_path(folder / ENVIRONMENT_FILE)).exists():
            write_private(script, "".join([*exports, 'exec "$@"\n']))
        words = ["pbsdsh", "-n", str(line), "--", "/bin/sh", str(script), *command]
        return RemoteCommand(words, forwards_input=False)

    def run_variables(self, run: RunLayout) -> Changes:
        lines = run.host_of_each_rank
        changes: Changes = {
            "PBS_NODEFILE": run.host_file(lines),
            "PBS_NP": str(len(lines)),
            "PBS_NUM_NODES": str(len(run.ranks_by_host)),
            "PBS_NUM_PPN": str(max(run.ranks_by_host.values())),
            "NCPUS": str(run.threads),
        }
        return only_where_set(changes) | for_open_mpi(run)

    def job_header(self, job: JobRequest) -> JobHeader:
        options: dict[str, object] = {"walltime": job.walltime, "account": job.account}
        header = JobHeader(options, ["-o /dev/null", "-j oe", "-V"])
        if any(map(_ASKS_FOR_NODES.search, job.directives)):
            header.skipped.append("-l select=")
            if job.mebibytes:
                header.directives.append(f"-l mem={job.mebibytes * job.nodes}mb")
            return header
        # mpiprocs sets how many ranks a launcher may start.
        chunk = f"select={job.nodes}:ncpus={job.cores}:mpiprocs={job.cores}"
        chunk += f":ngpus={job.gpus}" if job.gpus else ""
        header.options["resource_spec"] = chunk + (
            f":mem={job.mebibytes}mb" if job.mebibytes else ""
        )
        if job.nodes > 1:
            header.directives.append("-l place=scatter")
        return header

    def site(self, queue: str | None, directives: Sequence[str]) -> str:
        """Return the server of a queue that is given as `queue@server`."""
        return (last_option(directives, "", "-q") or queue or "").partition("@")[2]

    def jobs(self, site: str) -> list[Job] | None:
        answer = run_scheduler_command("qstat", "-u", user_name(), *([f"@{site}"] if site else []))
        # The columns are id, user, queue, name, and later the state and the elapsed time.
        rows = [row for row in job_rows(answer.stdout) if len(row) > 4]
        jobs = [
            Job(row[0], row[3], row[-2] in ("C", "E", "F"), suspended=row[-2] in ("S", "U"))
            for row in rows
        ]
        return None if answer.returncode else jobs

    def cancel(self, ids: Collection[str], site: str) -> None:
        # A bare number would mean the default server's job of that number.
        super().cancel([f"{job}.{site}" if site else job for job in ids], site)

    def _status(self) -> dict[str, str]:
        text = run_scheduler_command("qstat", "-f", self.job_id() or "").stdout
        unwrapped = text.replace("\n\t", "")
        return dict(re.findall(r"(?m)^ *(\S+) = (.*?)\s*$", unwrapped))


def _cores(cpus: str) -> int:
    """Count a chunk's cores, which PBS writes as `0*8` and Torque as `0-3,6`."""
    if "*" in cpus:
        return int(cpus.partition("*")[2])
    spans = re.findall(r"(\d+)(?:-(\d+))?", cpus)
    return sum(int(last or first) - int(first) + 1 for first, last in spans) or 1


def _line_in_node_file(host: str) -> int | None:
    """Return the host's first line, from 0. Only one of the two names may have the domain."""
    names = [words[0] for words in words_by_line(os.environ.get("PBS_NODEFILE"))]
    if host in names:
        return names.index(host)
    alike = (name.startswith(f"{host}.") or host.startswith(f"{name}.") for name in names)
    return next((line for line, same in enumerate(alike) if same), None)


def _from_node_file() -> list[tuple[str, int]]:
    """Return (host, cores) for each rank's line. PBS has the cores in NCPUS; Torque has 1."""
    threads = number(os.environ.get("NCPUS")) or 1
    return [(words[0], threads) for words in words_by_line(os.environ.get("PBS_NODEFILE"))]
