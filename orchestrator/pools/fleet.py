"""Keeps a worker in each place for which there is work, and leaves out the nodes that fail."""

import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Protocol

from orchestrator.pools.placement import Place
from orchestrator.pools.pool import ClusterError

TRIES = 4  # of a node, after which it is left out
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0  # seconds; the pause doubles with each failure in a row
_STEADY = 300.0  # seconds of work, after which a worker's loss no longer counts as one in a row
_BACK_OFF, _MAX_REFUSALS = 30.0, 10  # seconds after a refused job, and how many in a row
_SLOW_TO_JOIN, _NEVER_JOINS = 45.0, 300.0  # seconds; Python may load slowly from a shared disk
_TIME_TO_START = 0.5  # seconds in one call, so that starting many workers does not stall dispatch
_NODES_TO_TRY = 3  # that batch jobs fail on, before the fault is taken to be everywhere


@dataclass(frozen=True)
class Exit:
    """A worker has ended, or could not be started."""

    name: str
    node: str | None = None  # where its batch job ran
    refusal: str | None = None  # why it was not started


class Launcher(Protocol):
    @property
    def waiting_for(self) -> str: ...

    def start(self, name: str, place: Place, avoid: Collection[str]) -> None:
        """Returns at once. A batch job is kept off the nodes in `avoid`."""

    def exits(self) -> list[Exit]: ...

    def stop(self, names: Collection[str]) -> None:
        """Returns at once."""

    def close(self) -> None:
        """Stop all, and wait for that."""


@dataclass
class _Started:
    place: Place
    time: float
    log_size: int  # logs keep the lines of earlier invocations
    joined: float | None = None
    node: str | None = None  # where it joined from, unless that is this machine


class Fleet:
    def __init__(
        self,
        launcher: Launcher,
        places: Sequence[Place],
        logs: Path,
        notify: Callable[[str], None],
        needed_hosts: int = 1,
    ) -> None:
        """`needed_hosts` is the least number of places with which a run can be made."""
        self.launcher, self._logs, self._notify = launcher, logs, notify
        self.left_out: set[str] = set()  # nodes
        self._places, self._needed = list(places), needed_hosts
        self._started: dict[str, _Started] = {}
        self._numbers = count(1)
        self._not_before: dict[Place, float] = {}
        self._failures_in_a_row: Counter[Place] = Counter()
        self._failed_starts: Counter[str] = Counter()  # by node, since a worker last joined there
        self._failed_starts_anywhere = 0  # since any worker last joined
        self._last_words = ""
        self._ever_joined = False
        self._refusals, self._refused_until = 0, -math.inf

    def hosts_in_use(self) -> set[str]:
        """Those of an allocation on which a worker runs or is starting."""
        return {s.place.host.name for s in self._started.values() if s.place.host}

    def place_of(self, name: str) -> Place | None:
        return self._started[name].place if name in self._started else None

    def welcome(self, name: str, node: str | None) -> None:
        started = self._started[name]
        started.joined = time.monotonic()
        started.node, self._ever_joined = node, True
        if node is None:  # on this machine, only failures to start call for a pause
            self._failures_in_a_row[started.place] = 0
        self._failed_starts[node or ""] = self._failed_starts_anywhere = 0

    def reject(self, name: str, node: str | None, reason: str) -> None:
        """A worker has connected, but cannot make runs."""
        self._failed_start(name, node, reason)

    def maintain(self, idle: Collection[str], slots: float) -> None:
        """Aim at `slots`. Of the workers that have joined, only the `idle` ones may be let go."""
        now = time.monotonic()
        for ended in self.launcher.exits():
            # A worker that has joined is alive until it is `lost`, whatever a list of jobs says.
            if ended.name in self._started and self._started[ended.name].joined is None:
                self._on_exit(ended)
        for name, started in list(self._started.items()):
            if started.place.host and started.joined is None:
                self._await(name, started.place.host.name, now - started.time)
        self._check_hope(any(started.joined for started in self._started.values()))
        self._fit(idle, slots, now)

    def _on_exit(self, ended: Exit) -> None:
        if ended.refusal:
            self._on_refusal(ended.name, ended.refusal)
        else:
            host = self._started[ended.name].place.host
            node = host.name if host else ended.node
            self._failed_start(ended.name, node, self._log_end(ended.name))

    def _await(self, name: str, node: str, seconds: float) -> None:
        advice = "If it cannot reach this host, set cluster.interface."
        if seconds > _NEVER_JOINS:
            self._failed_start(name, node, f"It never joined. {advice}")
        elif seconds > _SLOW_TO_JOIN:
            self._notify(f"The worker on node {node} is slow to join. {advice}")

    def _on_refusal(self, name: str, refusal: str) -> None:
        """It may be a limit on queued jobs, or pass. It is final if nothing can go on."""
        self.dismiss([name])
        self._refused_until = time.monotonic() + _BACK_OFF
        if not self._started:
            self._refusals += 1
            if not self._ever_joined or self._refusals > _MAX_REFUSALS:
                earlier = f" Earlier workers ended before they joined. {self._last_words}"
                raise ClusterError(refusal + (earlier if self.left_out else ""))

    def lost(self, name: str) -> None:
        """A worker that had joined has left the scheduler. None ever comes back."""
        if (started := self._started.get(name)) and started.node:
            if time.monotonic() - (started.joined or 0) > _STEADY:
                self._failures_in_a_row[started.place] = 0
            self._pause(started.place)
            self._notify(f"Node {started.node} lost its worker. Its runs are made again.")
        self.dismiss([name])

    def _failed_start(self, name: str, node: str | None, reason: str) -> None:
        self._pause(self._started[name].place)
        self.dismiss([name])
        self._failed_starts_anywhere += 1
        self._last_words = f"On node {node}: {reason}" if node else reason
        if node is None or node in self.left_out:
            return
        self._failed_starts[node] += 1
        if self._failed_starts[node] == 1:
            self._notify(f"No worker starts on node {node}, which is tried again. {reason}")
        if self._failed_starts[node] >= TRIES:
            self._notify(f"Node {node} is left out, since {TRIES} workers failed there. {reason}")
            self.leave_out(node)

    def _pause(self, place: Place) -> None:
        pause = min(_FIRST_PAUSE * 2 ** min(self._failures_in_a_row[place], 10), _LONGEST_PAUSE)
        self._failures_in_a_row[place] += 1
        self._not_before[place] = time.monotonic() + pause

    def leave_out(self, node: str) -> None:
        self.left_out.add(node)
        self._places = [p for p in self._places if not (p.host and p.host.name == node)]
        self.dismiss([name for name, started in self._started.items() if started.node == node])
        self._failures_in_a_row.clear()  # those of batch jobs were this node's fault

    def _check_hope(self, any_connected: bool) -> None:
        if len(self._places) < self._needed:
            raise ClusterError(f"Too few nodes are left for a run. {self._last_words}")
        if any_connected or self._places[0].host:  # each host gets its own tries
            return
        patience = 2 + 2 * len(self._places) + TRIES * min(len(self.left_out), _NODES_TO_TRY)
        if self._failed_starts_anywhere >= patience:
            raise ClusterError(f"Workers end before they connect. {self._last_words}")

    def _fit(self, idle: Collection[str], slots: float, now: float) -> None:
        """Let go of surplus workers, the newest first, or start missing ones."""
        have = sum(started.place.slots for started in self._started.values())
        for name, started in reversed(list(self._started.items()) if have > slots else []):
            if (started.joined is None or name in idle) and have - started.place.slots >= slots:
                have -= started.place.slots
                self.dismiss([name])
        taken = {started.place for started in self._started.values()}
        for place in self._places if now >= self._refused_until else ():
            if have >= slots or time.monotonic() > now + _TIME_TO_START:
                return
            if place not in taken and now >= self._not_before.get(place, now):
                name = f"worker-{next(self._numbers)}"
                self._started[name] = _Started(place, now, len(self._log(name, 0)))
                self.launcher.start(name, place, self.left_out)
                have += place.slots

    def dismiss(self, names: Collection[str]) -> None:
        leaving = {name: self._started.pop(name) for name in names if name in self._started}
        if any(started.joined for started in leaving.values()):  # there is room in the queue again
            self._refusals, self._refused_until = 0, -math.inf
        if leaving:
            self.launcher.stop(list(leaving))

    def _log(self, name: str, start: int) -> bytes:
        with suppress(OSError):
            return (self._logs / f"{name}.log").read_bytes()[start:]
        return b""

    def _log_end(self, name: str) -> str:
        lines = self._log(name, self._started[name].log_size).decode(errors="replace").splitlines()
        said = " ".join(line.strip() for line in lines[-3:])[-600:].strip()
        log = self._logs / f"{name}.log"
        return f"{log} ends with: {said}" if said else f"It wrote no {log}, so may lack the folder."
