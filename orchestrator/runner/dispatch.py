"""Keeps the slots full, and turns what comes back into journal records."""

import logging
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

from orchestrator import clock
from orchestrator.pools.pool import Delivery, Need, Pool, Slot
from orchestrator.runner.free_slots import FreeSlots
from orchestrator.runner.interruptions import Interruptions
from orchestrator.runner.log_file import log_record
from orchestrator.runner.usage_meter import UsageMeter
from orchestrator.simulation import receipts
from orchestrator.simulation.attempts import BATCH_SECONDS
from orchestrator.simulation.messages import AttemptResult, Batch, Outcome
from orchestrator.store.records import Estimates, Record, SlotCount
from orchestrator.store.state import State
from workflows.notices import Code, Notice
from workflows.scheduling.decisions import Stop
from workflows.scheduling.runs import DONE
from workflows.scheduling.situation import Situation, WorkloadMeter


@dataclass(frozen=True)
class _TaskEnded:
    """What a background task made, or else why it failed."""

    made: Record | str


# Batches come back as their key and their results.
Event = tuple[str, Delivery] | SlotCount | _TaskEnded

# A slot waits up to 15 ms for each batch, so runs travel together.
_QUICK_SECONDS = 0.25  # A batch of quick runs takes about this long.
_FEW_RUNS = 4  # A batch of slower runs has at most this many.
# A vectorized call that is cut off loses all its runs, so it takes at most min(60 s, timeout / 4).
_VECTORIZED_SECONDS, _TIMEOUT_SHARE = 60.0, 0.25
_FIRST_VECTOR = 4  # runs in a vectorized call until run times are known
_TURN = 0.05  # seconds for which batches are handed out before results and signals get a turn
# Batches that leave together cost Dask less, so they wait for min(0.002 · run time, 0.1 s).
_HOLD_SHARE, _LONGEST_HOLD = 0.002, 0.1
_SUSPENSION_PERIOD = 1.0  # seconds between two looks for batches whose worker is suspended

log = logging.getLogger(__name__)


class _SentBatch(NamedTuple):
    slot: Slot
    batch: Batch
    started: float


class Dispatcher:
    """Sends runs to the pool. Its work for each run does not grow with the slots or the runs."""

    def __init__(self, state: State, root: Path, pool: Pool, events: Queue[Event]) -> None:
        self.pool = pool
        self.background_tasks = 0  # the number whose results have not been collected yet
        self.background_error: str | None = None  # from the first task that failed
        self.has_sent = False  # whether any run has been started
        self.progressed = False  # whether a run has ended or saved, or a stage has been assessed
        self._state, self._campaign, self._root, self._events = state, state.campaign, root, events
        self._sent: dict[str, _SentBatch] = {}  # the batches under way, by their keys
        self._workload = WorkloadMeter()
        self._free = FreeSlots()
        self._busy: Counter[str] = Counter()  # the busy slots of each worker that has any
        self._interruptions = Interruptions(root)
        self._said: set[Notice] = set()  # the notices so far
        self._notices: list[Notice] = []
        self._looked_for_suspensions = self._flushed = clock.now()
        self._usage = UsageMeter(clock.now(), self._campaign.settings.cores)
        self._pool_started = False
        self._demand = math.inf  # the slots that could have work
        self._more_to_hand_out = False
        self._batch_numbers = count()
        self._returned: list[str] = []  # batches whose receipts wait for the journal's sync

    @property
    def busy(self) -> bool:
        return bool(self._sent)

    @property
    def stop(self) -> Stop | None:
        """The end that a full disk or a recurring fault calls for."""
        return self._interruptions.stop

    def stop_for(self, error: OSError) -> Stop:
        return self._interruptions.stop_for(error)

    def count_usage_from(self, started: float) -> None:
        """Count core time from `started`, as an allocation is also held during the start-up."""
        self._usage = UsageMeter(started, self._campaign.settings.cores)

    def situation(self, seconds_left: float) -> Situation:
        slots = self._free.total
        under_way = self._workload.read(clock.now(), self._campaign.times.mean)
        return Situation(slots, under_way, seconds_left, self.pool.parallel and slots > 0)

    def fill(self, seconds_left: float) -> None:
        """Give the free slots a batch each, as far as the campaign has runs for them."""
        campaign, situation = self._campaign, self.situation(seconds_left)
        self._pool_started = self._pool_started or campaign.needs_slots(situation)
        if not self._pool_started:
            return
        self._demand = demand = campaign.demand(situation)
        need = Need(demand, campaign.pacing.seconds_to_start + self._grace, self._busy)
        self._free.update(self.pool.slots(need))
        self._discount_suspensions()
        if self._free.total != situation.slots:
            self._events.put(SlotCount(time.time(), self._free.total))
        self._read_usage()
        self._hand_out(seconds_left)
        hold = min(_HOLD_SHARE * campaign.times.mean, _LONGEST_HOLD)
        if (now := clock.now()) >= self._flushed + hold:
            self.pool.flush()
            self._flushed = now

    @property
    def _grace(self) -> float:
        return self._campaign.pacing.grace or 0.0

    def _discount_suspensions(self) -> None:
        """Move the start of each batch whose job is suspended, so that it does not seem slow."""
        now = clock.now()
        if (seconds := now - self._looked_for_suspensions) >= _SUSPENSION_PERIOD:
            self._looked_for_suspensions = now
            for key, sent in self._sent.items():
                if sent.slot.worker.suspended:
                    self._sent[key] = sent._replace(started=min(now, sent.started + seconds))
                    self._workload.remove(key)
                    self._workload.add(key, len(sent.batch.runs), self._sent[key].started)

    def _hand_out(self, seconds_left: float) -> None:
        health, needed = self.pool.health, self._campaign.pacing.seconds_to_start
        size, until = self._batch_size(self.situation(seconds_left)), clock.now() + _TURN
        while slot := self._free.take():
            situation, now = self.situation(seconds_left), clock.now()
            seconds = slot.worker.ends - now - self._grace
            if slot.worker.suspended or not health.may_take_runs(slot.host):
                self._free.set_aside(slot)
            elif ids := self._ask(slot, size, situation, seconds):
                self._send(slot, ids, seconds)
            elif seconds < needed or health.has_runs_to_retry_elsewhere(slot.host):
                self._free.set_aside(slot)
            else:  # What holds back this slot holds back all.
                self._free.put_back(slot)
                return
            if now > until:
                self._more_to_hand_out = True
                return

    def _ask(self, slot: Slot, size: int, situation: Situation, seconds: float) -> list[int]:
        """Take runs for a slot, but none that failed on its host and must be tried on another."""
        campaign, health = self._campaign, self.pool.health
        if not health.has_runs_to_retry_elsewhere(slot.host):
            return campaign.ask(size, situation, seconds)
        passed_over: list[int] = []
        while (ids := campaign.ask(1, situation, seconds)) and health.must_retry_elsewhere(
            ids[0], slot.host
        ):
            passed_over += ids
        campaign.release(passed_over)
        return ids

    def _send(self, slot: Slot, ids: list[int], seconds_left: float) -> None:
        runs = [self._state.next_attempt(run) for run in ids]
        key = f"{self._state.starts}-{next(self._batch_numbers)}"
        batch, now = Batch(key, runs, self._state.checkpoints.of(ids), seconds_left), clock.now()
        self._sent[batch.key], self.has_sent = _SentBatch(slot, batch, now), True
        self._workload.add(batch.key, len(ids), now)
        self._busy[slot.worker.name] += 1
        if not self.pool.parallel:  # The call below may make the runs itself.
            self._read_usage()
        self.pool.submit(slot, batch)

    def _batch_size(self, situation: Situation) -> int:
        """Size a batch. It is small until runs succeed, so a broken simulation is caught early."""
        runs, times = self._campaign.runs, self._campaign.times
        last_stage = len(runs) - runs.first(len(runs.sizes) - 1) if runs.sizes else 1
        fair_share = math.ceil(last_stage / max(1, situation.slots))
        simulation = self._state.file.simulation
        if simulation.vectorized:
            seconds = min(_VECTORIZED_SECONDS, _TIMEOUT_SHARE * (simulation.timeout or math.inf))
            most = seconds / times.mean if times.learnt else _FIRST_VECTOR
        else:
            few = min(_FEW_RUNS, BATCH_SECONDS / times.mean) if situation.parallel else 1
            if few > 1:  # Leave two batches for every slot, so that all finish together.
                few = min(few, self._campaign.ready(situation) / (2 * situation.slots))
            most = min(max(_QUICK_SECONDS / times.mean, few), runs.count(DONE))
        return max(1, int(min(fair_share, most)))

    def in_background(self, doing: str, make: Callable[[], Record]) -> None:
        """Plan or estimate in a thread, so that dispatch goes on. `doing` names it in errors."""

        def work() -> None:
            try:
                self._events.put(_TaskEnded(make()))
            except Exception as error:
                log.exception("%s failed.", doing)
                place = traceback.extract_tb(error.__traceback__)[-1]
                cause = traceback.format_exception_only(error)[0].strip()
                where = f"{Path(place.filename).name}, line {place.lineno}"
                self._events.put(
                    _TaskEnded(f"{doing} failed ({cause}; {where}). The runs so far are kept.")
                )

        self.background_tasks += 1
        threading.Thread(target=work, daemon=True, name="planner").start()

    def collect(self, timeout: float) -> list[Record]:
        """Return the records of all that has happened, waiting up to `timeout` for the first."""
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
        records += self._new_notices()
        for record in records:
            log_record(record)
        return [*records, *(self.usage() if self._usage.due else [])]

    def _new_notices(self) -> list[Notice]:
        found = dict.fromkeys([*self.pool.notices(), *self.pool.health.notices, *self._notices])
        self.pool.health.notices.clear()
        self._notices.clear()
        new = [notice for notice in found if notice not in self._said]
        self._said.update(new)
        return new

    def _read_usage(self) -> None:
        if self._pool_started:
            self._usage.read(self.pool.cores, self.situation(math.inf), self._demand)

    def usage(self) -> list[Record]:
        """Return the record of the core time so far, if any was held."""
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
        if isinstance(made, Estimates):  # One from a part of a stage is made again each time.
            runs = self._campaign.runs
            self.progressed |= runs.all_ended(runs.sizes[made.stage])
        return [made]

    def abandon(self) -> None:
        """Treat the batches still out as lost."""
        for key in self._sent:
            self._events.put((key, None))

    def _receive(self, key: str, delivery: Delivery) -> list[Record]:
        if (sent := self._sent.pop(key, None)) is None:  # It has been delivered before.
            return []
        self._workload.remove(key)
        self._free.put_back(sent.slot)
        name = sent.slot.worker.name
        self._busy[name] -= 1
        if not self._busy[name]:
            del self._busy[name]
        self._campaign.release([run.id for run in sent.batch.runs])
        self._returned.append(key)
        if not isinstance(delivery, list):
            seconds = clock.now() - sent.started
            delivery = self._interruptions.salvage(sent.slot, sent.batch, seconds, delivery)
        elif self._grace:
            for result in delivery:
                self._interruptions.note_cut_off(result)
        for result in delivery:
            self.pool.health.judge(sent.slot.host, result)
            self._interruptions.note(result)
            self._usage.count(result)
            self._note(result)
        return list(delivery)

    def _note(self, result: AttemptResult) -> None:
        self.progressed |= result.saved or result.status is not Outcome.INTERRUPTED
        if result.notices:
            self._notices += [Notice(Code.named(code), text) for code, text in result.notices]
            result.notices = None
        if result.afresh:
            cause = (result.fault or result.error or "").partition("\n")[0]
            text = (
                f"Run {result.id} could not go on from its checkpoint in {result.folder}, and "
                f"starts afresh ({cause})."
            )
            self._notices.append(Notice(Code.CHECKPOINT_UNUSABLE, text))

    def forget_receipts(self) -> None:
        """Remove the receipts of the collected runs. The journal must have those on disk."""
        receipts.remove(self._root, self._returned)
        self._returned.clear()
