"""The controller with many slots: python -m benchmarks.scale [SLOTS ...]

The controller, the planner, the estimator and the journal are the real ones. The pool is
simulated: it answers each run after 5 to 15 s of wall time and starts no process.
"""

import heapq
import math
import random
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from unittest import mock

import numpy as np

import orchestrator
from orchestrator import internal_packages
from orchestrator.pools.host_health import HostHealth
from orchestrator.pools.pool import Cores, Deliver, Need, Slot, Worker
from orchestrator.simulation.messages import AttemptResult, Batch, Outcome
from workflows.notices import Notice

SLOTS_A_WORKER, RUNS_A_SLOT = 100, 8


class SimulatedPool:
    parallel, waiting_for, cores = True, "", Cores()

    def __init__(self, slots: int) -> None:
        workers = (Worker(f"worker-{i}") for i in range(math.ceil(slots / SLOTS_A_WORKER)))
        each = range(min(slots, SLOTS_A_WORKER))
        self._slots = {worker.name: [Slot(worker, i) for i in each] for worker in workers}
        self.health = HostHealth()
        self.spans: list[tuple[float, float]] = []  # when each batch started and ended
        self.loop_seconds = 0.0  # of processor time in the controller's own thread
        self._due: list[tuple[float, Batch, float]] = []
        self._lock, self._closed, self._rng = threading.Lock(), False, random.Random(1)

    def open(self, config: object, root: object, deliver: Deliver, *_: object) -> "SimulatedPool":
        threading.Thread(target=self._answer, args=[deliver], daemon=True).start()
        self._opened = time.thread_time()
        return self

    def slots(self, need: Need) -> Mapping[str, Sequence[Slot]]:
        return self._slots

    def submit(self, slot: Slot, batch: Batch) -> None:
        now, seconds = time.monotonic(), self._rng.uniform(5, 15)
        self.spans.append((now, now + seconds * len(batch.runs)))
        with self._lock:
            heapq.heappush(self._due, (self.spans[-1][1], batch, seconds))

    def _answer(self, deliver: Deliver) -> None:
        while not self._closed:
            time.sleep(0.005)
            with self._lock:
                while self._due and self._due[0][0] <= time.monotonic():
                    _, batch, seconds = heapq.heappop(self._due)
                    results = [
                        AttemptResult(
                            run.id,
                            run.attempt,
                            Outcome.DONE,
                            seconds,
                            time.time(),
                            rough(**run.values),
                        )
                        for run in batch.runs
                    ]
                    deliver(batch.key, results)

    def flush(self) -> None: ...

    def notices(self) -> list[Notice]:
        return []

    def notice_losses(self) -> None: ...

    def interrupt(self) -> None:
        self.loop_seconds = time.thread_time() - self._opened

    def close(self) -> None:
        self._closed = True


def rough(a: float, b: float, c: float) -> dict[str, float]:
    return {"y": a + b * c + (997 * a) % 1}


def busy_share(start: np.ndarray, end: np.ndarray, since: float, slots: int) -> float:
    """Of the slots' time from `since` to the last dispatch."""
    within = np.clip([start, end], since, start.max())
    return float((within[1] - within[0]).sum() / (slots * (start.max() - since)))


def measure(slots: int) -> str:
    pool, runs = SimulatedPool(slots), RUNS_A_SLOT * slots
    campaign = {
        "seed": 1,
        "parameters": {name: [0, 1] for name in "abc"},
        "simulation": {"function": rough},
        "stop": {"rtol": 1e-9},
        "budget": {"runs": runs},
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("orchestrator.runner.invocation.open_pool", pool.open),
    ):
        assert orchestrator.run(campaign, folder).summary["runs"]["done"] == runs
    start, end = np.transpose(pool.spans)
    # The slots count as filled once as many runs have started.
    first, filled = start[0], start[slots - 1]
    shares = (f"{busy_share(start, end, since, slots):.1%}" for since in (filled, first))
    cost = f"{1e6 * pool.loop_seconds / runs:.0f} µs"
    return f"| {slots:,} | {filled - first:.1f} s | {' | '.join(shares)} | {cost} |"


def main() -> None:
    internal_packages.load()
    print("| Slots | Ramp | Busy once filled | Busy with the ramp | The loop's time a run |")
    print("|---|---|---|---|---|")
    for slots in map(int, sys.argv[1:] or [10_000]):
        print(measure(slots), flush=True)


if __name__ == "__main__":
    main()
