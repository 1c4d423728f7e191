"""The one policy for bad hosts.

Each fault pauses its host, for twice as long as the last one. Too many of one kind leave the host
out. A run that succeeds there clears its record.

A failed run is the host's fault only if it succeeds elsewhere. A host that lacks a library or a
disk fails runs in an instant, and would swallow a whole stage before the sound ones have finished a
run. So a quick failure does not count until another host has tried the same run, unless the last
run on its host succeeded. That costs little, as the failure was quick.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from orchestrator import clock
from orchestrator.simulation.messages import AttemptResult, Outcome
from workflows.notices import Code, Notice

_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 600.0  # seconds
_STEADY = 300.0  # seconds without a pause, after which the next one is short again
_QUICK = 10.0  # seconds within which a failure is worth a second try
_RETRIES_TO_PAUSE = 3  # A host pauses once so many of its failed runs await another host.


class Fault(Enum):
    """A kind of fault: how many leave a host out, the first one's warning, and the last's words."""

    NO_WORKER = (
        4,
        Notice(
            Code.WORKER_NOT_STARTED,
            "No worker starts on node {host}, which is tried again. {cause}",
        ),
        ", since 4 workers failed there. {cause}",
    )
    LOST_WORKER = (
        math.inf,
        Notice(Code.WORKER_LOST, "Node {host} lost its worker. Its runs are made again."),
        "",
    )
    FAILED_RUN = (3, None, ": runs that succeed elsewhere fail there ({cause}).")

    def __init__(self, limit: float, first_notice: Notice | None, reason_to_leave_out: str) -> None:
        self.limit, self.first_notice = limit, first_notice
        self.last_notice = Notice(
            Code.HOST_LEFT_OUT, f"Node {{host}} is left out{reason_to_leave_out}"
        )


@dataclass
class BackOff:
    """Pauses that double for as long as one follows another."""

    until: float = -math.inf
    _count: int = 0

    def start(self, now: float) -> None:
        if now >= self.until:
            self._count = 0 if now > self.until + _STEADY else self._count + 1
            self.until = now + min(_FIRST_PAUSE * 2 ** min(self._count, 20), _LONGEST_PAUSE)


@dataclass
class _Record:
    faults: Counter[Fault] = field(default_factory=Counter)
    pause: BackOff = field(default_factory=BackOff)


class _Failure(NamedTuple):
    host: str
    cause: str


class HostHealth:
    def __init__(self, now: Callable[[], float] = clock.now) -> None:
        # The pool sets this to the number of hosts that are in use or will be tried.
        self.hosts = 1
        self.left_out: set[str] = set()
        self.notices: list[Notice] = []
        self._now = now
        self._records: defaultdict[str, _Record] = defaultdict(_Record)
        self._last_succeeded: set[str] = set()  # the hosts whose latest run succeeded
        self._to_retry: dict[int, _Failure] = {}  # the runs that another host is to try
        # how many of those runs failed on each host
        self._retries_by_host: Counter[str] = Counter()

    def record_fault(self, host: str, fault: Fault, cause: str = "") -> None:
        if host in self.left_out:
            return
        record = self._records[host]
        record.faults[fault] += 1
        record.pause.start(self._now())
        if record.faults[fault] >= fault.limit:
            self.left_out.add(host)
            self._add_notice(fault.last_notice, host, cause)
        elif record.faults[fault] == 1 and fault.first_notice:
            self._add_notice(fault.first_notice, host, cause)

    def _add_notice(self, template: Notice, host: str, cause: str) -> None:
        self.notices.append(Notice(template.code, template.text.format(host=host, cause=cause)))

    def worker_joined(self, host: str) -> None:
        del self._records[host].faults[Fault.NO_WORKER]

    def is_paused(self, host: str) -> bool:
        return host in self._records and self._now() < self._records[host].pause.until

    def may_take_runs(self, host: str) -> bool:
        """Say whether the host gets runs. The last host always does, so that failures count."""
        if host in self.left_out:
            return self.hosts == 0
        return self.hosts <= 1 or not self.is_paused(host)

    def has_runs_to_retry_elsewhere(self, host: str) -> bool:
        return self.hosts > 1 and self._retries_by_host[host] > 0

    def must_retry_elsewhere(self, run: int, host: str) -> bool:
        return run in self._to_retry and self._to_retry[run].host == host

    def judge(self, host: str, result: AttemptResult) -> None:
        """Record a run's result. A failure that may be the host's fault becomes an interruption."""
        succeeded = result.status is Outcome.DONE
        if not (succeeded or went_wrong(result)):
            return
        if earlier := self._to_retry.pop(result.id, None):
            first_host, cause = earlier
            self._retries_by_host[first_host] -= 1
            if not succeeded or first_host == host:
                self._records.pop(first_host, None)
            elif first_host not in self._last_succeeded:
                self.record_fault(first_host, Fault.FAILED_RUN, cause)
        if succeeded:
            self._last_succeeded.add(host)
            self._records.pop(host, None)
        elif host in self._last_succeeded:
            self._last_succeeded.remove(host)
        elif not earlier and self.hosts > 1 and _may_be_the_host_s_fault(result):
            cause = (result.fault or result.error or "").partition("\n")[0]
            self._to_retry[result.id] = _Failure(host, cause)
            mark_interrupted(result)
            result.resumable = result.saved = False  # What it left in its folder is no checkpoint.
            self._retries_by_host[host] += 1
            if self._retries_by_host[host] >= _RETRIES_TO_PAUSE:
                self._records[host].pause.start(self._now())


def went_wrong(result: AttemptResult) -> bool:
    return result.status is Outcome.FAILED or result.afresh or result.fault is not None


def mark_interrupted(result: AttemptResult) -> None:
    """Change a failure so that the run is made again, from its checkpoint if it has one."""
    result.status, result.error = Outcome.INTERRUPTED, None
    result.afresh = result.afresh and result.fault is not None


def _may_be_the_host_s_fault(result: AttemptResult) -> bool:
    """Only a quick failure may be. A timeout or an unreadable output is the run's own fault."""
    return result.seconds < _QUICK and not result.timed_out and not result.unread
