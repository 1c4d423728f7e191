"""What real Dask workers cost the controller: python -m benchmarks.dask_path [ROW]

The scheduler, the workers and TLS are real, and all run on this machine. A real slot is two
processes, and two cores start only so many. Beyond that, a slot is a sleeping thread.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import psutil

import orchestrator
from benchmarks.scale import busy_share
from orchestrator import internal_packages

# Workers, the slots of each, what a slot is, the mean seconds of a run, and the runs a slot.
SIZES = [
    (8, 16, "real", 10, 4),
    (40, 256, "threads", 60, 3),
    (8, 256, "threads", 4, 6),  # More runs a second than the controller can take.
]
MODEL = """
import time

def f(pause, b):
    start = time.time()
    time.sleep(pause)
    return {"start": start, "end": time.time()}
"""
SLEEPING_SLOTS = f"""{MODEL}
from orchestrator.simulation.messages import AttemptResult, Outcome
from orchestrator.simulation.slots import Slots

def result(run):
    outputs = f(**run.values)
    seconds = run.values["pause"]
    return AttemptResult(run.id, run.attempt, Outcome.DONE, seconds, time.time(), outputs)

Slots.run = lambda self, batch, *_: [result(run) for run in batch.runs]
"""


def megabytes(processes: list[psutil.Process]) -> float:
    """With shared pages divided among their users."""
    total = 0
    for process in processes:
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 2**20


def measure(
    workers: int, each: int, kind: str, seconds: float, runs_a_slot: int, folder: Path
) -> str:
    from orchestrator.pools import placement

    slots, real, me = workers * each, kind == "real", psutil.Process()
    samples: list[tuple[float, float, int]] = []  # the time, and the controller's CPU and files
    memory: list[float] = []
    (folder / "model.py").write_text(MODEL)
    if not real:
        (folder / "sleeping.py").write_text(SLEEPING_SLOTS)
        os.environ["DASK_DISTRIBUTED__WORKER__PRELOAD"] = json.dumps([f"{folder}/sleeping.py"])
        dask.config.refresh()

    def watch() -> None:
        while True:
            time.sleep(0.5)
            samples.append((time.time(), time.process_time(), me.num_fds()))
            if real and not memory and len(below := me.children(True)) >= workers + 2 * slots:
                time.sleep(3)
                own = megabytes(me.children())
                memory.extend([own / workers, (megabytes(below) - own) / slots])

    threading.Thread(target=watch, daemon=True).start()
    campaign = {
        "seed": 1,
        "parameters": {"pause": [0.5 * seconds, 1.5 * seconds], "b": [0, 1]},
        "simulation": {"function": f"{folder}/model.py:f"},
        "design": {"initial": 2 * slots},
        "estimator": "mean",
        "budget": {"runs": runs_a_slot * slots},
        "cluster": {"workers": slots},
    }
    with mock.patch.object(placement, "_SLOTS_A_PROCESS", each):
        result = orchestrator.run(campaign, folder / "out")
    assert result.summary["status"] == "finished", result.summary["reason"]
    runs = result.runs
    start, end = np.asarray(runs["start"]), np.asarray(runs["end"])
    # The second half of the dispatches, by when all workers and slots have long started.
    since, until = float(np.median(start)), start.max()
    times, cpu, files = np.transpose(samples)
    cells = [
        f"{workers}",
        f"{slots:,} {kind}",
        f"{seconds:g} s",
        f"{busy_share(start, end, since, slots):.1%}",
        f"{busy_share(start, end, start.min(), slots):.1%}",
        f"{np.count_nonzero(start > since) / (until - since):,.0f}",
        f"{np.diff(np.interp([since, until], times, cpu))[0] / (until - since):.0%}",
        f"{files.max():.0f}",
        *([f"{size:.0f} MB" for size in memory] or ["", ""]),
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    if len(sys.argv) > 1:
        internal_packages.load()
        with tempfile.TemporaryDirectory() as folder:
            print(measure(*SIZES[int(sys.argv[1])], Path(folder)))
        return
    titles = ["Workers", "Slots", "A run", "Busy", "With the ramp", "Runs a second"]
    titles += ["Controller's CPU", "Its descriptors", "A worker", "A slot"]
    print(f"| {' | '.join(titles)} |\n|{'---|' * len(titles)}", flush=True)
    for row in range(len(SIZES)):  # each in a new process
        command = [sys.executable, "-m", "benchmarks.dask_path", str(row)]
        subprocess.run(command, stderr=subprocess.DEVNULL, check=True)


if __name__ == "__main__":
    main()
