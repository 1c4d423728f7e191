"""Starts and stops our own workers to match the work, and reports the hosts where they fail."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Protocol

from orchestrator import clock
from orchestrator.pools.host_health import BackOff, Fault, HostHealth
from orchestrator.pools.placement import WorkerSpec
from orchestrator.pools.pool import ClusterError
from workflows.notices import Code, Notice

_AFTER_REFUSAL = 30.0  # seconds to wait after the scheduler has refused a job
_MAX_REFUSALS = 10  # in a row
_SLOW_TO_JOIN, _NEVER_JOINS = 45.0, 300.0  # seconds; Python may load slowly from a shared disk
_TIME_TO_START = 0.5  # seconds for starting workers in one call, so that dispatch does not stall
# Once batch jobs have failed on so many hosts, the fault is taken to be everywhere.
_HOSTS_TO_TRY = 3

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Exit:
    """A worker has ended, or could not be started."""

    name: str
    host: str | None = None  # where its batch job ran
    refusal: str | None = None  # why it was not started


class Launcher(Protocol):
    """Starts workers, as child processes or as batch jobs."""

    @property
    def waiting_for(self) -> str: ...

    def start(self, name: str, spec: WorkerSpec, avoid: Collection[str]) -> None:
        """Start a worker without waiting. A batch job is kept off the hosts in `avoid`."""

    def exits(self) -> list[Exit]: ...

    def suspended(self) -> Collection[str]:
        """Return the names of the workers whose jobs the scheduler has suspended."""

    def stop(self, names: Collection[str]) -> None:
        """Stop these workers without waiting."""

    def close(self) -> None:
        """Stop all workers, and wait until they are gone."""


@dataclass
class _Started:
    spec: WorkerSpec
    time: float
    log_size: int  # Logs keep the lines of earlier invocations.
    joined: bool = False
    host: str | None = None  # None for this machine, and until a batch job's worker has joined


class WorkerManager:
    def __init__(
        self,
        launcher: Launcher,
        specs: Sequence[WorkerSpec],
        logs: Path,
        health: HostHealth,
        notify: Callable[[Notice], None],
        needed_hosts: int = 1,
    ) -> None:
        """`needed_hosts` is the least number of workers with which a run can be made."""
        self.launcher, self._logs, self._health, self._notify = launcher, logs, health, notify
        self._specs, self._needed = list(specs), needed_hosts
        self._started: dict[str, _Started] = {}
        self._numbers = count(1)
        # A worker with no fixed host cannot use a host's pause, so it has a pause of its own.
        self._pauses: defaultdict[WorkerSpec, BackOff] = defaultdict(BackOff)
        self._left_out: set[str] = set()
        self._failed_starts = 0  # since any worker last joined
        self._last_error = ""
        self._ever_joined = False
        self._refusals, self._refused_until = 0, -math.inf

    def hosts_in_use(self) -> set[str]:
        """Return the hosts of the allocation on which a worker runs or is starting."""
        return {s.spec.host.name for s in self._started.values() if s.spec.host}

    def spec_of(self, name: str) -> WorkerSpec | None:
        return self._started[name].spec if name in self._started else None

    def mark_joined(self, name: str, host: str | None) -> None:
        started = self._started[name]
        started.joined, started.host, self._ever_joined, self._failed_starts = True, host, True, 0
        if host:
            self._health.worker_joined(host)
        else:  # On this machine, only failures to start call for a pause.
            self._pauses.pop(started.spec, None)

    def maintain(self, idle: Collection[str], slots: float) -> None:
        """Start or stop workers to reach `slots`. One that has joined is stopped only if `idle`."""
        now = clock.now()
        for ended in self.launcher.exits():
            # A worker that has joined is alive until `mark_lost`, whatever a list of jobs says.
            if ended.name in self._started and not self._started[ended.name].joined:
                self._on_exit(ended)
        for name, started in list(self._started.items()):
            if started.host and not started.joined:
                self._check_joining(name, started.host, now - started.time)
        for host in self._health.left_out - self._left_out:
            self._leave_out(host)
        self._raise_if_no_worker_can_start()
        self._scale(idle, slots, now)

    def _on_exit(self, ended: Exit) -> None:
        if ended.refusal:
            self._on_refusal(ended.name, ended.refusal)
        else:
            host = self._started[ended.name].host or ended.host
            self.failed_to_start(ended.name, host, self._log_end(ended.name))

    def _check_joining(self, name: str, host: str, seconds: float) -> None:
        advice = "If it cannot reach this host, set cluster.interface."
        if seconds > _NEVER_JOINS:
            self.failed_to_start(name, host, f"It never joined. {advice}")
        elif seconds > _SLOW_TO_JOIN:
            text = f"The worker on node {host} is slow to join. {advice}"
            self._notify(Notice(Code.WORKER_SLOW_TO_JOIN, text))

    def _on_refusal(self, name: str, refusal: str) -> None:
        """Pause after a refused job, as the queue may just be full. Raise if no worker can come."""
        log.warning("No job for %s: %s", name, refusal)
        self.stop([name])
        self._refused_until = clock.now() + _AFTER_REFUSAL
        if not self._started:
            self._refusals += 1
            if not self._ever_joined or self._refusals > _MAX_REFUSALS:
                earlier = f" Earlier workers ended before they joined. {self._last_error}"
                raise ClusterError(refusal + (earlier if self._left_out else ""))

    def mark_lost(self, name: str) -> None:
        """Note that a worker has left the Dask scheduler. Such a worker never comes back."""
        if started := self._started.get(name):
            log.warning("%s is lost.", name)
            if started.host:
                self._record_fault(started, started.host, Fault.LOST_WORKER)
        self.stop([name])

    def failed_to_start(self, name: str, host: str | None, reason: str) -> None:
        """Note that a worker has ended before it joined, or cannot make runs."""
        self._last_error = f"On node {host}: {reason}" if host else reason
        log.warning("%s did not start. %s", name, self._last_error)
        self._record_fault(self._started[name], host, Fault.NO_WORKER, reason)
        self._failed_starts += 1
        self.stop([name])

    def _record_fault(
        self, started: _Started, host: str | None, fault: Fault, cause: str = ""
    ) -> None:
        if host:
            self._health.record_fault(host, fault, cause)
        if not started.spec.host:
            self._pauses[started.spec].start(clock.now())

    def _leave_out(self, host: str) -> None:
        self._left_out.add(host)
        self._specs = [spec for spec in self._specs if not (spec.host and spec.host.name == host)]
        self.stop([name for name, started in self._started.items() if started.host == host])
        self._pauses.clear()  # The pauses of batch jobs were this host's fault.

    def _raise_if_no_worker_can_start(self) -> None:
        if len(self._specs) < self._needed:
            raise ClusterError(f"Too few nodes are left for a run. {self._last_error}")
        if self._specs[0].host or any(started.joined for started in self._started.values()):
            return  # Each host of an allocation gets its own tries.
        on_bad_hosts = Fault.NO_WORKER.limit * min(len(self._left_out), _HOSTS_TO_TRY)
        if self._failed_starts >= 2 + 2 * len(self._specs) + on_bad_hosts:
            raise ClusterError(f"Workers end before they connect. {self._last_error}")

    def _scale(self, idle: Collection[str], slots: float, now: float) -> None:
        """Stop surplus workers, the newest first, or start missing ones."""
        have = sum(started.spec.slots for started in self._started.values())
        for name, started in reversed(list(self._started.items()) if have > slots else []):
            if (not started.joined or name in idle) and have - started.spec.slots >= slots:
                have -= started.spec.slots
                self.stop([name])
        taken = {started.spec for started in self._started.values()}
        for spec in self._specs if now >= self._refused_until else ():
            if have >= slots or clock.now() > now + _TIME_TO_START:
                return
            if spec not in taken and not self._is_paused(spec, now):
                name, host = f"worker-{next(self._numbers)}", spec.host.name if spec.host else None
                self._started[name] = _Started(spec, now, len(self._log(name, 0)), host=host)
                log.info("Starting %s%s.", name, f" on {host}" if host else "")
                self.launcher.start(name, spec, self._left_out)
                have += spec.slots

    def _is_paused(self, spec: WorkerSpec, now: float) -> bool:
        return (
            self._health.is_paused(spec.host.name) if spec.host else now < self._pauses[spec].until
        )

    def stop(self, names: Collection[str]) -> None:
        leaving = {name: self._started.pop(name) for name in names if name in self._started}
        if any(started.joined for started in leaving.values()):  # There is room in the queue again.
            self._refusals, self._refused_until = 0, -math.inf
        if leaving:
            log.info("Stopping %s.", ", ".join(leaving))
            self.launcher.stop(list(leaving))

    def _log(self, name: str, start: int) -> bytes:
        with suppress(OSError):
            return (self._logs / f"{name}.log").read_bytes()[start:]
        return b""

    def _log_end(self, name: str) -> str:
        lines = self._log(name, self._started[name].log_size).decode(errors="replace").splitlines()
        said = " ".join(line.strip() for line in lines[-3:])[-600:].strip()
        file = self._logs / f"{name}.log"
        return (
            f"{file} ends with: {said}" if said else f"It wrote no {file}, so may lack the folder."
        )
