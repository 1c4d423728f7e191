"""Keeps the slots full, and turns what comes back into journal records."""

import math
import threading
import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from queue import Empty, SimpleQueue

from orchestrator.pools.pool import Need, Pool, Worker
from orchestrator.simulation import receipts
from orchestrator.simulation.attempts import BATCH_SECONDS
from orchestrator.simulation.messages import AttemptResult, Batch, Outcome, Run
from orchestrator.store.records import Record, SlotCount
from orchestrator.store.state import State
from workflows.scheduling.run_times import Situation
from workflows.scheduling.runs import DONE

# A batch's key with its outcomes, or what a background task made or raised.
Event = tuple[str, list[AttemptResult] | None] | Record | Exception

# A slot waits about 15 ms for each batch. Quick runs fill this time; slower ones go a few together.
_QUICK_SECONDS, _FEW_RUNS = 0.25, 4
_VECTORIZED_SECONDS = 60.0  # a call that is cut off loses all its runs
_FIRST_VECTOR = 4
_MAX_LOSSES = 10  # of one run's worker, after which the run is taken for the cause


@dataclass(frozen=True)
class _Flight:
    worker: str
    batch: Batch
    started: float


class Dispatcher:
    def __init__(self, state: State, root: Path, pool: Pool, events: SimpleQueue[Event]) -> None:
        self.pool = pool
        self._state, self._campaign, self._root, self._events = state, state.campaign, root, events
        self._flights: dict[str, _Flight] = {}
        self._workers: list[Worker] = []
        self._begun = False
        self._numbers = count()
        self._losses: Counter[int] = Counter()
        self._landed: list[str] = []  # batches whose receipts wait for the journal's sync

    @property
    def busy(self) -> bool:
        return bool(self._flights)

    def situation(self, seconds_left: float) -> Situation:
        now = time.monotonic()
        running = [(len(f.batch.runs), now - f.started) for f in self._flights.values()]
        slots = sum(worker.slots for worker in self._workers)
        return Situation(slots, running, seconds_left, self.pool.parallel and slots > 0)

    def fill(self, seconds_left: float) -> None:
        """Give every free slot a batch, as far as the campaign has runs for it."""
        campaign = self._campaign
        busy = Counter(flight.worker for flight in self._flights.values())
        situation = self.situation(seconds_left)
        self._begun = self._begun or campaign.needs_slots(situation)
        if not self._begun:
            return
        demand = campaign.demand(situation)
        self._workers = self.pool.workers(Need(demand, campaign.times.long, frozenset(busy)))
        situation = self.situation(seconds_left)
        if situation.slots != (self._state.slots or [(0, 0)])[-1][1]:
            self._events.put(SlotCount(time.time(), situation.slots))
        size = self._batch_size(situation)
        free = [(i, w) for w in self._workers for i in range(busy[w.name], w.slots)]
        for _, worker in sorted(free, key=lambda slot: slot[0]):  # the least busy worker first
            if ids := campaign.ask(size, situation, worker.ends - time.monotonic()):
                batch = Batch(f"{self._state.starts}-{next(self._numbers)}", self._runs(ids))
                self._flights[batch.key] = _Flight(worker.name, batch, time.monotonic())
                situation = replace(situation, running=[*situation.running, (len(ids), 0.0)])
                self.pool.submit(worker, batch)
            elif math.isinf(worker.ends) or not campaign.ready(situation):
                return  # only a worker's own end is a reason that others do not share

    def _batch_size(self, situation: Situation) -> int:
        """Small until runs succeed, so that a broken simulation is caught within a few."""
        runs, times = self._campaign.runs, self._campaign.times
        stage = len(runs) - runs.first(len(runs.sizes) - 1) if runs.sizes else 1
        share = math.ceil(stage / max(1, situation.slots))
        simulation = self._state.file.simulation
        if simulation.vectorized:
            seconds = min(_VECTORIZED_SECONDS, (simulation.timeout or math.inf) / 4)
            most = seconds / times.mean if times.learnt else _FIRST_VECTOR
        else:
            plenty = (
                self._campaign.ready(situation) / (2 * situation.slots) if situation.parallel else 1
            )
            few = min(_FEW_RUNS, BATCH_SECONDS / times.mean, plenty)
            most = min(max(_QUICK_SECONDS / times.mean, few), runs.count(DONE))
        return max(1, int(min(share, most)))

    def _runs(self, ids: list[int]) -> list[Run]:
        runs, constants, made = self._campaign.runs, self._state.space.constants, []
        for run in ids:
            stage = bisect_right(runs.sizes, run)
            columns, seeds = self._state.stage_inputs(stage)
            row = run - runs.first(stage)
            values = {name: column.item(row) for name, column in columns.items()}
            made.append(
                Run(run, runs.attempts.item(run) + 1, seeds.item(row), {**values, **constants})
            )
        return made

    def in_background(self, make: Callable[[], Record]) -> None:
        """Planning and estimating must not hold up dispatch."""

        def work() -> None:
            try:
                self._events.put(make())
            except Exception as error:
                self._events.put(error)

        threading.Thread(target=work, daemon=True, name="planner").start()

    def collect(self, timeout: float) -> list[Record]:
        """The records of all that has happened, waiting up to `timeout` for the first."""
        records: list[Record] = []
        with suppress(Empty):
            while True:
                event, timeout = self._events.get(timeout=timeout), 0
                if isinstance(event, Exception):
                    if not records:
                        raise event
                    self._events.put(event)  # after the results are safe
                    break
                records += self._land(*event) if isinstance(event, tuple) else [event]
        return records

    def abandon(self) -> None:
        """Treat the batches still out as lost."""
        for key in self._flights:
            self._events.put((key, None))

    def _land(self, key: str, outcomes: list[AttemptResult] | None) -> list[Record]:
        if (flight := self._flights.pop(key, None)) is None:
            return []
        if outcomes is None:
            outcomes = self._salvage(flight)
        self._campaign.release([run.id for run in flight.batch.runs])
        self._landed.append(key)
        return list(outcomes)

    def _salvage(self, flight: _Flight) -> list[AttemptResult]:
        """What the receipt of a lost batch has; the rest of its time goes to the next run."""
        saved = receipts.read(self._root, flight.batch.key)
        outcomes = [outcome for outcome in saved if outcome.status != Outcome.INTERRUPTED]
        ended = {outcome.id for outcome in outcomes}
        if run := next((run for run in flight.batch.runs if run.id not in ended), None):
            spent = time.monotonic() - flight.started - sum(o.seconds for o in outcomes)
            lost = AttemptResult(
                id=run.id,
                attempt=run.attempt,
                status=Outcome.INTERRUPTED,
                seconds=max(0.0, spent),
                ended=time.time(),
            )
            self._losses[run.id] += 1
            if self._losses[run.id] >= _MAX_LOSSES:
                lost.status = Outcome.FAILED
                lost.error = f"Its worker was lost {_MAX_LOSSES} times; it may need more memory"
            outcomes.append(lost)
        return outcomes

    def forget_receipts(self) -> None:
        """Call once the journal has all collected records on disk."""
        receipts.remove(self._root, self._landed)
        self._landed.clear()
