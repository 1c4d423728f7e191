"""Keeps Dask workers alive: as processes here, as `srun` steps, or as batch jobs."""

import math
import subprocess
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Protocol

from orchestrator.pools import allocation
from orchestrator.pools.pool import ClusterError
from orchestrator.simulation import processes

_SLOTS_A_PROCESS = 16  # a worker's threads only wait, so few processes serve many slots
_BACK_OFF, _MAX_REFUSALS = 30.0, 10  # seconds after a refused start, and how many in a row
_DISCONNECTED = 5.0  # seconds after which a worker that left the scheduler is given up


@dataclass(frozen=True)
class Seat:
    """A place for one worker."""

    slots: int
    node: str | None = None  # of a multi-node allocation, with its cores
    node_cores: int = 0


class Launcher(Protocol):
    @property
    def waiting_for(self) -> str: ...

    def start(self, name: str, seat: Seat) -> None: ...

    def ended(self) -> Collection[str]:
        """The names of workers that were started and no longer run or queue."""

    def stop(self, names: Collection[str]) -> None: ...


class Fleet:
    """Fills seats with workers, as far as there is work for them."""

    def __init__(self, launcher: Launcher, seats: Sequence[Seat], logs: Path) -> None:
        self.launcher, self._logs = launcher, logs
        self._vacant = list(seats)
        self._taken: dict[str, Seat] = {}
        self._seen: dict[str, float] = {}
        self._numbers = count(1)
        self._refusals, self._retry = 0, -math.inf
        self._misfires, self._patience = 0, 2 + 2 * len(seats)

    def maintain(self, connected: Collection[str], idle: Collection[str], slots: int) -> None:
        now = time.monotonic()
        if not self._seen.keys() >= set(connected):
            self._misfires = 0
        self._seen |= dict.fromkeys(connected, now)
        ended = self.launcher.ended()
        self._misfires += sum(name not in self._seen for name in ended)
        if self._misfires >= self._patience and not connected:
            raise ClusterError(f"Workers end before they connect. {self._last_words()}")
        silent = [name for name in self._taken if now - self._seen.get(name, now) > _DISCONNECTED]
        self.dismiss({*ended, *silent})
        surplus = self._slots() - slots
        for name, seat in reversed(list(self._taken.items())):
            queued = name not in self._seen
            if (queued or name in idle) and seat.slots <= surplus:
                surplus -= seat.slots
                self.dismiss([name])
        # A few at a time, so that a slow scheduler does not hold up dispatch.
        while (
            self._vacant and self._slots() < slots and self._retry <= time.monotonic() < now + 0.5
        ):
            self._fill_seat()

    def _fill_seat(self) -> None:
        """A refusal may be a limit on queued jobs, or pass. It is final if nothing can go on."""
        name = f"worker-{next(self._numbers)}"
        try:
            self.launcher.start(name, self._vacant[0])
        except ClusterError:
            self._refusals = 0 if self._taken else self._refusals + 1
            if not self._taken and (not self._seen or self._refusals > _MAX_REFUSALS):
                raise
            self._retry = time.monotonic() + _BACK_OFF
        else:
            self._taken[name], self._refusals = self._vacant.pop(0), 0

    def _slots(self) -> int:
        return sum(seat.slots for seat in self._taken.values())

    def __contains__(self, name: str) -> bool:
        return name in self._taken

    def dismiss(self, names: Collection[str]) -> None:
        if names := [name for name in names if name in self._taken]:
            self._vacant += [self._taken.pop(name) for name in names]
            self._retry = -math.inf
            self.launcher.stop(names)

    def close(self) -> None:
        self.dismiss(list(self._taken))

    def _last_words(self) -> str:
        logs = [log for log in self._logs.glob("*") if log.stat().st_size]
        if not logs:
            return f"They left no log in {self._logs}."
        log = max(logs, key=lambda path: path.stat().st_mtime)
        return f"{log} ends with:\n{log.read_text(errors='replace')[-1000:].strip()}"


def local_seats(workers: int | None, cores: int) -> list[Seat]:
    """Seats on this machine, or on each node of the Slurm allocation around it."""
    nodes = allocation.slurm_nodes()
    if not nodes:
        slots = workers or max(1, allocation.local_cores() // cores)
        parts = min(slots, max(2, math.ceil(slots / _SLOTS_A_PROCESS)))
        return [Seat(len(range(i, slots, parts))) for i in range(parts)]
    room = {node: count // cores for node, count in nodes.items()}
    # Deal the slots out a node at a time, so that a few workers still spread over the nodes.
    dealt = [node for i in range(max(room.values())) for node in room if room[node] > i][:workers]
    if not dealt:
        raise ClusterError(f"No node of this allocation has the {cores} cores that a run needs.")
    return [Seat(dealt.count(node), node, nodes[node]) for node in room if node in dealt]


class ProcessLauncher:
    """Workers as children of the controller. Each leaves when its standard input closes."""

    waiting_for = "workers to start"

    def __init__(self, arguments: Sequence[str], logs: Path) -> None:
        self._arguments, self._logs = arguments, logs
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, seat: Seat) -> None:
        command = processes.python_command("orchestrator.pools.cluster")
        command += [*self._arguments, "--name", name, "--nthreads", str(seat.slots), "--tethered"]
        if seat.node:
            step = ["--nodes=1", "--ntasks=1", f"--cpus-per-task={seat.node_cores}"]
            command = ["srun", "--overlap", "--mpi=none", f"-w{seat.node}", *step, *command]
        with (self._logs / f"{name}.log").open("ab") as log:
            try:
                self._processes[name] = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
                )
            except OSError as error:
                raise ClusterError(f"A worker cannot be started: {error}.") from None

    def ended(self) -> list[str]:
        return [name for name, process in self._processes.items() if process.poll() is not None]

    def stop(self, names: Collection[str]) -> None:
        stopping = [self._processes.pop(name) for name in names]
        for process in stopping:
            assert process.stdin is not None
            process.stdin.close()
        deadline = time.monotonic() + 5
        for process in stopping:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(0, deadline - time.monotonic()))
            if process.returncode is None:
                processes.end_session(process.pid)
                process.poll()
