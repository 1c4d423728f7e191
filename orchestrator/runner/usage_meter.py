"""Adds up where the core time that a campaign holds has gone."""

import math

from orchestrator import clock
from orchestrator.pools.pool import Cores
from orchestrator.simulation.messages import AttemptResult, Outcome
from orchestrator.store.records import Usage
from workflows.scheduling.situation import Situation

# A record is due after max(0.02 · the time so far, 5 s).
_GROWTH, _LEAST_PERIOD = 0.02, 5.0


class UsageMeter:
    """Sums the core-seconds of one invocation, by what they were spent on."""

    def __init__(self, started: float, cores: int) -> None:
        """`started` is on `clock.now`, and `cores` are those of a run."""
        self._started = self._last_reading = self._recorded = started
        self._cores = cores
        self._pool, self._situation = Cores(), Situation(slots=0)
        self._demand = math.inf
        self._held = self._usable = self._no_worker = self._busy = 0.0
        self._done = self._failed = self._interrupted = 0.0
        self._begun = False

    def read(self, pool: Cores, situation: Situation, demand: float) -> None:
        """Call after each change. The time since the last call is charged as it was then.

        Slots beyond `demand` have no work, and so count as idle even without a worker.
        """
        if not self._begun:  # An allocation has been held from the start.
            self._pool, self._begun = pool, True
        now, before = clock.now(), self._situation
        seconds, self._last_reading = now - self._last_reading, now
        self._held += seconds * self._pool.held
        self._usable += seconds * self._pool.in_slots
        wanted = min(self._pool.in_slots, self._cores * self._demand)
        self._no_worker += seconds * max(0, wanted - self._cores * before.slots)
        self._busy += seconds * self._cores * min(before.slots, before.under_way.batches)
        self._pool, self._situation, self._demand = pool, situation, demand

    def count(self, result: AttemptResult) -> None:
        if result.status is Outcome.DONE or (result.status is Outcome.INTERRUPTED and result.saved):
            self._done += self._cores * result.seconds
        elif result.status is Outcome.FAILED:
            self._failed += self._cores * result.seconds
        else:
            self._interrupted += self._cores * result.seconds

    @property
    def due(self) -> bool:
        period = max(_LEAST_PERIOD, _GROWTH * (self._last_reading - self._started))
        return self._held > 0 and self._last_reading - self._recorded >= period

    def record(self) -> Usage | None:
        """Return the sums so far, or None if no core was ever held."""
        if not self._held:
            return None
        self._recorded = self._last_reading
        runs = self._done + self._cores * self._situation.under_way.seconds
        parts = {
            "runs": runs,
            "failed": self._failed,
            "interrupted": self._interrupted,
            "overhead": self._busy - runs - self._failed - self._interrupted,
            "idle": self._usable - self._no_worker - self._busy,
            "no_worker": self._no_worker + self._pool.boot_core_seconds,
            "no_slot": self._held - self._usable,
        }
        return Usage({name: round(max(0.0, seconds), 6) for name, seconds in parts.items()})
