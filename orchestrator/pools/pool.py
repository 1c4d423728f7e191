"""The one interface to serial, local and cluster execution."""

import math
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from typing import Protocol

from orchestrator.errors import InputError
from orchestrator.simulation.messages import AttemptResult, Batch

# Takes a batch's key and its results, or None if they were lost. Called from any thread.
Deliver = Callable[[str, list[AttemptResult] | None], None]


class ClusterError(Exception):
    """The cluster cannot be started, or is gone."""


class NoRoomError(InputError):
    """A campaign that has begun wants a run, which cannot fit where it is now."""


@dataclass(frozen=True)
class Worker:
    """A process that offers slots."""

    name: str
    slots: int
    ends: float = math.inf  # on the monotonic clock
    host: str = ""  # its node, or the nodes that each of its runs spans


@dataclass(frozen=True)
class Need:
    """What the campaign wants of the pool now."""

    slots: int  # that can have work
    seconds: float  # to allow for a run
    busy: Container[str]  # the names of the workers that have a batch


@dataclass(frozen=True)
class Holding:
    """The cores that the campaign holds, whether or not a worker is on them."""

    cores: int = 0
    usable: int = 0  # those that belong to a slot; the rest are too few for one more run
    boot_core_seconds: float = 0.0  # that batch jobs have spent before their workers joined


class Pool(Protocol):
    parallel: bool  # whether `submit` returns before the batch is done

    @property
    def waiting_for(self) -> str:
        """What to tell the user while there is no worker."""

    @property
    def hosts(self) -> int:
        """How many different values of `Worker.host` are there, or sure to be tried."""

    @property
    def holding(self) -> Holding: ...

    def workers(self, need: Need) -> Mapping[str, Worker]:
        """Those that are there now, by name. Lost ones are replaced, and useless ones let go.

        The same object is returned for as long as nothing changes.
        """

    def submit(self, worker: Worker, position: int, batch: Batch) -> None:
        """Give a batch to one of a worker's slots.

        It is delivered at least once, and the first time counts.
        """

    def flush(self) -> None:
        """Send what `submit` has held back. Called often."""

    def notices(self) -> list[str]:
        """What the user should hear of, since the last call."""

    def leave_out(self, host: str) -> None:
        """Start no more workers there."""

    def notice_losses(self) -> None:
        """Deliver the batches of workers that are gone, without replacing those."""

    def interrupt(self) -> None:
        """Cut off all batches. They are delivered with what they have."""

    def close(self) -> None:
        """Leave no process and no queued job."""
