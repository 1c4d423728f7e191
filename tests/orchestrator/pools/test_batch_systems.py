"""Slurm for real. For PBS, SGE and LSF only the scripts and the parsing are checked."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from orchestrator.config.cluster import Cluster
from orchestrator.pools import allocation
from orchestrator.pools.job_script import job_maker
from orchestrator.pools.jobs import live_jobs
from tests.local_slurm import NODES, running_slurm
from tests.support import ORCHESTRATE, ROOT, finish, wait_for

JOBS = {"kind": "slurm", "workers": 2, "interface": "lo", "walltime": "10m"}
WHERE = """
    import os, time
    def f(a, b, run_id):
        print(run_id, file=open("calls", "a"))
        while os.path.exists("hold") and run_id > 3:
            time.sleep(0.05)
        time.sleep(PAUSE)
        return {"job": int(os.environ["SLURM_JOB_ID"]), "node": len(os.environ["SLURMD_NODENAME"])}
"""


@pytest.fixture
def slurm(project):
    with running_slurm() as running:
        project.env |= running.env
        project.write("model.py", WHERE.replace("PAUSE", "0.1"))
        yield running


def test_a_lost_job_is_replaced_and_none_is_left(project, slurm):
    hold = project.write("hold", "")
    controller = project.set(cluster=JOBS, budget={"runs": 30}).start()
    wait_for(lambda: len(project.calls()) == 6)
    first = slurm.jobs()
    slurm("scancel", *first)
    wait_for(lambda: len(project.calls()) == 8)
    hold.unlink()
    finish(controller)
    assert project.summary()["runs"] == {"done": 30, "failed": 0, "imported": 0}
    assert {str(int(float(row["job"]))) for row in project.rows()[4:]}.isdisjoint(first)
    assert not slurm.jobs("PD", "R")
    project.assert_no_orphan()


def test_a_job_near_its_end_gets_no_run_and_is_replaced(project, slurm):
    project.write("model.py", WHERE.replace("PAUSE", "2"))
    project.set(cluster=JOBS | {"workers": 1, "walltime": "16s"}, budget={"runs": 8}).cli()
    assert len({row["job"] for row in project.rows()}) > 1
    assert project.calls() == list(range(8))


def test_queued_jobs_are_cancelled_at_a_pause_and_after_a_kill(project, slurm):
    controller = project.set(cluster=JOBS | {"directives": ["--hold"]}).start()
    wait_for(lambda: len(slurm.jobs()) == 2)
    assert "waiting for slurm to start job" in controller.stderr.readline()
    controller.kill()
    finish(controller, -signal.SIGKILL)
    left = set(slurm.jobs())
    controller = project.start()
    wait_for(lambda: len(set(slurm.jobs()) - left) == 2)
    assert left.isdisjoint(slurm.jobs())
    controller.send_signal(signal.SIGINT)
    finish(controller, 130)
    assert not slurm.jobs()


def test_a_refused_job_says_why(project, slurm):
    stdout = project.set(cluster=JOBS | {"queue": "nowhere"}).cli(code=1).stdout
    assert "invalid partition" in stdout


def test_workers_start_on_every_node_of_an_allocation(project):
    project.write("model.py", WHERE.replace("PAUSE", "0.1"))
    hold = project.write("hold", "")
    command = shlex.join([*ORCHESTRATE, "run", project.set(cluster={}).file.name])
    with running_slurm(private=True) as slurm:
        slurm("sbatch", "-N2", "-c2", "-t5", "-olog", f"--wrap={command}", cwd=project.folder)
        wait_for(lambda: len(project.calls()) == 8)  # 4 are done and 4 slots are held
        hold.unlink()
        wait_for(lambda: not slurm.jobs())
    assert {float(row["node"]) for row in project.rows()} == {len(node) for node in NODES}
    assert project.summary()["runs"]["done"] == 12
    project.assert_no_orphan()


def test_the_requeue_example_pauses_and_goes_on_until_it_converges(project, slurm):
    shutil.copytree(ROOT / "examples/requeue", project.folder, dirs_exist_ok=True)
    path = f"{Path(sys.executable).parent}:{slurm.env['PATH']}"
    slurm("sbatch", "job.sbatch", cwd=project.folder, env={"PATH": path})
    wait_for(lambda: time.sleep(1) or not slurm.jobs(), 400)
    stops = [stop["status"] for stop in project.records("stop")]
    assert set(stops[:-1]) == {"paused"}
    assert stops[-1] == "converged"
    assert "TIME LIMIT" not in (project.folder / "job.log").read_text()
    assert project.summary()["outputs"]["period"]["estimate"] == pytest.approx(2.0537, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        (
            "slurm",
            ["#SBATCH -p short", "#SBATCH -A lab", "#SBATCH --cpus-per-task=8", "-t 01:30:00"],
        ),
        ("pbs", ["#PBS -q short", "#PBS -A lab", "select=1:ncpus=8\n", "-l walltime=01:30:00"]),
        ("sge", ["#$ -q short", "#$ -P lab", "#$ -l h_rt=01:30:00"]),
        ("lsf", ["#BSUB -q short", '#BSUB -P "lab"', "#BSUB -n 8", "#BSUB -W 01:30\n"]),
    ],
)
def test_job_scripts(kind, lines):
    given = {"queue": "short", "account": "lab", "walltime": "90m", "prologue": "module load x"}
    cluster = Cluster.model_validate({"kind": kind, "directives": "-x", **given})
    make_job = job_maker(cluster, 4, "tls://127.0.0.1:1", ["--keys", "/a b/k"], Path("/a b"))
    script = make_job("worker-1", 2).job_script()
    assert all(line in script for line in [*lines, " -x\n", "\nmodule load x\n"])
    assert "mem" not in script.partition("exec")[0]
    worker = shlex.split(script.strip().rpartition("\n")[2])
    assert worker[-4:] == ["--keys", "/a b/k", "--nthreads", "2"]
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


def answering(project, monkeypatch, command, text):
    project.write(f"bin/{command}", f"#!/bin/sh\ncat <<'END'\n{text}\nEND\n")
    monkeypatch.setenv("PATH", f"{project.folder / 'bin'}:{os.environ['PATH']}")


@pytest.mark.parametrize(
    ("kind", "command", "text"),
    [
        (
            "pbs",
            "qstat",
            "Job id Name User Time S Queue\n---\n7.head o me 0 Q q\n8.head o me 1 C q",
        ),
        ("sge", "qstat", "job-ID prior name user state\n---\n  7 0.5 o me qw\n  8 0.5 o me Eqw"),
        ("lsf", "bjobs", "JOBID USER STAT QUEUE\n7 me PEND q\n8 me EXIT q"),
    ],
)
def test_job_lists(project, monkeypatch, kind, command, text):
    answering(project, monkeypatch, command, text)
    assert live_jobs(kind) == {"7"}


def test_the_end_of_a_pbs_allocation(project, monkeypatch):
    text = (
        "Job Id: 7\n    resources_used.walltime = 990:00:00\n    Resource_List.walltime = 992:00:00"
    )
    answering(project, monkeypatch, "qstat", text)
    monkeypatch.setenv("PBS_JOBID", "7.head")
    assert allocation.seconds_left() == pytest.approx(7200, abs=60)


def test_a_limit_on_queued_jobs_leaves_the_accepted_ones_at_work(project, slurm):
    limited = f"""
        #!/bin/sh
        mkdir taken 2>/dev/null && exec {shutil.which("sbatch")} "$@"
        echo QOSMaxSubmitJobPerUserLimit >&2; exit 1
    """
    project.env["PATH"] = f"{project.write('bin/sbatch', limited).parent}:{project.env['PATH']}"
    project.set(cluster=JOBS).cli()
    assert len({row["job"] for row in project.rows()}) == 1
