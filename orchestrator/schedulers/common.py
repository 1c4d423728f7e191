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
    here: bool = False  # whether a child of this process has all of it
    part: str = ""  # the number of its part of a heterogeneous job; no run spans two parts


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

    options: dict[str, object]  # the keyword arguments of its class for the scheduler
    directives: list[str]  # Each job redirects its own output, as these cannot hold every path.
    skipped: list[str] = field(default_factory=list)  # of the directives that it writes itself


@dataclass(frozen=True)
class RemoteCommand:
    words: list[str]
    environment: Mapping[str, str] | None = None
    forwards_input: bool = True  # whether the remote process gets our standard input


class Scheduler(ABC):
    name: str
    submit_command: str
    cancel_command: str
    accepted: re.Pattern[str]  # finds the id in the answer to a submission
    shares_hosts = False  # whether runs over several hosts can each be held to a part of them
    name_options: tuple[str, str]  # the long and the short directive that name a job
    core_variables: tuple[str, ...]  # Each may hold the cores that a job has on this host.
    starts_login_shell = False  # whose profile may undo the variables that a job was given
    launcher: str | None = None  # its own command that starts MPI ranks

    # From inside a job

    @abstractmethod
    def job_id(self) -> str | None:
        """Of the job that this process runs in, if it is this scheduler's."""

    @abstractmethod
    def hosts(self) -> list[Host]:
        """Of that job."""

    @abstractmethod
    def seconds_left(self) -> float:
        """Until that job is ended; infinite where the scheduler does not tell."""

    @abstractmethod
    def on_host(self, host: Host, command: list[str], folder: Path) -> RemoteCommand:
        """How to start `command` on another host of that job. Files may go into `folder`."""

    @abstractmethod
    def run_variables(self, run: RunLayout) -> Changes:
        """The changes to the environment that make a run's share look like a whole job."""

    def this_host(self) -> str:
        return socket.gethostname()

    def sibling(self, name: str) -> Host:
        """Another host of a run that has begun on this one, for a command that needs no GPU."""
        return Host(name, 1)

    def cores_here(self) -> int | None:
        granted = (number(os.environ.get(name)) for name in self.core_variables)
        return next(filter(None, granted), None)

    # From a login node. `site` is the name of another cluster that has the jobs, or empty.

    @abstractmethod
    def job_header(self, job: JobRequest) -> JobHeader: ...

    @abstractmethod
    def jobs(self, site: str) -> list[Job] | None:
        """The user's own, or None if the scheduler does not answer."""

    def site(self, queue: str | None, directives: Sequence[str]) -> str:
        return ""

    def submit(
        self, script: Path, directives: Sequence[str], avoid: Collection[str], seconds: float
    ) -> subprocess.CompletedProcess[str]:
        """Keeps the job off the nodes in `avoid`, where the scheduler has a way to."""
        return run_scheduler_command(self.submit_command, str(script), seconds=seconds)

    def job_in(self, answer: str) -> str | None:
        """The id in the answer to a submission, which may have a site's banner around it."""
        found = list(self.accepted.finditer(answer))
        # A pattern's first group is the form that cannot be mistaken.
        return next(
            (m[1] for m in found if m[1]), found[-1][found[-1].lastindex or 0] if found else None
        )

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
    """A command that is absent or hangs counts as failed."""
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
    """The last value that the directives give an option, or nothing."""
    spellings = [rf"{long}[= ]"] * bool(long) + [f"{short}"] * bool(short)
    pattern = rf"""(?:^|\s)(?:{"|".join(spellings)})\s*("[^"]*"|'[^']*'|\S+)"""
    values = re.findall(pattern, "\n".join(directives))
    return values[-1].strip("'\"") if values else ""


def number(text: str | None) -> int | None:
    return int(text) if text and text.strip().isdigit() else None


def clock_seconds(text: str | None) -> float | None:
    """From `90`, `1:30` or `0:01:30`."""
    if not text or not re.fullmatch(r"\d+(:\d+){0,2}(\.\d*)?", text):
        return None
    return sum(float(part) * 60**i for i, part in enumerate(reversed(text.split(":"))))


def user_name() -> str:
    import pwd

    with suppress(KeyError):
        return pwd.getpwuid(os.getuid()).pw_name
    return getpass.getuser()


def session_age() -> float:
    """A job's script leads a session, which is therefore as old as the job."""
    try:
        return float(time.time() - psutil.Process(os.getsid(0)).create_time())
    except (psutil.Error, ValueError):
        return 0.0


def lines_of(path: str | None) -> list[list[str]]:
    """The words of each line of a host file, or nothing if it cannot be read."""
    with suppress(OSError):
        return [line.split() for line in Path(path or "").read_text().splitlines() if line.strip()]
    return []


def hosts_from(
    cores: Iterable[tuple[str, int]], cores_here: int | None, gpus: Mapping[str, int] | None = None
) -> list[Host]:
    """Adds up the cores by host. With no host named, the job is on this one."""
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
    """The words of each line that begins with a job's id, from which any server is cut off."""
    rows = re.findall(rf"(?m)^ *({JOB_ID})\S*(.*)$", listing)
    return [[job, *rest.split()] for job, rest in rows]
