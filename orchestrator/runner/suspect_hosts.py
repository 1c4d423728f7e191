"""Tells a node that fails every run from runs that fail on every node.

A node that lacks a library or a disk fails runs in an instant, and would swallow a whole stage
before the sound nodes have finished one. So a quick failure on a host that has yet to prove itself
does not count until another host has tried the same run. That costs little, as it was quick.
"""

import time
from collections import Counter

from orchestrator.simulation.messages import AttemptResult, Outcome

_QUICK = 10.0  # seconds
_OPEN_CASES = 3  # failures without a second opinion, at which a host pauses
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 600.0  # seconds; the pause doubles each time
_PROOFS = 3  # runs that failed on a host and succeeded elsewhere, at which it is left out


class SuspectHosts:
    def __init__(self) -> None:
        self.failed_on: dict[int, tuple[str, str]] = {}  # the open cases by run: host and cause
        self._proven: set[str] = set()  # hosts whose latest run succeeded
        self._open: Counter[str] = Counter()
        self._proofs: Counter[str] = Counter()
        self._pauses: Counter[str] = Counter()
        self._paused_until: dict[str, float] = {}
        self._convicted: list[tuple[str, str]] = []
        self._left_out: set[str] = set()

    def has_open_cases(self, host: str, hosts: int) -> bool:
        """Whether runs that failed there wait for another of the pool's `hosts`."""
        return bool(self._open[host]) and hosts > 1

    def is_paused(self, host: str, hosts: int) -> bool:
        if host in self._left_out:  # `hosts` no longer counts it
            return hosts > 0
        return (
            host in self._paused_until and time.monotonic() < self._paused_until[host] and hosts > 1
        )

    def judge(self, host: str, result: AttemptResult, hosts: int) -> None:
        """Turn a failure that may be the host's fault into an interruption."""
        if result.status is Outcome.INTERRUPTED:
            return
        if earlier := self.failed_on.pop(result.id, None):
            self._close_case(*earlier, proved=result.status is Outcome.DONE and earlier[0] != host)
        if result.status is Outcome.DONE:
            self._proven.add(host)
            self._acquit(host)
        elif host in self._proven:
            self._proven.remove(host)
        elif not earlier and hosts > 1 and _is_quick(result):
            self.failed_on[result.id] = host, (result.error or "").partition("\n")[0]
            result.status, result.error = Outcome.INTERRUPTED, None
            self._open[host] += 1
            if self._open[host] >= _OPEN_CASES and not self.is_paused(host, hosts):
                pause = min(_FIRST_PAUSE * 2 ** min(self._pauses[host], 20), _LONGEST_PAUSE)
                self._pauses[host] += 1
                self._paused_until[host] = time.monotonic() + pause

    def _close_case(self, host: str, cause: str, proved: bool) -> None:
        self._open[host] -= 1
        if not proved:
            self._acquit(host)
        elif host not in self._proven and host not in self._left_out:
            self._proofs[host] += 1
            if self._proofs[host] >= _PROOFS:
                self._left_out.add(host)
                self._convicted.append((host, cause))

    def _acquit(self, host: str) -> None:
        if host not in self._left_out and (host in self._paused_until or host in self._proofs):
            self._paused_until.pop(host, None)
            del self._proofs[host], self._pauses[host]

    def convicted(self) -> list[tuple[str, str]]:
        """The hosts to leave out, since the last call, each with the error of a run there."""
        convicted, self._convicted = self._convicted, []
        return convicted


def _is_quick(result: AttemptResult) -> bool:
    """And not the run's own fault: a timeout is, and so are outputs that cannot be read."""
    timed_out = "Timed out" in (result.error or "").partition("\n")[0]
    return result.seconds < _QUICK and not timed_out and not result.unread
