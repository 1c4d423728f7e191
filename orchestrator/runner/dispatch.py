"""Keeps the slots full, and turns what comes back into journal records."""

import math
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from queue import Empty, Queue
from typing import NamedTuple

from orchestrator.pools.pool import Need, Pool
from orchestrator.runner.free_slots import FreeSlots, Slot
from orchestrator.runner.suspect_hosts import SuspectHosts
from orchestrator.runner.usage_meter import UsageMeter
from orchestrator.simulation import receipts
from orchestrator.simulation.attempts import BATCH_SECONDS
from orchestrator.simulation.messages import AttemptResult, Batch, Outcome
from orchestrator.store.records import Notice, Record, SlotCount
from orchestrator.store.state import State
from workflows.scheduling.runs import DONE
from workflows.scheduling.situation import Situation, WorkloadMeter


@dataclass(frozen=True)
class _TaskEnded:
    """What a background task made, or else why it failed."""

    made: Record | str


# Batches come back as their key and their results.
Event = tuple[str, list[AttemptResult] | None] | SlotCount | _TaskEnded

# A slot waits up to 15 ms for each batch, so runs travel together.
_QUICK_SECONDS = 0.25  # that a batch of quick runs fills
_FEW_RUNS = 4  # in a batch of slower runs
_VECTORIZED_SECONDS = 60.0  # at most for one call, as a call that is cut off loses all its runs
_TIMEOUT_SHARE = 0.25  # of the timeout that one vectorized call should take at most
_FIRST_VECTOR = 4  # runs in a vectorized call until run times are known
_MAX_LOSSES = 10  # of one run's worker, after which the run is taken for the cause
_TURN = 0.05  # seconds for which batches are handed out before results and signals get a turn


class _SentBatch(NamedTuple):
    slot: Slot
    batch: Batch
    started: float


class Dispatcher:
    """Its work for one run is the same however many slots and runs there are."""

    def __init__(self, state: State, root: Path, pool: Pool, events: Queue[Event]) -> None:
        self.pool = pool
        self.background_tasks = 0  # that have not been collected yet
        self.background_error: str | None = None  # of the first one that failed
        self._state, self._campaign, self._root, self._events = state, state.campaign, root, events
        self._sent: dict[str, _SentBatch] = {}  # by key
        self._workload = WorkloadMeter()
        self._free = FreeSlots()
        self._busy: Counter[str] = Counter()  # slots by worker; idle workers are left out
        self._suspects = SuspectHosts()
        self._usage = UsageMeter(time.monotonic(), self._campaign.settings.cores)
        self._pool_started = False
        self._demand = math.inf  # the slots that could have work
        self._more_to_hand_out = False
        self._batch_numbers = count()
        self._losses: Counter[int] = Counter()  # by run
        self._returned: list[str] = []  # batches whose receipts wait for the journal's sync

    @property
    def busy(self) -> bool:
        return bool(self._sent)

    def count_usage_from(self, started: float) -> None:
        """An allocation is held while the invocation starts up, too."""
        self._usage = UsageMeter(started, self._campaign.settings.cores)

    def situation(self, seconds_left: float) -> Situation:
        slots = self._free.total
        under_way = self._workload.read(time.monotonic(), self._campaign.times.mean)
        return Situation(slots, under_way, seconds_left, self.pool.parallel and slots > 0)

    def fill(self, seconds_left: float) -> None:
        """Give the free slots a batch each, as far as the campaign has runs for them."""
        campaign, situation = self._campaign, self.situation(seconds_left)
        self._pool_started = self._pool_started or campaign.needs_slots(situation)
        if not self._pool_started:
            return
        self._demand = demand = campaign.demand(situation)
        need = Need(demand, campaign.times.long, self._busy)
        self._free.update(self.pool.workers(need))
        if self._free.total != situation.slots:
            self._events.put(SlotCount(time.time(), self._free.total))
        self._read_usage()
        self._hand_out(seconds_left)
        self.pool.flush()

    def _hand_out(self, seconds_left: float) -> None:
        campaign, suspects, hosts = self._campaign, self._suspects, self.pool.hosts
        size, until = self._batch_size(self.situation(seconds_left)), time.monotonic() + _TURN
        while slot := self._free.take():
            situation, now = self.situation(seconds_left), time.monotonic()
            if suspects.is_paused(slot.worker.host, hosts):
                self._free.set_aside(slot)
            elif ids := self._ask(slot, size, situation, slot.worker.ends - now):
                self._send(slot, ids)
            elif slot.worker.ends - now < campaign.times.long or self._awaits_another_host(slot):
                self._free.set_aside(slot)
            else:  # what holds back this slot holds back all
                self._free.put_back(slot)
                return
            if now > until:
                self._more_to_hand_out = True
                return

    def _ask(self, slot: Slot, size: int, situation: Situation, seconds: float) -> list[int]:
        """Runs for a slot, but none that failed on its host and await a second opinion."""
        campaign, failed_on = self._campaign, self._suspects.failed_on
        if not self._awaits_another_host(slot):
            return campaign.ask(size, situation, seconds)
        passed_over: list[int] = []
        ids: list[int] = []
        while not ids and (asked := campaign.ask(1, situation, seconds)):
            if failed_on.get(asked[0], [None])[0] == slot.worker.host:
                passed_over += asked
            else:
                ids = asked
        campaign.release(passed_over)
        return ids

    def _awaits_another_host(self, slot: Slot) -> bool:
        return self._suspects.has_open_cases(slot.worker.host, self.pool.hosts)

    def _send(self, slot: Slot, ids: list[int]) -> None:
        runs = [self._state.next_attempt(run) for run in ids]
        batch = Batch(f"{self._state.starts}-{next(self._batch_numbers)}", runs)
        now = time.monotonic()
        self._sent[batch.key] = _SentBatch(slot, batch, now)
        self._workload.add(batch.key, len(ids), now)
        self._busy[slot.worker.name] += 1
        if not self.pool.parallel:  # the call below may make the runs itself
            self._read_usage()
        self.pool.submit(slot.worker, slot.position, batch)

    def _batch_size(self, situation: Situation) -> int:
        """Small until runs succeed, so that a broken simulation is caught within a few."""
        runs, times = self._campaign.runs, self._campaign.times
        last_stage = len(runs) - runs.first(len(runs.sizes) - 1) if runs.sizes else 1
        fair_share = math.ceil(last_stage / max(1, situation.slots))
        simulation = self._state.file.simulation
        if simulation.vectorized:
            seconds = min(_VECTORIZED_SECONDS, _TIMEOUT_SHARE * (simulation.timeout or math.inf))
            most = seconds / times.mean if times.learnt else _FIRST_VECTOR
        else:
            few = min(_FEW_RUNS, BATCH_SECONDS / times.mean) if situation.parallel else 1
            if few > 1:  # leave two batches for every slot, so that all finish together
                few = min(few, self._campaign.ready(situation) / (2 * situation.slots))
            most = min(max(_QUICK_SECONDS / times.mean, few), runs.count(DONE))
        return max(1, int(min(fair_share, most)))

    def in_background(self, doing: str, make: Callable[[], Record]) -> None:
        """Planning and estimating must not hold up dispatch. `doing` names the task in errors."""

        def work() -> None:
            try:
                self._events.put(_TaskEnded(make()))
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                cause = traceback.format_exception_only(error)[0].strip()
                where = f"{Path(place.filename).name}, line {place.lineno}"
                self._events.put(
                    _TaskEnded(f"{doing} failed ({cause}; {where}). The runs so far are kept.")
                )

        self.background_tasks += 1
        threading.Thread(target=work, daemon=True, name="planner").start()

    def collect(self, timeout: float) -> list[Record]:
        """The records of all that has happened, waiting up to `timeout` for the first."""
        if self._more_to_hand_out:
            timeout, self._more_to_hand_out = 0, False
        self._read_usage()
        records: list[Record] = []
        with suppress(Empty):
            while True:
                event, timeout = self._events.get(timeout=timeout), 0
                if isinstance(event, tuple):
                    records += self._receive(*event)
                elif isinstance(event, _TaskEnded):
                    records += self._end_task(event.made)
                else:
                    records.append(event)
        self._read_usage()
        return [*records, *self._notices(), *(self.usage() if self._usage.due else [])]

    def _notices(self) -> list[Record]:
        texts = self.pool.notices()
        for host, cause in self._suspects.convicted():
            self.pool.leave_out(host)
            texts.append(
                f"Node {host} is left out: runs that succeed elsewhere fail there ({cause})."
            )
        return [Notice(text) for text in texts]

    def _read_usage(self) -> None:
        if self._pool_started:
            self._usage.read(self.pool.holding, self.situation(math.inf), self._demand)

    def usage(self) -> list[Record]:
        """The record of the core time so far, if any was held."""
        self._read_usage()
        return [usage] if (usage := self._usage.record()) else []

    def close(self) -> None:
        self.pool.close()
        self._free.update({})
        self._demand = math.inf
        self._read_usage()

    def _end_task(self, made: Record | str) -> list[Record]:
        self.background_tasks -= 1
        if isinstance(made, str):
            self.background_error = self.background_error or made
            return []
        return [made]

    def abandon(self) -> None:
        """Treat the batches still out as lost."""
        for key in self._sent:
            self._events.put((key, None))

    def _receive(self, key: str, results: list[AttemptResult] | None) -> list[Record]:
        if (sent := self._sent.pop(key, None)) is None:  # delivered before
            return []
        self._workload.remove(key)
        self._free.put_back(sent.slot)
        name = sent.slot.worker.name
        self._busy[name] -= 1
        if not self._busy[name]:
            del self._busy[name]
        self._campaign.release([run.id for run in sent.batch.runs])
        self._returned.append(key)
        results = self._salvage(sent) if results is None else results
        hosts = self.pool.hosts
        for result in results:
            self._suspects.judge(sent.slot.worker.host, result, hosts)
            self._usage.count(result)
        return list(results)

    def _salvage(self, sent: _SentBatch) -> list[AttemptResult]:
        """What the receipt of a lost batch has; the rest of its time goes to the next run."""
        saved = receipts.read(self._root, sent.batch.key)
        results = [result for result in saved if result.status != Outcome.INTERRUPTED]
        ended = {result.id for result in results}
        if run := next((run for run in sent.batch.runs if run.id not in ended), None):
            spent = time.monotonic() - sent.started - sum(result.seconds for result in results)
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
            results.append(lost)
        return results

    def forget_receipts(self) -> None:
        """Call once the journal has all collected records on disk."""
        receipts.remove(self._root, self._returned)
        self._returned.clear()
