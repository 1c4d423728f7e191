"""How busy the slots stay: python -m benchmarks.slots

The runs time themselves, so nothing here rests on the controller's own accounts.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.campaigns import bare_client, run_command
from orchestrator.reading.sheet import read_table

SLOTS = 8
MODEL = """
import time

def f(pause, b):
    start = time.time()
    time.sleep(pause)
    return {"y": (997 * b) % 1, "start": start, "end": time.time()}
"""


def nap(pause: float) -> tuple[float, float]:
    start = time.time()
    time.sleep(pause)
    return start, time.time()


def busy_share(start: np.ndarray, end: np.ndarray) -> float:
    """Of the slots' time from the first dispatch to the last."""
    return float((np.minimum(end, start.max()) - start).sum() / (SLOTS * np.ptp(start)))


def campaign(**sections: object) -> tuple[dict[str, np.ndarray], float]:
    """The columns of results.csv, and the command's wall time."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, _ = run_command(Path(folder), MODEL, cluster={"workers": SLOTS}, **sections)
        table = read_table(Path(folder, "campaign.out/results.csv"))
    return {name: table.numbers(name) for name in ("stage", "pause", "start", "end")}, seconds


def main() -> None:
    runs, _ = campaign(
        parameters={"pause": [0.2, 2], "b": [0, 1]},
        stop={"outputs": {"y": {"rtol": 1e-9}}},
        budget={"runs": 244},
    )
    stages = [runs["pause"][runs["stage"] == stage] for stage in np.unique(runs["stage"])]
    with bare_client(threads=SLOTS // 2) as client:
        spans = [span for s in stages for span in client.gather(client.map(nap, s.tolist()))]
    print(f"| {SLOTS} slots, runs of 0.2 to 2 s, {len(stages)} stages | Slots busy |\n|---|---|")
    print(f"| `orchestrate run` | {busy_share(runs['start'], runs['end']):.1%} |")
    print(f"| Dask `client.map`, a stage at a time | {busy_share(*np.transpose(spans)):.1%} |")

    runs, seconds = campaign(parameters={"pause": 1, "b": [0, 1]}, budget={"walltime": 60})
    used = (runs["end"] - runs["start"]).sum() / (60 * SLOTS)
    print(f"\n| {SLOTS} slots, runs of 1 s, `walltime: 60s` alone | |\n|---|---|")
    print(f"| Slot time spent in runs, start-up included | {used:.1%} |")
    print(f"| The command ended after | {seconds:.1f} s |")


if __name__ == "__main__":
    main()
