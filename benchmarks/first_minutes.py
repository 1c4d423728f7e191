"""What a new user waits for: compiling in the first campaign, and `status` of a large one.

python -m benchmarks.first_minutes

The times are the command's own processor seconds. Each stands beside the same command with nothing
to save: with the kernels in the cache, or with the summary made again.
"""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil
import yaml

from benchmarks.campaigns import ORCHESTRATE
from benchmarks.measuring import print_table

RUNS, OUTPUTS = 64, 1000
MODEL = f"""
import math, time

def slow(a, b, c, run_id):
    time.sleep(0.5)
    if run_id == {RUNS - 1}:
        open("last", "w").close()
    return math.exp(a * b) + math.sin(3 * c)

def wide(a, b, c):
    return [math.exp(a * b) + math.sin(k * c / 300) for k in range({OUTPUTS})]
"""


def processor_seconds(folder: Path, *command: str) -> tuple[float, float]:
    """In all, and after the model has made its last run."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    quiet = subprocess.DEVNULL
    process = psutil.Popen(command, cwd=folder, env=environment, stdout=quiet, stderr=quiet)
    during_runs = 0.0
    while process.status() != psutil.STATUS_ZOMBIE:
        if not (folder / "last").exists():
            during_runs = sum(process.cpu_times()[:2])
        time.sleep(0.05)
    seconds = sum(process.cpu_times()[:2])
    if process.wait():
        raise SystemExit(f"{command} failed.")
    (folder / "last").unlink(missing_ok=True)
    return seconds, seconds - during_runs


def run(folder: Path, function: str, out: str) -> tuple[float, float]:
    campaign = {
        "seed": 1,
        "parameters": {name: [0, 1] for name in "abc"},
        "simulation": {"function": f"model.py:{function}", "timeout": 60},
        "budget": {"runs": RUNS},
        "cluster": {"kind": "serial"},
    }
    (folder / "campaign.yaml").write_text(yaml.safe_dump(campaign))
    return processor_seconds(folder, *ORCHESTRATE, "run", "campaign.yaml", "--out", out)


def rows(folder: Path) -> Iterator[list[str]]:
    def row(name: str, ours: float, other: float, what: str) -> list[str]:
        return [name, f"{ours:.1f} s", f"{other:.1f} s {what}", f"{ours / other:.2f}"]

    (folder / "model.py").write_text(MODEL)
    first, second = run(folder, "slow", "first"), run(folder, "slow", "second")
    yield row("The first campaign", first[0], second[0], "for the second")
    yield row("Of that, after its last run", first[1], second[1], "for the second")
    run(folder, "wide", "wide")
    stored = processor_seconds(folder, *ORCHESTRATE, "status", "wide")[0]
    (folder / "wide/summary.json").unlink()
    again = processor_seconds(folder, *ORCHESTRATE, "status", "wide")[0]
    yield row(f"`status` with {OUTPUTS:,} outputs", stored, again, "without summary.json")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        print_table("The first minutes", ["Work", "Time", "Beside", "Ratio"], rows(Path(name)))


if __name__ == "__main__":
    main()
