"""The one interface to serial, local and cluster execution.

A host is a machine. A worker is a process on a host, and offers slots. A slot makes one run at a
time, on its own share of the host.
"""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from orchestrator.errors import InputError
from orchestrator.simulation.messages import AttemptResult, Batch
from orchestrator.simulation.share import Share

if TYPE_CHECKING:  # Workers import this module, and must not import `workflows`.
    from orchestrator.pools.host_health import HostHealth
    from workflows.notices import Notice

# A batch comes back as its results, as the exception that its task raised, or as None if lost.
Delivery = list[AttemptResult] | Exception | None
# This function takes a batch's key and its delivery. Any thread may call it.
Deliver = Callable[[str, Delivery], None]


class ClusterError(Exception):
    """The cluster cannot be started, or is gone."""


class NoRoomError(InputError):
    """A resumed campaign needs a run that does not fit on this machine or in this allocation."""


@dataclass(eq=False)
class Worker:
    name: str
    host: str = ""
    address: str = ""  # its address in Dask
    ends: float = math.inf  # when its job ends, by `clock.now`
    suspended: bool = False


@dataclass(frozen=True, eq=False)
class Slot:
    worker: Worker  # the worker that starts its runs
    position: int = 0  # among that worker's slots
    share: Share = field(default_factory=Share)
    peers: tuple[Worker, ...] = ()  # the workers on the other hosts that its runs span

    @property
    def host(self) -> str:
        """The name of its host, or the names of all hosts that its runs span."""
        return ",".join(self.share.hosts) or self.worker.host


@dataclass(frozen=True)
class Need:
    """What the campaign wants of the pool now."""

    slots: int  # how many slots the campaign has work for
    seconds: float  # the time that a worker must have left to be of use
    busy: Container[str]  # the names of the workers that have a batch


@dataclass(frozen=True)
class Cores:
    """The cores that the campaign holds, whether or not a worker is on them."""

    held: int = 0
    in_slots: int = 0  # The rest are too few for one more run.
    boot_core_seconds: float = 0.0  # spent by batch jobs before their workers joined


class Pool(Protocol):
    parallel: bool  # whether `submit` returns before the batch is done
    health: "HostHealth"

    @property
    def waiting_for(self) -> str:
        """What to tell the user while there is no worker. It is empty until one is asked for."""

    @property
    def cores(self) -> Cores: ...

    def slots(self, need: Need) -> Mapping[str, Sequence[Slot]]:
        """Return the slots by their worker's name.

        This also replaces lost workers and stops needless ones. The same objects are returned for
        as long as nothing changes.
        """

    def submit(self, slot: Slot, batch: Batch) -> None:
        """Start a batch. It is delivered at least once, and only the first delivery counts."""

    def flush(self) -> None:
        """Send what `submit` has held back. It is called often."""

    def notices(self) -> "list[Notice]":
        """Return the warnings that have arisen since the last call."""

    def notice_losses(self) -> None:
        """Deliver the batches of workers that are gone, without replacing those."""

    def interrupt(self) -> None:
        """Cut off all batches. They are delivered with what they have."""

    def close(self) -> None:
        """End every process and cancel every job of the pool."""
