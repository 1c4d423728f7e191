"""What the controller sees at one moment: its slots, the work under way, and the time left."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

# With n batches under way, all are reviewed every n × _REVIEW_PERIOD seconds. A review takes about
# 0.2 µs a batch, so its cost stays negligible however many slots there are.
_REVIEW_PERIOD = 1e-4


@dataclass(frozen=True, slots=True)
class Workload:
    """The batches under way, summed up. A batch is the runs that one slot makes in a row."""

    batches: int = 0
    runs: int = 0
    seconds: float = 0.0  # the time that all batches have taken so far
    overrun: float = 0.0  # the part of `seconds` by which batches exceed their expected time
    oldest: float = 0.0  # the age of the oldest batch, in seconds
    slowest: float = 0.0  # the largest age of a batch, divided by its number of runs


@dataclass(frozen=True, slots=True)
class Situation:
    slots: int = 1
    under_way: Workload = Workload()
    seconds_left: float = math.inf
    parallel: bool = False  # whether runs go on while the campaign plans and estimates

    @property
    def free(self) -> int:
        return max(0, self.slots - self.under_way.batches)


class WorkloadMeter:
    """Keeps a `Workload` up to date, at a cost that does not grow with the number of batches."""

    def __init__(self) -> None:
        self._batches: dict[Hashable, tuple[int, float]] = {}  # the runs, and when they started
        self._runs, self._sum_of_starts = 0, 0.0
        self._reviewed = -math.inf
        self._overrun = self._oldest = self._slowest = 0.0

    def add(self, key: Hashable, runs: int, now: float) -> None:
        self._batches[key] = runs, now
        self._runs += runs
        self._sum_of_starts += now

    def remove(self, key: Hashable) -> None:
        runs, started = self._batches.pop(key)
        self._runs -= runs
        self._sum_of_starts = self._sum_of_starts - started if self._batches else 0.0

    def read(self, now: float, mean_seconds: float) -> Workload:
        """`mean_seconds` is the time that a run is expected to take."""
        count = len(self._batches)
        if now - self._reviewed >= _REVIEW_PERIOD * count:
            self._review(now, mean_seconds)
        seconds = max(0.0, count * now - self._sum_of_starts)
        return Workload(count, self._runs, seconds, self._overrun, self._oldest, self._slowest)

    def _review(self, now: float, mean_seconds: float) -> None:
        ages = [(runs, now - started) for runs, started in self._batches.values()]
        self._reviewed = now
        self._overrun = sum(max(0.0, age - runs * mean_seconds) for runs, age in ages)
        self._oldest = ages[0][1] if ages else 0.0
        self._slowest = max((age / runs for runs, age in ages), default=0.0)
