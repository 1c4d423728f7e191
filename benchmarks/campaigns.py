"""Runs a campaign as a user does, and starts the bare Dask cluster that it is compared with."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import distributed
import yaml

ORCHESTRATE = [sys.executable, "-m", "orchestrator"]


def run_command(folder: Path, model: str, **sections: object) -> tuple[float, float]:
    """The wall time in seconds and the peak memory in MB of `orchestrate run`."""
    (folder / "model.py").write_text(model)
    campaign = {"seed": 1, "simulation": {"function": "model.py:f"}, **sections}
    (folder / "campaign.yaml").write_text(yaml.safe_dump(campaign))
    started = time.perf_counter()
    with (folder / "log").open("w") as log:
        command = [*ORCHESTRATE, "run", str(folder / "campaign.yaml")]
        process = subprocess.Popen(command, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        raise SystemExit((folder / "log").read_text())
    return time.perf_counter() - started, usage.ru_maxrss / 1024


@contextmanager
def bare_client(threads: int, workers: int = 2) -> Iterator[distributed.Client]:
    """Worker processes on loopback."""
    private = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=workers, threads_per_worker=threads, host="127.0.0.1", **private
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
