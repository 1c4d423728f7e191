"""The one interface to serial, local and cluster execution."""

import math
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from typing import Protocol

from orchestrator.simulation.messages import AttemptResult, Batch

# Takes a batch's key and its results, or None if they were lost. Called from any thread.
Deliver = Callable[[str, list[AttemptResult] | None], None]


class ClusterError(Exception):
    """The cluster cannot be started, or is gone."""


@dataclass(frozen=True)
class Worker:
    """A process that offers slots."""

    name: str
    slots: int
    ends: float = math.inf  # on the monotonic clock


@dataclass(frozen=True)
class Need:
    """What the campaign wants of the pool now."""

    slots: int  # that can have work
    seconds: float  # to allow for a run
    busy: Container[str]  # the names of the workers that have a batch


class Pool(Protocol):
    parallel: bool  # whether `submit` returns before the batch is done

    @property
    def waiting_for(self) -> str:
        """What to tell the user while there is no worker."""

    def workers(self, need: Need) -> Mapping[str, Worker]:
        """Those that are there now, by name. Lost ones are replaced, and useless ones let go.

        The same object is returned for as long as nothing changes.
        """

    def submit(self, worker: Worker, batch: Batch) -> None:
        """Start a batch. It is delivered at least once, and the first time counts."""

    def notice_losses(self) -> None:
        """Deliver the batches of workers that are gone, without replacing those."""

    def interrupt(self) -> None:
        """Cut off all batches. They are delivered with what they have."""

    def close(self) -> None:
        """Leave no process and no queued job."""
