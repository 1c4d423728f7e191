"""Under a real Grid Engine of one host."""

import os
import sys
import time

import pytest

from tests.local_slurm import WHERE, job_output, job_script, running_grid_engine
from tests.support import finish, wait_for


@pytest.fixture(scope="module")
def shared_site():
    with running_grid_engine() as running:
        yield running


@pytest.fixture
def site(shared_site):
    """A job is listed for a while after its script has ended, and the next test must not see it."""
    yield shared_site
    shared_site("qdel", "-u", "*")
    wait_for(lambda: not shared_site("qstat"))


def submit(site, project, *options):
    script = project.folder.parent / "job.sh"  # qsub takes no name with a space
    job_script(project.set(cluster={})).rename(script)
    return site("qsub", "-terse", "-S", "/bin/bash", "-j", "y", "-o", "/dev/null", *options, script)


@pytest.mark.long(unless="options1")
@pytest.mark.parametrize(("options", "slots"), [([], 1), (["-pe", "smp", "3"], 3)])
def test_a_job_s_slots_are_the_campaign_s_and_its_warning_pauses(project, site, options, slots):
    project.write("model.py", WHERE.replace("PAUSE", "0"))
    project.write("hold", "")
    job = submit(site, project, "-notify", *options)
    wait_for(lambda: len(project.calls()) == slots)
    time.sleep(0.3)
    assert max(record["count"] for record in project.records("slots")) == slots
    site("qdel", job)
    assert "SIGUSR2" in job_output(project, code=75)
    assert project.summary()["status"] == "paused"


@pytest.mark.long
def test_the_campaign_pauses_before_the_job_s_time_limit(project, site):
    project.pace(0.5)
    submit(site, project.set(stop={"rtol": 1e-9}, budget={}), "-l", "h_rt=30")
    assert "Too little wall time" in job_output(project, code=75)


@pytest.mark.long
def test_workers_as_jobs_find_the_solver_and_run_mpi(project, site, use_mpi):
    use_mpi("openmpi")
    project.env["OMPI_MCA_oob_tcp_if_include"] = "lo"  # this host has no other interface
    project.write("bin/solve", f"#!/bin/sh\nmpirun -n $NSLOTS '{project.folder}/where'\n")
    assert str(project.folder) not in os.environ["PATH"]
    cluster = {"kind": "sge", "workers_per_job": 2, "directives": ["-pe smp 4"], "interface": "lo"}
    project.set(simulation={"command": "solve", "cores": 2}, cluster=cluster, budget={"runs": 4})
    finish(site.start(project))
    assert [float(row["y"]) for row in project.rows()] == [2] * 4
    wait_for(lambda: not site("qstat"))


@pytest.mark.long
def test_queued_jobs_are_cancelled_and_no_other(project, site):
    other = site("qsub", "-terse", "-h", "-b", "y", "true")
    controller = site.start(
        project.set(cluster={"kind": "sge", "workers": 2, "directives": ["-h"]})
    )
    wait_for(lambda: site("qstat").count("hqw") == 3)
    controller.terminate()
    finish(controller, 75)
    assert [line.split()[0] for line in site("qstat").splitlines()[2:]] == [other]
    site("qdel", other)


@pytest.mark.long
def test_its_commands_for_other_hosts_are_understood(project, site):
    """With one host, only that they start a worker here and that a host can be avoided."""
    code = """
        import subprocess, sys
        from pathlib import Path
        from orchestrator.schedulers.registry import current_allocation
        allocation = current_allocation()
        echo = [sys.executable, "-c", "import sys; print(input(), sys.argv[1])", "a; b"]
        remote = allocation.scheduler.on_host(allocation.hosts[0], echo, Path())
        subprocess.run(remote.words, input=b"hello\\n")
        print(allocation.scheduler.submit(Path("job.sh"), [], ["sge", "other"], 30).stdout)
    """
    script = project.folder.parent / "remote.py"
    project.write("remote.py", code).rename(script)
    (script.parent / "job.sh").write_text("true\n")
    options = ["-sync", "y", "-b", "y", "-cwd", "-j", "y", "-o", "log", "-pe", "smp", "2"]
    site("qsub", *options, sys.executable, script, cwd=script.parent)
    assert "hello a; b" in (script.parent / "log").read_text()
    wait_for(lambda: len(site("qstat").splitlines()[2:]) == 1)  # the first job may linger
    (row,) = site("qstat").splitlines()[2:]
    assert "hostname=!(sge|other)" in site("qstat", "-j", row.split()[0])
    site("qdel", row.split()[0])
