"""The user's own Dask cluster, and what Dask gets to see of a campaign."""

import logging
import subprocess
import sys
import threading
from contextlib import contextmanager

import distributed
import pytest

from orchestrator.pools import dask_private, parallel, silent_workers
from orchestrator.pools.cluster import security
from orchestrator.pools.pool import ClusterError
from orchestrator.simulation.slots import Slots
from tests.local_slurm import WHERE, where_with_slots
from tests.support import finish, wait_for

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


@pytest.mark.long
def test_workers_that_see_the_same_gpus_do_not_share_one(project, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,1,2")
    project.write("model.py", where_with_slots(3, pause=0.5))
    project.set(simulation={"function": "model.py:f", "gpus": 1})
    with own_cluster(n_workers=2, threads_per_worker=2) as client:
        project.run(client=client)
    assert max(record["count"] for record in project.records("slots")) == 3
    assert {float(row["gpu"]) for row in project.rows()} == {1, 2, 3}


@pytest.mark.long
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


def test_a_fixed_cluster_sees_each_batch_as_a_task_and_no_other(project):
    project.pace(0.3)
    with own_cluster(n_workers=1, threads_per_worker=2) as client:
        scheduler = client.cluster.scheduler
        with distributed.get_task_stream(client) as stream:
            project.run(client=client)
        assert not [step for step in scheduler.transition_log if step[2] == "no-worker"]
        assert not scheduler.worker_plugins.keys() - {"shuffle"}
    assert {task["key"].split("-")[0] for task in stream.data} == {"simulate"}
    assert {"0", "1"} <= {task["key"].split("-")[1] for task in stream.data}


@pytest.mark.long
def test_our_own_scheduler_sees_the_runs_as_tasks(project):
    project.pace(600)
    controller = project.set(cluster={"workers": 2}).start("run", "-v", "campaign.yaml")
    address = next(line for line in controller.stderr if "listens at" in line).split()[-1][:-1]
    wait_for(lambda: len(project.calls()) == 2)
    keys = security(project.out / "cluster/keys.pem")
    with distributed.Client(address, security=keys, set_as_default=False) as client:
        running = sorted(key for keys in client.processing().values() for key in keys)
        assert [key.split("-")[:2] for key in running] == [["simulate", "0"], ["simulate", "1"]]
        client.run(lambda: logging.getLogger("distributed.worker").warning("a word from Dask"))
    log = project.out / "orchestrate.log"
    wait_for(lambda: "WARNING distributed.worker: a word from Dask" in log.read_text())
    controller.terminate()
    assert "a word from Dask" in controller.stderr.read()
    finish(controller, 75)
    assert "worker-1 has joined" in log.read_text() and "paused: Paused by" in log.read_text()


@pytest.mark.long
def test_a_killed_controller_leaves_no_run_on_the_user_s_workers(project):
    project.pace(600)
    with own_cluster(n_workers=1, threads_per_worker=1) as client:
        controller = project.set(
            cluster={"kind": "scheduler", "address": client.cluster.scheduler_address}
        ).start()
        wait_for(project.calls)
        controller.kill()
        controller.communicate()
        wait_for(lambda: not project.running("simulation.function_process"))


def test_a_task_s_exception_reaches_the_user_and_fails_no_run(project, monkeypatch):
    def run(*_):
        raise OSError(24, "Too many open files")

    monkeypatch.setattr(Slots, "run", run)
    with own_cluster(n_workers=1, threads_per_worker=1) as client:
        summary = project.run(client=client)
    assert (summary["status"], summary["runs"]["failed"]) == ("failed", 0)
    assert "Too many open files" in summary["reason"] and "orchestrate.log" in summary["reason"]
    assert 'raise OSError(24, "Too many' in (project.out / "orchestrate.log").read_text()


@pytest.mark.long
def test_a_worker_that_hangs_is_replaced(project, monkeypatch):
    monkeypatch.setattr(silent_workers, "_ASK_EVERY", 0.1)
    monkeypatch.setattr(silent_workers, "_SILENCE", 5)
    project.write("model.py", WHERE.replace("PAUSE", "0"))
    hold = project.write("hold", "")

    def stop_the_worker():
        wait_for(project.calls)
        project.running("--tethered")[0].suspend()
        hold.unlink()

    threading.Thread(target=stop_the_worker).start()
    assert project.set(cluster={"workers": 1}).run()["runs"]["done"] == 12
    assert "no longer answers" in (project.out / "orchestrate.log").read_text()


@pytest.mark.parametrize("name", ["_adaptive", "_sync_cluster_info"])
def test_a_dask_that_hides_whether_a_cluster_adapts_is_named_at_the_start(project, name):
    with own_cluster(n_workers=1) as client, pytest.MonkeyPatch.context() as patch:
        if name == "_adaptive":
            patch.delattr(client.cluster, name)
            summary = project.run(client=client)
        else:
            patch.delattr(distributed.deploy.Cluster, name)
            address = client.cluster.scheduler_address
            summary = project.set(cluster={"kind": "scheduler", "address": address}).run()
    assert summary["status"] == "failed" and f"has no '{name}'" in summary["reason"]
    assert not project.calls()


def test_a_managed_cluster_is_known_from_its_address():
    with own_cluster(n_workers=0) as client:
        assert not dask_private.may_adapt(client)
        with distributed.Client(client.cluster.scheduler_address) as by_address:
            wait_for(lambda: dask_private.may_adapt(by_address))


def test_a_dask_that_lacks_what_we_need_of_it_is_named():
    with pytest.raises(ClusterError, match=r"distributed \S+ has no 'http_server'"):
        dask_private.http_stopper(object())
