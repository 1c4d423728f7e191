"""A campaign inside a real Slurm allocation, however it was asked for, and with bad nodes."""

import json
import os
import shutil
import sys
import time
from pathlib import Path

import pytest

from orchestrator.simulation.processes import is_alive
from tests.local_slurm import WHERE, job_output, kill_all, named, running_slurm
from tests.support import ROOT, finish, wait_for


@pytest.fixture(autouse=True)
def model(project):
    project.write("model.py", WHERE.replace("PAUSE", "0.1"))
    project.set(cluster={})


def nodes_used(project):
    return {int(float(row["node"])) for row in project.rows()}


def words(text):
    return " ".join(text.split())


def fill_slots(project, count):
    wait_for(lambda: len(project.calls()) == count)
    time.sleep(0.3)
    assert len(project.calls()) == count


@pytest.mark.long
@pytest.mark.parametrize(
    ("options", "slots"), [("-N2 -c2 --export=NONE", 4), ("-c1 -wn1 : -c2 -wn2", 3)]
)
def test_every_core_of_every_node_gets_a_slot(project, slurm, options, slots):
    hold = project.write("hold", "")
    project.env["FACTOR"] = "10"
    slurm.submit(project, options)
    fill_slots(project, slots)
    hold.unlink()
    job_output(project)
    assert nodes_used(project) == {1, 2}
    assert {float(row["factor"]) for row in project.rows()} == {10}
    project.assert_no_orphan()


@pytest.mark.long
def test_salloc_s_runs_go_to_its_node_although_the_host_s_name_is_loopback(project, slurm):
    hosts = slurm.home / "hosts.login"
    before = hosts.read_text()
    hosts.write_text(before.replace("10.77.0.1", "127.0.1.1"))
    try:
        finish(slurm.start(project, before=["salloc", "-wn2", "-c2"]))
    finally:
        hosts.write_text(before)
    assert nodes_used(project) == {2}


def test_each_slot_has_its_own_gpu(project, slurm):
    hold = project.write("hold", "")
    project.set(simulation={"function": "model.py:f", "gpus": 1})
    slurm.submit(project, "-N2 --ntasks-per-node=2 -c2 --gpus-per-task=1")
    fill_slots(project, 4)
    hold.unlink()
    job_output(project)
    places = {(float(row["node"]), float(row["gpu"])) for row in project.rows()[:4]}
    assert places == {(1, 0), (1, 1), (2, 0), (2, 1)}


@pytest.mark.long
@pytest.mark.parametrize(
    ("options", "keys", "message"),
    [
        ("-c2", {"cores": 3}, "simulation.cores: a run needs 3 cores on one node"),
        ("-c4", {"nodes": 2}, "simulation.nodes: a run needs 2 nodes, and Slurm job"),
        ("-N2 --gres=gpu:1", {"gpus": 2}, "simulation.gpus: a run needs 2 on its node"),
    ],
)
def test_a_request_that_cannot_fit_is_refused_before_any_run(
    project, slurm, options, keys, message
):
    slurm.submit(project.set(simulation={"function": "model.py:f", **keys}), options)
    assert message in words(job_output(project, code=2))
    assert not project.out.exists()


@pytest.mark.long
def test_check_shows_the_slots_hosts_and_launcher(project, slurm, use_mpi):
    use_mpi("openmpi")
    project.set(simulation={"command": "{{run.mpi}} ./where 1", "ranks": 4, "nodes": 2})
    slurm.submit(project, "-N2 -c5 -t10", "check", "campaign.yaml")
    said = words(job_output(project))
    for part in [
        "Slots: 2,",
        "n1: 5 cores",
        "n2: 5 cores",
        "2 of 10 cores",
        "mpirun -n 4",
        "y = 4",
    ]:
        assert part in said


@pytest.mark.long
def test_status_and_the_report_say_where_the_allocation_went(project, slurm):
    hold = project.write("hold", "")
    project.set(simulation={"function": "model.py:f", "cores": 2}, budget={"runs": 1})
    began = time.monotonic()
    slurm.submit(project, "-c5")

    def live():
        status = json.loads(project.cli("status", "campaign.out", "--json").stdout)
        return status["allocation"] and status["allocation"]["parts"]["runs"] > 3 / 3600

    wait_for(project.calls)
    wait_for(live)  # a run that is under way counts
    hold.unlink()
    job_output(project)
    summary = project.summary()
    total, parts = summary["allocation"]["core_hours"], summary["allocation"]["parts"]
    assert parts["runs"] == pytest.approx(summary["core_hours"], rel=1e-3)
    assert parts["no_slot"] == pytest.approx(total / 5, rel=0.02)
    assert parts["idle"] > 0.5 * parts["runs"]  # one of the two slots had nothing to do
    assert total < 5 * (time.monotonic() - began) / 3600
    assert "20% cores outside any slot" in project.cli("status", "campaign.out").stdout
    assert "slots with no run to start" in (project.out / "report.html").read_text()


@pytest.mark.long
@pytest.mark.parametrize("lacks", ["folder", "python"])
def test_a_node_on_which_no_worker_starts_is_named_and_left_out(project, slurm, lacks):
    hold = project.write("hold", "")
    # n2 is not tried until n1 is at work, so a campaign that waited for n2 would never start.
    project.write("calls", "")
    waiting = f"until [ $(wc -l <'{project.folder}/calls') -ge 2 ]; do sleep 0.1; done"
    srun = project.write("bin/srun", f'#!/bin/sh\n{waiting}\nexec {shutil.which("srun")} "$@"\n')
    project.env["PATH"] = f"{srun.parent}:{os.environ['PATH']}"
    with slurm.hiding("n2", project.folder if lacks == "folder" else Path(sys.executable).parent):
        slurm.submit(project, "-N2 -c2")
        wait_for(lambda: any("left out" in n["text"] for n in project.records("notice")))
        assert len(project.calls()) == 2
        hold.unlink()
        log = words(job_output(project))
    assert "No worker starts on node n2" in log
    assert any("Node n2 is left out" in warning for warning in project.summary()["warnings"])
    assert len(list(project.out.glob("cluster/logs/*"))) == 1 + 4
    assert nodes_used(project) == {1}


@pytest.mark.long
def test_a_node_that_fails_every_run_fails_none(project, slurm):
    solver = """
        #!/bin/sh
        cd "$(dirname "$0")"
        if [ "$SLURMD_NODENAME" = n1 ]; then
            echo >>failures; echo libsolver.so is missing >&2; exit 127
        fi
        # Or n2 could finish the campaign before n1's worker has joined.
        until [ $(wc -l <failures) -ge 3 ]; do sleep 0.1; done
        sleep 0.5; echo $1
    """
    project.write("solver", solver)
    project.write("failures", "")
    slurm.submit(project.set(simulation={"command": "./solver {{a}}"}), "-N2 -c2")
    log = words(job_output(project))
    assert "Node n1 is left out" in log and "libsolver.so is missing" in log
    assert (project.summary()["runs"]["done"], project.summary()["runs"]["failed"]) == (12, 0)


@pytest.mark.long
def test_a_model_that_fails_everywhere_blames_no_node(project, slurm):
    project.write("model.py", "def f(a, b): return 1 / 0")
    slurm.submit(project.set(design={"initial": 200}, budget={"runs": 200}), "-N2 -c2")
    assert "left out" not in words(job_output(project, code=1))
    assert len(project.records("attempt")) < 40


@pytest.mark.long
@pytest.mark.parametrize("fault", ["link", "node"])
def test_a_node_that_is_lost_mid_run_costs_no_run(project, fault):
    hold = project.write("hold", "")
    project.env["DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP"] = "11s"  # in place of 30 s
    with running_slurm() as slurm:
        slurm.submit(project, "-N2 -c2 --no-kill")
        fill_slots(project, 4)
        if fault == "link":
            slurm.on("login", "ip", "link", "set", "to-n2", "down")
        else:
            slurm.kill("n2")
        wait_for(lambda: len(project.attempts("interrupted")) == 2)
        hold.unlink()
        assert "Node n2 lost its worker" in words(job_output(project))
    assert sorted(attempt["id"] for attempt in project.attempts("done")) == list(range(12))
    assert not project.attempts("failed")


@pytest.mark.long
def test_losing_one_node_of_a_run_fails_no_run_and_leaves_no_rank(project, use_mpi):
    use_mpi("mpich")
    command = f"srun ./where 600 '{project.folder}/began'"
    project.set(simulation={"command": command, "nodes": 2, "ranks": 2})
    with running_slurm() as slurm:
        controller = slurm.start(project, before=["salloc", "-N2", "--no-kill"])
        wait_for(lambda: len(list(project.folder.glob("began.*"))) == 2)
        slurm.kill("n1")  # where srun itself ran
        wait_for(lambda: not named(project, "where"))
        wait_for(lambda: project.attempts("interrupted"))
        assert controller.poll() is None
    controller.communicate()
    assert not project.attempts("failed")


@pytest.mark.long
@pytest.mark.parametrize(("node", "fault"), [("n1", "link"), ("n2", "link"), ("n2", "both")])
def test_a_cut_link_under_a_run_over_two_nodes_fails_no_run_and_leaves_no_rank(
    project, use_mpi, node, fault
):
    """srun runs on n1. With `both`, the worker behind the cut dies too, and ends no rank."""
    use_mpi("openmpi")  # MPICH 4.0 often hangs at its end where the nodes share no memory
    project.write("seconds", "600")
    project.write("solve", '#!/bin/sh\ncd "$(dirname "$0")"\nsrun ./where $(cat seconds) began\n')
    project.set(simulation={"command": "./solve", "nodes": 2, "ranks": 2}, budget={"runs": 2})
    project.env["DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP"] = "11s"  # in place of 30 s
    # Otherwise the other node could end the ranks behind the cut.
    with running_slurm(OWN_PIDS="1") as slurm:
        controller = slurm.start(project, before=["salloc", "-N2", "--no-kill"])
        wait_for(lambda: len(list(project.folder.glob("began.*"))) == 2)
        ranks = named(project, "where")
        assert len(ranks) == 2
        slurm.on("login", "ip", "link", "set", f"to-{node}", "down")
        if fault == "both":
            workers = project.running("--tethered")
            kill_all([p for p in workers if p.environ().get("SLURMD_NODENAME") == node])
        wait_for(lambda: project.attempts("interrupted"))
        if fault == "link":
            wait_for(lambda: not any(map(is_alive, ranks)))
        else:  # until Slurm has given up its own attempts to reach the rank
            wait_for(lambda: any("No worker" in n["text"] for n in project.records("notice")))
        for file in project.folder.glob("began.*"):
            file.unlink()
        project.write("seconds", "1")
        slurm.on("login", "ip", "link", "set", f"to-{node}", "up")
        wait_for(lambda: list(project.folder.glob("began.*")))
        assert not any(map(is_alive, ranks))  # before the end of the job would see to it
        assert f"Node {node} lost its worker" in words(finish(controller).stderr)
    assert sorted(attempt["id"] for attempt in project.attempts("done")) == [0, 1]
    assert not project.attempts("failed")


@pytest.mark.long
def test_the_requeue_example_pauses_and_goes_on_until_it_converges(project, slurm):
    shutil.copytree(ROOT / "examples/requeue", project.folder, dirs_exist_ok=True)
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    slurm("sbatch", "job.sbatch", cwd=project.folder, env={"PATH": path})
    # Slurm holds a requeued job back until its old credential has expired. Started any sooner,
    # the job can be killed as revoked.
    wait_for(lambda: time.sleep(1) or not slurm.jobs(), 400)
    stops = [stop["status"] for stop in project.records("stop")]
    assert set(stops[:-1]) == {"paused"}
    assert stops[-1] == "converged"
    assert "TIME LIMIT" not in (project.folder / "job.log").read_text()
    assert project.summary()["outputs"]["period"]["estimate"] == pytest.approx(2.05328, rel=1e-3)
