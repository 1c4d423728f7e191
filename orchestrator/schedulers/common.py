"""What all batch schedulers have in common."""

import getpass
import os
import re
import socket
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from orchestrator.schedulers.binding import allowed_cpus
from orchestrator.schedulers.run_variables import Changes, RunLayout

JOB_ID = r"\d+(?:\[\])?"  # without its brackets, PBS does not know an array
ENVIRONMENT_FILE = "environment.sh"  # for a remote command that passes on no variables
_QUERY_SECONDS = 30.0


@dataclass(frozen=True)
class Host:
    """What an allocation holds of one node."""

    name: str
    cores: int
    gpus: int | None = None  # None where the scheduler does not say
    here: bool = False  # whether this process is on it, and its children can use all of it
    het_group: str = ""  # its component of a heterogeneous Slurm job; no run spans two of them


@dataclass(frozen=True)
class Job:
    """A row of the scheduler's list."""

    id: str
    name: str
    over: bool = False  # it will not run, or not again
    node: str | None = None
    stuck: bool = False  # it is over, but stays in the queue until it is cancelled
    suspended: bool = False


@dataclass(frozen=True)
class JobRequest:
    """What the batch job of one worker is to have. The counts are for each of its nodes."""

    nodes: int
    cores: int
    gpus: int
    mebibytes: int  # 0 leaves the memory to the site's default
    minutes: int
    account: str | None
    directives: Sequence[str]  # the user's own

    @property
    def walltime(self) -> str:
        return f"{self.minutes // 60:02}:{self.minutes % 60:02}:00"


@dataclass
class JobHeader:
    """How dask-jobqueue is to write the directives of a job script."""

    options: dict[str, object]  # the keyword arguments of dask-jobqueue's job class
    directives: list[str]  # A job redirects its own output, as a directive cannot hold every path.
    skipped: list[str] = field(default_factory=list)  # the directives that dask-jobqueue must omit


@dataclass(frozen=True)
class RemoteCommand:
    words: list[str]
    environment: Mapping[str, str] | None = None
    forwards_input: bool = True  # whether the remote process gets our standard input


class Scheduler(ABC):
    """What we need of a batch scheduler. To add one, subclass this and list it in the registry."""

    name: str
    submit_command: str
    cancel_command: str
    accepted: re.Pattern[str]  # finds the id in the answer to a submission
    shares_hosts = False  # whether runs over several hosts can each be held to a part of them
    name_options: tuple[str, str]  # the long and the short directive that name a job
    core_variables: tuple[str, ...]  # Each may hold the cores that a job has on this host.
    # A login shell's profile may undo the variables that a job was given.
    starts_login_shell = False
    launcher: str | None = None  # its own command that starts MPI ranks

    # From inside a job

    @abstractmethod
    def job_id(self) -> str | None:
        """Return the id of the job that this process runs in, if it is this scheduler's."""

    @abstractmethod
    def hosts(self) -> list[Host]:
        """Return the hosts of the current job."""

    @abstractmethod
    def seconds_left(self) -> float:
        """Return the time until the current job ends, or infinity if that is not known."""

    @abstractmethod
    def on_host(self, host: Host, command: list[str], folder: Path) -> RemoteCommand:
        """Return what starts `command` on another host of the job. Files may go into `folder`."""

    @abstractmethod
    def run_variables(self, run: RunLayout) -> Changes:
        """Return the changes to the environment that make a run's share look like a whole job."""

    def this_host(self) -> str:
        return socket.gethostname()

    def sibling(self, name: str) -> Host:
        """Describe another host of the run that began on this one, for a command with no GPU."""
        return Host(name, 1)

    def cores_here(self) -> int | None:
        granted = (number(os.environ.get(name)) for name in self.core_variables)
        return next(filter(None, granted), None)

    # From a login node. `site` is the name of another cluster that has the jobs, or empty.

    @abstractmethod
    def job_header(self, job: JobRequest) -> JobHeader: ...

    @abstractmethod
    def jobs(self, site: str) -> list[Job] | None:
        """Return the user's jobs, or None if the scheduler does not answer."""

    def site(self, queue: str | None, directives: Sequence[str]) -> str:
        """Return the name of the other cluster that the jobs go to, or an empty text."""
        return ""

    def submit(
        self, script: Path, directives: Sequence[str], avoid: Collection[str], seconds: float
    ) -> subprocess.CompletedProcess[str]:
        """Submit a script, and keep it off the nodes in `avoid` if the scheduler can."""
        return run_scheduler_command(self.submit_command, str(script), seconds=seconds)

    def job_id_in(self, answer: str) -> str | None:
        """Find the job's id in the answer to a submission, which may include a site's banner."""
        found = list(self.accepted.finditer(answer))
        # A pattern's first group is the form that cannot be mistaken.
        for match in found:
            if match[1]:
                return match[1]
        return found[-1][found[-1].lastindex or 0] if found else None

    def cancel(self, ids: Collection[str], site: str) -> None:
        run_scheduler_command(self.cancel_command, *ids)


@dataclass(frozen=True)
class Allocation:
    scheduler: Scheduler
    hosts: tuple[Host, ...]

    @property
    def title(self) -> str:
        return f"{self.scheduler.name} job {self.scheduler.job_id()}"


def run_scheduler_command(
    *command: str,
    stdin: str = "",
    environment: Mapping[str, str] | None = None,
    seconds: float = _QUERY_SECONDS,
) -> subprocess.CompletedProcess[str]:
    """Run a command and return its output. One that is absent or hangs has exit code 127."""
    try:
        return subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=seconds,
            env=environment,
            start_new_session=True,  # Ctrl-C must not cut a submission or a cancellation short
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 127, "", str(error))


def last_option(directives: Sequence[str], long: str, short: str | None = None) -> str:
    """Return the last value that the directives give an option, or an empty text."""
    spellings = [rf"{long}[= ]"] * bool(long) + [f"{short}"] * bool(short)
    pattern = rf"""(?:^|\s)(?:{"|".join(spellings)})\s*("[^"]*"|'[^']*'|\S+)"""
    values = re.findall(pattern, "\n".join(directives))
    return values[-1].strip("'\"") if values else ""


def number(text: str | None) -> int | None:
    return int(text) if text and text.strip().isdigit() else None


def clock_seconds(text: str | None) -> float | None:
    """Convert a time such as `90`, `1:30` or `0:01:30` to seconds."""
    if not text or not re.fullmatch(r"\d+(:\d+){0,2}(\.\d*)?", text):
        return None
    return sum(float(part) * 60**i for i, part in enumerate(reversed(text.split(":"))))


def user_name() -> str:
    import pwd

    with suppress(KeyError):
        return pwd.getpwuid(os.getuid()).pw_name
    return getpass.getuser()


def session_age() -> float:
    """Return the age of this process's session, which is that of its job, in seconds."""
    try:
        return float(time.time() - psutil.Process(os.getsid(0)).create_time())
    except (psutil.Error, ValueError):
        return 0.0


def words_by_line(path: str | None) -> list[list[str]]:
    """Return the words of each line of a host file, or no lines if it cannot be read."""
    with suppress(OSError):
        return [line.split() for line in Path(path or "").read_text().splitlines() if line.strip()]
    return []


def hosts_from(
    cores: Iterable[tuple[str, int]], cores_here: int | None, gpus: Mapping[str, int] | None = None
) -> list[Host]:
    """Add up (name, cores) pairs by host. If there are none, the job is on this host."""
    totals: dict[str, int] = {}
    for name, count in cores:
        totals[name] = totals.get(name, 0) + count
    this = socket.gethostname()
    totals = totals or {this: cores_here or len(allowed_cpus())}
    # These schedulers run a job's script on its first host, whatever they call that.
    short = this.partition(".")[0]
    here = next((name for name in totals if name.partition(".")[0] == short), next(iter(totals)))
    return [Host(name, n, (gpus or {}).get(name), name == here) for name, n in totals.items()]


def job_rows(listing: str) -> list[list[str]]:
    """Return the words of each line that begins with a job's id, without the id's server."""
    rows = re.findall(rf"(?m)^ *({JOB_ID})\S*(.*)$", listing)
    return [[job, *rest.split()] for job, rest in rows]
