"""The user's own Dask cluster, and many slots on few tasks."""

import subprocess
import sys
from contextlib import contextmanager

import distributed

from orchestrator.pools import parallel
from orchestrator.pools.cluster import Link
from tests.local_slurm import where_with_slots
from tests.support import finish

PRIVATE = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}


@contextmanager
def own_cluster(**options):
    options |= PRIVATE | {"worker_dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


def test_an_adaptive_cluster_grows_for_the_campaign(project):
    project.write("model.py", where_with_slots(2, pause=0.5))
    with own_cluster(n_workers=0, threads_per_worker=1) as client:
        client.cluster.adapt(maximum=2, interval="100ms", target_duration="1s")
        assert project.run(client=client)["runs"]["done"] == 12
    assert max(record["count"] for record in project.records("slots")) == 2


def test_workers_that_see_the_same_gpus_do_not_share_one(project, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,1,2")
    project.write("model.py", where_with_slots(3, pause=0.5))
    project.set(simulation={"function": "model.py:f", "gpus": 1})
    with own_cluster(n_workers=2, threads_per_worker=2) as client:
        project.run(client=client)
    assert max(record["count"] for record in project.records("slots")) == 3
    assert {float(row["gpu"]) for row in project.rows()} == {1, 2, 3}


def test_a_scheduler_file_is_waited_for(project):
    file = project.folder / "scheduler.json"
    controller = project.set(cluster={"kind": "scheduler", "address": str(file)}).start()
    assert "waiting for" in controller.stderr.readline()
    common = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={file}"]
    roles = {"scheduler": ["--port=0"], "worker": ["--no-nanny", "--nthreads=2"]}
    for role, options in roles.items():  # the fixture ends them
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *common, *options]
        subprocess.Popen([*command, "--no-dashboard"], stderr=subprocess.DEVNULL)
    finish(controller)
    assert project.summary()["runs"]["done"] == 12


def test_a_scheduler_file_that_never_comes_is_named(project, monkeypatch):
    monkeypatch.setattr(parallel, "_FILE_PATIENCE", 0.3)
    summary = project.set(cluster={"kind": "scheduler", "address": "scheduler.json"}).run()
    assert summary["status"] == "failed"
    assert "scheduler.json has not appeared" in summary["reason"]


def test_a_worker_gets_its_runs_together(project, monkeypatch):
    """And no run waits for a slower one of the same task."""
    model = """
        import time
        def f(a, b, run_id):
            print(run_id, file=open("calls", "a"))
            while run_id == 5 and '"id":6,' not in open("campaign.out/journal.jsonl").read():
                time.sleep(0.05)
            return run_id
    """
    project.write("model.py", model)
    tasks, submit = [], Link.submit
    monkeypatch.setattr(Link, "submit", lambda *call: tasks.append(call) or submit(*call))
    project.set(budget={"runs": 8}, design={"initial": 8})
    with own_cluster(n_workers=1, threads_per_worker=8) as client:
        project.run(client=client)
    assert len(tasks) == 1
    assert [float(row["y"]) for row in project.rows()] == sorted(project.calls()) == list(range(8))
