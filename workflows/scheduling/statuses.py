"""The status of each run, kept so that no question about them needs a look at all runs."""

import heapq
from collections.abc import Iterable
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

# Counts are kept for blocks of this many runs. The root of the largest design is the quickest size.
_BLOCK = 1024


class Status(IntEnum):
    """What has become of a run. The values are what `Runs.status` holds."""

    PENDING = 0
    RUNNING = 1
    DONE = 2
    FAILED = 3
    IMPORTED = 4


PENDING, RUNNING, DONE, FAILED, IMPORTED = Status


class Statuses:
    """An array of statuses by id, with counts and a queue of the pending runs."""

    def __init__(self) -> None:
        self._array = np.empty(0, np.int8)
        self._never_taken = 0  # The queue has given out no run from this id on.
        self._returned: list[int] = []  # a heap of lower ids, which may be pending again
        self.resize(0)

    def resize(self, n: int) -> None:
        """Drop the runs from id `n` on, or add pending ones."""
        self._array = np.pad(self._array[:n], (0, max(0, n - len(self._array))))
        self.array: NDArray[np.int8] = self._array.view()
        self.array.flags.writeable = False  # Only `set` keeps the counts right.
        starts = np.arange(0, n, _BLOCK)
        self._by_block: list[list[int]] = [
            np.add.reduceat(self._array == status, starts, dtype=int).tolist() for status in Status
        ]
        self._totals = [sum(counts) for counts in self._by_block]
        self._never_taken = min(self._never_taken, n)
        self._returned = sorted(run for run in self._returned if run < n)

    def set(self, runs: Iterable[int], status: Status) -> None:
        for run in runs:
            before, block = self._array.item(run), run // _BLOCK
            self._array[run] = status
            self._totals[before] -= 1
            self._totals[status] += 1
            self._by_block[before][block] -= 1
            self._by_block[status][block] += 1
            if status == Status.PENDING and run < self._never_taken:
                heapq.heappush(self._returned, run)

    def count(self, status: int, size: int | None = None) -> int:
        """How many runs, or how many of the first `size`, have `status`."""
        if size is None or size >= len(self._array) or not self._totals[status]:
            return self._totals[status]
        blocks = size // _BLOCK
        rest = self._array[blocks * _BLOCK : size].tobytes().count(status)
        return sum(self._by_block[status][:blocks]) + rest

    def take(self, most: int, below: int) -> list[int]:
        """Mark up to `most` pending runs as running, lowest id first, among the ids `below`."""
        taken: list[int] = []
        end = min(below, len(self._array))
        while len(taken) < most:
            if self._returned and self._returned[0] < end:
                run = heapq.heappop(self._returned)
            elif self._never_taken < end:
                run, self._never_taken = self._never_taken, self._never_taken + 1
            else:
                break
            # A run that was returned twice comes out of the heap twice in a row.
            if self._array.item(run) == Status.PENDING and taken[-1:] != [run]:
                taken.append(run)
        self.set(taken, Status.RUNNING)
        return taken
