"""A compiled MPI program that reports its hosts, ranks, cores and GPUs, under both MPIs."""

import json
import os
import shlex
import shutil
import signal
import sys
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from orchestrator.simulation.processes import is_alive
from tests.local_slurm import job_output, kill_all, named, running_slurm
from tests.support import ORCHESTRATE, ROOT, finish, require, unavailable, wait_for

WRAPPER = '#!/bin/sh\n# Not with srun -n 99.\ncd "$(dirname "$0")"\nLAUNCH ./where "$@"\n'
MIDPOINTS = (np.arange(200) + 0.5) / 200
JOBS = {"kind": "slurm", "walltime": "10m"}


def campaign(project, command, runs=4, cluster=None, **simulation):
    if command.startswith("wrapped "):
        launcher, _, arguments = command.removeprefix("wrapped ").partition("./where")
        project.write("wrapper", WRAPPER.replace("LAUNCH", launcher))
        command = f"./wrapper {arguments}"
    simulation = {"command": command, "timeout": 60} | simulation
    sizes = {"design": {"initial": max(2, runs)}, "budget": {"runs": runs}}
    return project.set(simulation=simulation, cluster=cluster or {}, **sizes)


def meet(project, runs):
    """The first runs wait for each other, so that they overlap however slowly they start."""
    project.env |= {"MEET_FILE": str(project.folder / "met"), "MEET_RUNS": str(runs)}


def ranks_of_runs(project):
    """For each run, what each of its ranks reported."""
    assert not project.attempts("failed"), project.attempts("failed")[0]["error"]
    logs = (project.out / a["folder"] / "stdout.log" for a in project.attempts("done"))
    runs = [json.loads(log.read_text().splitlines()[-2]) for log in logs]
    assert len(runs) == project.settings["budget"]["runs"]
    return runs


def owned(run, kind):
    items = {"cpus": lambda rank: rank["cpus"], "gpus": lambda rank: rank["gpus"].split(",")}[kind]
    return {(rank["host"], item) for rank in run for item in items(rank)}


def assert_none_shared(runs, kind):
    """Among runs that ran at the same time on the same host, of which there must be some."""
    together = [
        (a, b)
        for a, b in combinations(runs, 2)
        if a[0]["start"] < b[0]["end"] and b[0]["start"] < a[0]["end"]
        if {rank["host"] for rank in a} & {rank["host"] for rank in b}
    ]
    assert together
    assert not any(owned(a, kind) & owned(b, kind) for a, b in together)


def shapes(runs):
    """How the runs' ranks were spread over hosts, and their threads."""
    spreads = {tuple(Counter(rank["host"] for rank in run).values()) for run in runs}
    return spreads, {rank["threads"] for run in runs for rank in run}


@pytest.fixture(scope="module")
def two_cpus():
    if len(os.sched_getaffinity(0)) < 2:
        unavailable("telling cores apart takes two")


@pytest.fixture(scope="module")
def shared_binding_slurm(two_cpus):
    with running_slurm(CPUS="2", TASK_PLUGIN="task/affinity") as running:
        yield running


@pytest.fixture
def binding_slurm(shared_binding_slurm):
    yield shared_binding_slurm
    shared_binding_slurm.clear()


@pytest.mark.long(unless="mpich-wrapped")
@pytest.mark.parametrize(
    ("mpi", "command", "keys", "ranks", "threads"),
    [
        ("openmpi", "mpirun -n 4 ./where", {"cores": 4}, 4, 1),
        ("mpich", "wrapped mpirun -n 2 ./where", {"cores": 4}, 2, 2),
        ("openmpi", "{{run.mpi}} ./where", {"cores": 6, "ranks": 2}, 2, 3),
        ("mpich", "./where", {"cores": 3}, 1, 3),
    ],
)
def test_on_a_laptop(project, use_mpi, mpi, command, keys, ranks, threads):
    use_mpi(mpi)
    campaign(project, command, 2, {"kind": "serial"}, **keys).cli()
    assert shapes(ranks_of_runs(project)) == ({(ranks,)}, {threads})


@pytest.mark.long
@pytest.mark.parametrize("command", ["mpirun -n 1 ./where 2", "./where 2"])
def test_runs_at_once_get_cores_of_their_own(project, use_mpi, two_cpus, command):
    use_mpi("openmpi")
    project.env |= {"OMP_PROC_BIND": "true", "OMP_PLACES": "{0}"}
    meet(project, 2)
    campaign(project, command, cluster={"workers": 2}).cli()
    assert_none_shared(ranks_of_runs(project), "cpus")


@pytest.mark.long
@pytest.mark.parametrize(
    ("mpi", "options", "command", "ranks", "hosts"),
    [
        ("openmpi", "-c4", "mpirun -n 2 ./where 1", 2, 1),
        ("openmpi", "-N2 -c4", "wrapped mpirun --oversubscribe -n 2 ./where 2", 2, 2),
        ("mpich", "-N2 --ntasks-per-node=4", "mpirun -n 2 ./where 2", 2, 2),
        ("openmpi", "-N2 -c4", "./where 2", 1, 2),
        ("openmpi", "-N2 -c4 --export=NONE", "srun ./where 2", 2, 2),
        ("mpich", "-c4 : -c4 -wn2", "wrapped srun -n 2 ./where 2", 2, 2),
    ],
)
def test_a_run_on_one_node_of_an_allocation(
    project, use_mpi, slurm, mpi, options, command, ranks, hosts
):
    use_mpi(mpi)
    meet(project, 2 * hosts)
    slurm.submit(campaign(project, command, 8, cores=2), options)
    job_output(project)
    runs = ranks_of_runs(project)
    assert shapes(runs) == ({(ranks,)}, {2 // ranks})
    assert len({run[0]["host"] for run in runs}) == hosts
    # Steps that queued behind each other would not overlap, and would be charged for waiting.
    at_once = max(sum(b[0]["start"] <= a[0]["start"] < b[0]["end"] for b in runs) for a in runs)
    assert at_once > hosts
    seconds = sum(attempt["seconds"] for attempt in project.attempts("done"))
    assert project.summary()["core_hours"] == pytest.approx(2 * seconds / 3600)


@pytest.mark.long
@pytest.mark.parametrize(
    ("mpi", "command"),
    [
        ("openmpi", "{{run.mpi}} ./where 2"),
        ("mpich", "{{run.mpi}} ./where 2"),
        ("openmpi", "wrapped srun ./where 2"),
    ],
)
def test_runs_over_two_nodes_have_their_own_gpus_on_each(project, use_mpi, slurm, mpi, command):
    use_mpi(mpi)
    meet(project, 2)
    slurm.submit(campaign(project, command, nodes=2, ranks=4, gpus=2), "-N2 -c8 --gpus=4")
    job_output(project)
    runs = ranks_of_runs(project)
    assert shapes(runs) == ({(2, 2)}, {1})
    assert {len(owned(run, "gpus")) for run in runs} == {2}
    assert_none_shared(runs, "gpus")


@pytest.mark.long
@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ("srun ./where 1", {}),
        ("srun -N 1 -c 1 --exact ./where 1", {}),
        # With its whole path it passes our stand-in by, and Slurm gives each step the first core.
        ("SRUN -c 1 ./where 1", {}),
        ("SRUN --exact ./where 1", {"nodes": 2}),
        ("{{run.mpi}} ./where 1", {"nodes": 2}),
    ],
)
def test_cores_stay_apart_where_slurm_binds_tasks(project, use_mpi, binding_slurm, command, keys):
    use_mpi("openmpi")
    meet(project, 4 // keys.get("nodes", 1))
    command = command.replace("SRUN", shutil.which("srun"))
    binding_slurm.submit(campaign(project, command, **keys), "-N2 --ntasks-per-node=2")
    assert "to itself" not in " ".join(job_output(project).split())
    assert_none_shared(ranks_of_runs(project), "cpus")


@pytest.mark.long
def test_a_step_is_given_the_whole_host_and_its_tasks_their_own_count(project, binding_slurm):
    """Under cgroups, no prolog could move a task out of a smaller step."""
    project.write(
        "task", '#!/bin/sh\necho "{\\"y\\": [$SLURM_CPUS_ON_NODE, $SLURM_CPUS_PER_TASK, $2]}"'
    )
    binding_slurm.submit(campaign(project, "srun -n 1 -c 1 --exact ./task -c 7", 2), "-c2")
    job_output(project)
    assert {tuple(float(row[f"y[{i}]"]) for i in range(3)) for row in project.rows()} == {(2, 1, 7)}


@pytest.mark.long
def test_a_run_that_finds_fewer_cores_than_it_was_promised_says_so(project, binding_slurm):
    campaign(project, "echo 1", 2)
    cpu = str(min(os.sched_getaffinity(0)))
    job = ["sbatch", "-o/dev/null", "-c2", "--wrap"]
    command = shlex.join(["taskset", "-c", cpu, *ORCHESTRATE, "run", project.file.name])
    binding_slurm(*job, command, cwd=project.folder)
    wait_for((project.out / "summary.json").exists)
    assert any("0 of its 1 core to itself" in text for text in project.summary()["warnings"])


@pytest.mark.long(unless="run.mpi")
@pytest.mark.parametrize(
    ("mpi", "command", "keys", "spread"),
    [
        ("openmpi", "mpirun -n 2 ./where 2", {"cores": 2, "gpus": 1}, (2,)),
        ("mpich", "srun ./where 2", {"cores": 2, "gpus": 1}, (2,)),
        ("openmpi", "{{run.mpi}} ./where 2", {"ranks": 3, "nodes": 2, "gpus": 2}, (2, 1)),
    ],
)
def test_in_batch_jobs(project, use_mpi, slurm, mpi, command, keys, spread):
    use_mpi(mpi)
    meet(project, 2)
    cluster = JOBS | {"workers_per_job": 2, "memory": "1GB"}
    finish(slurm.start(campaign(project, command, cluster=cluster, **keys)))
    runs = ranks_of_runs(project)
    assert shapes(runs) == ({spread}, {1})
    assert_none_shared(runs, "gpus")


@pytest.mark.long
@pytest.mark.parametrize(
    ("mpi", "launcher", "end"),
    [
        ("openmpi", "{{run.mpi}}", "timeout"),
        ("mpich", "srun", "timeout"),
        ("mpich", "{{run.mpi}}", "pause"),
        ("mpich", "srun", "unheard pause"),
        ("openmpi", "srun", "controller"),
        ("mpich", "srun", "supervisor"),
        ("openmpi", "{{run.mpi}}", "--tethered"),
    ],
)
def test_no_rank_is_left_on_any_host(project, use_mpi, slurm, mpi, launcher, end):
    """The allocation lives on, so Slurm's own cleaning up does not help."""
    use_mpi(mpi)
    timeout = 15 if end == "timeout" else 600  # the ranks must be up before it
    command = f"{launcher} ./where 600 '{project.folder}/began'"
    campaign(project, command, 1, nodes=2, ranks=4, timeout=timeout)
    job = slurm("sbatch", "--parsable", "-o/dev/null", "-N2", "-c2", "--wrap=sleep 600")
    wait_for(lambda: job in slurm.jobs("R"))
    the_job = set(wait_for(lambda: project.running("sleep 600") and project.processes()))
    project.env |= {"SLURM_JOB_ID": job, "SLURM_JOB_NODELIST": "n[1-2]"}
    controller = slurm.start(project, before=["env", "SLURM_JOB_CPUS_PER_NODE=2(x2)"])
    wait_for(lambda: len(list(project.folder.glob("began.*"))) == 4)
    ranks = named(project, "where")
    assert len(ranks) == 4
    if end == "pause":
        controller.terminate()
    elif end == "unheard pause":  # as when the signal reaches srun before its ranks are there
        launchers = [p for p in named(project, "srun") if "600" in p.cmdline()]
        (srun,) = (p for p in launchers if p.parent() not in launchers)
        srun.suspend()
        controller.terminate()
    elif end == "controller":
        controller.kill()
    elif end != "timeout":
        kill_all(project.running(end))
    wait_for(lambda: not any(map(is_alive, ranks)), 60)
    if end in ("supervisor", "--tethered"):
        controller.terminate()
    finish(controller, {"timeout": 1, "controller": -signal.SIGKILL}.get(end, 75))
    wait_for(lambda: set(project.processes()) <= the_job, 60)


@pytest.mark.long
def test_the_mpi_example_converges_on_two_nodes(project, use_mpi, slurm):
    use_mpi("openmpi")
    require("mpicc")
    shutil.copytree(ROOT / "examples/mpi", project.folder, dirs_exist_ok=True)
    path = f"{Path(sys.executable).parent}:{project.env['PATH']}"
    slurm("sbatch", "--wait", "job.sbatch", cwd=project.folder, env=project.env | {"PATH": path})
    summary = project.summary()
    k, h = np.meshgrid(150 + 80 * MIDPOINTS, 20 + 40 * MIDPOINTS)
    m = np.sqrt(4 * h / (k * 0.005))
    heat = h * np.pi * 0.005 * 80 * np.tanh(m * 0.05) / m
    assert summary["status"] == "converged"
    assert summary["outputs"]["heat"]["estimate"] == pytest.approx(heat.mean(), rel=0.002)
