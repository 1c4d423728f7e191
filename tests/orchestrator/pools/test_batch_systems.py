"""Workers as batch jobs, under a real Slurm."""

import json
import os
import shutil
import signal
import time

import pytest

from tests.local_slurm import WHERE
from tests.support import finish, wait_for

JOBS = {"kind": "slurm", "workers": 2, "walltime": "10m"}
HELD = JOBS | {"directives": ["--hold"]}


@pytest.fixture(autouse=True)
def model(project):
    project.write("model.py", WHERE.replace("PAUSE", "0.1"))


def sbatch_is(project, lines):
    """A site's wrapper, in which SBATCH stands for the real command."""
    script = "#!/bin/sh\n" + lines.replace("SBATCH", f'{shutil.which("sbatch")} "$@"')
    project.env["PATH"] = f"{project.write('bin/sbatch', script).parent}:{os.environ['PATH']}"


def recorded_jobs(project):
    ledger = project.out / "cluster/jobs.json"
    return json.loads(ledger.read_text())["ids"] if ledger.exists() else []


@pytest.mark.long
def test_a_lost_job_is_replaced_and_none_is_left(project, slurm):
    hold = project.write("hold", "")
    controller = slurm.start(project.set(cluster=JOBS, budget={"runs": 30}))
    wait_for(lambda: len(project.calls()) == 2)
    first = slurm.jobs()
    slurm("scancel", *first)
    wait_for(lambda: len(project.calls()) == 4)
    hold.unlink()
    finish(controller)
    assert (project.summary()["runs"]["done"], project.summary()["runs"]["failed"]) == (30, 0)
    assert {str(int(float(row["job"]))) for row in project.rows()}.isdisjoint(first)
    assert not slurm.jobs("PD", "R")
    project.assert_no_orphan()


@pytest.mark.long
def test_a_job_near_its_end_gets_no_run_and_is_replaced(project, slurm):
    project.write("model.py", WHERE.replace("PAUSE", "2"))
    # The runs outlast one job, which still has room for some after a slow start.
    project.set(cluster=JOBS | {"workers": 1, "walltime": "30s"}, budget={"runs": 14})
    finish(slurm.start(project))
    assert len({row["job"] for row in project.rows()}) > 1
    assert project.calls() == list(range(14))


@pytest.mark.long
def test_queued_jobs_are_cancelled_at_a_pause_and_after_a_kill_but_not_by_a_copy(project, slurm):
    controller = slurm.start(project.set(cluster=HELD))
    wait_for(lambda: len(recorded_jobs(project)) == 2)
    first = set(slurm.jobs())
    assert first == set(recorded_jobs(project))
    # A slow sbatch is waited for first.
    wait_for(lambda: "waiting for slurm to start job" in controller.stderr.readline())
    controller.send_signal(signal.SIGSTOP)  # or a draft of a file could vanish under the copy
    shutil.copytree(project.out, project.folder / "copy")
    controller.send_signal(signal.SIGCONT)
    copy = slurm.start(project, "run", "campaign.yaml", "--out", "copy")
    wait_for(lambda: len(set(slurm.jobs()) - first) == 2)
    copy.terminate()
    finish(copy, 75)
    assert set(slurm.jobs()) == first
    controller.kill()
    finish(controller, -signal.SIGKILL)
    controller = slurm.start(project)
    wait_for(lambda: len(set(slurm.jobs()) - first) == 2)
    assert first.isdisjoint(slurm.jobs())
    controller.send_signal(signal.SIGINT)
    finish(controller, 130)
    assert not slurm.jobs()


@pytest.mark.long
def test_jobs_that_the_user_has_named_are_cancelled_after_a_kill_too(project, slurm):
    namesake = slurm("sbatch", "--parsable", "--hold", "-Jmine", "--wrap=true")
    controller = slurm.start(project.set(cluster=JOBS | {"directives": ["--hold", "-J mine"]}))
    wait_for(lambda: len(recorded_jobs(project)) == 2)
    controller.kill()
    finish(controller, -signal.SIGKILL)
    finish(slurm.start(project.set(cluster={"kind": "serial"})))
    assert slurm.jobs() == [namesake]


@pytest.mark.long
def test_the_first_release_s_jobs_are_cancelled_only_if_they_are_ours(project, slurm):
    ours, theirs = (
        slurm("sbatch", "--parsable", "--hold", "-J", name, "--wrap=true")
        for name in ("orchestrate", "thesis")
    )
    folder = project.out / "cluster"
    folder.mkdir(parents=True)
    (folder / "jobs.json").write_text(json.dumps({"cancel": "scancel", "ids": [ours, theirs]}))
    (folder / "job.sh").write_text(f"exec >>'{folder}/logs/worker-1.log' 2>&1")
    finish(slurm.start(project))
    assert slurm.jobs() == [theirs]


@pytest.mark.long
def test_a_refused_job_says_why(project, slurm):
    stdout = finish(slurm.start(project.set(cluster=JOBS | {"queue": "nowhere"})), 1).stdout
    assert "invalid partition" in " ".join(stdout.split())


@pytest.mark.long
def test_a_limit_on_queued_jobs_leaves_the_accepted_ones_at_work(project, slurm):
    sbatch_is(project, "mkdir taken && exec SBATCH\necho QOSMaxSubmitJobPerUserLimit >&2; exit 1")
    finish(slurm.start(project.set(cluster=JOBS)))
    assert len({row["job"] for row in project.rows()}) == 1


@pytest.mark.long
def test_a_site_s_quirks_cancel_no_healthy_job_and_none_of_another(project, slurm):
    """A banner with numbers, a hidden partition, and variables that filter or withhold."""
    other = slurm("sbatch", "--parsable", "--hold", "--wrap=true")
    sbatch_is(
        project, f"echo Welcome to Stampede{other}\necho {other}\nSBATCH\necho 3 checks passed"
    )
    project.env |= {"SQUEUE_PARTITION": "other", "SCANCEL_PARTITION": "other"}
    project.env |= {"SBATCH_EXPORT": "NONE", "FACTOR": "7"}
    cluster = JOBS | {"queue": "hidden", "directives": ["--begin=now+8"]}
    finish(slurm.start(project.set(cluster=cluster)))
    everything = slurm("squeue", "--all", "-h", "--states=all", "-phidden", "-o%A").split()
    assert len(everything) == 2
    assert slurm.jobs("PD", "R") == [other]
    assert {float(row["factor"]) for row in project.rows()} == {7}


@pytest.mark.long
@pytest.mark.parametrize("answer", ["DELAY; SBATCH", "SBATCH >/dev/null; DELAY; exit 1"])
def test_a_late_or_lost_answer_leaves_no_job(project, slurm, answer):
    delay = "touch asked; until [ -e stopped ]; do sleep 0.1; done; sleep 5"
    sbatch_is(project, answer.replace("DELAY", delay))
    controller = slurm.start(project.set(cluster=HELD))
    wait_for((project.folder / "asked").exists)
    controller.terminate()
    project.write("stopped", "")
    finish(controller, 75)
    assert not slurm.jobs()
    assert len(slurm("squeue", "-h", "--states=CA", "-o%o").split(str(project.out))) == 2


@pytest.mark.long
def test_a_slow_sbatch_holds_up_no_run(project, slurm):
    sbatch_is(project, "mkdir first || while [ ! -e answer ]; do sleep 0.1; done\nSBATCH")
    controller = slurm.start(project.set(cluster=JOBS))
    wait_for(lambda: len(project.attempts("done")) == 12)
    project.write("answer", "")
    finish(controller)
    assert not slurm.jobs("PD", "R")


@pytest.mark.long
@pytest.mark.parametrize(("option", "workers"), [("-Sn", 4), ("-n", 2)])
def test_a_low_limit_on_open_files_is_raised_or_else_respected(project, slurm, option, workers):
    hold = project.write("hold", "")
    project.set(cluster=JOBS | {"workers": 4})
    controller = slurm.start(project, before=["sh", "-c", f'ulimit {option} 48; exec "$@"', "-"])
    wait_for(lambda: len(project.calls()) == workers)
    hold.unlink()
    stderr = finish(controller).stderr
    assert "Traceback" not in stderr
    assert ("ulimit -Hn" in " ".join(stderr.split())) == (option == "-n")


@pytest.mark.long
def test_dask_s_own_configuration_does_not_beat_the_campaign_s(project, slurm):
    text = """
        distributed: {scheduler: {idle-timeout: 1s}}
        jobqueue: {slurm: {job-cpu: 1, job-mem: 10M}}
    """
    project.env["DASK_CONFIG"] = str(project.write("dask/jobqueue.yaml", text).parent)
    controller = slurm.start(project.set(cluster=HELD | {"workers_per_job": 2, "memory": "2GB"}))
    (job,) = wait_for(slurm.jobs)
    assert slurm("squeue", "-h", "-o%C %m") == "2 2G"
    time.sleep(3)
    slurm("scontrol", "release", job)
    finish(controller)


@pytest.mark.long
def test_jobs_move_off_a_node_that_lacks_the_folder(project, slurm):
    # Otherwise a job could go to n2 by chance, while n1 still clears up after the last one.
    other = slurm("sbatch", "--parsable", "-o/dev/null", "-wn2", "--exclusive", "--wrap=sleep 600")
    wait_for(lambda: other in slurm.jobs("R"))
    with slurm.hiding("n1", project.folder):
        controller = slurm.start(project.set(cluster=JOBS | {"workers": 1}))
        wait_for(lambda: any("left out" in n["text"] for n in project.records("notice")))
        slurm("scancel", other)
        stderr = finish(controller).stderr
    assert "Node n1 is left out" in stderr
    assert {float(row["node"]) for row in project.rows()} == {2}
