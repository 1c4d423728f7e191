"""Runs that outlast their allocation: restarts, allocations that get nowhere, and suspension."""

import json
import os
import shutil
import time
from contextlib import suppress

import psutil
import pytest
import yaml

from orchestrator import InputError
from orchestrator.runner.interruptions import Interruptions
from orchestrator.simulation.checkpoints import first_step_that_saves
from orchestrator.simulation.messages import AttemptResult, Outcome, Restart
from orchestrator.store.folder import read_state
from tests.local_slurm import WHERE, job_output, kill_all, named
from tests.support import ROOT, Project, finish, require, wait_for

# It adds up its steps, and waits half-way for as long as the file `hold` exists.
SOLVER = """
    import json, os, signal, socket, sys, time
    home, rank = os.path.dirname(__file__), os.environ.get("SLURM_PROCID", "0")
    going_on, asked = sys.argv[1] == "continue", []
    state = json.load(open(f"state.{rank}")) if going_on else {"a": float(sys.argv[1]), "sum": 0}
    signal.signal(signal.SIGNAL, lambda *_: asked.append(1))
    state["sum"] += 0 if going_on else state["a"]
    print(1, file=open(f"{home}/calls", "a"))
    while os.path.exists(f"{home}/hold") and not asked:
        time.sleep(0.02)
    if asked:
        open(f"{home}/saving", "w")
        time.sleep(SAVING)
        state |= {"host": socket.gethostname(), "signals": len(asked)}
        json.dump(state, open(f"state.{rank}", "w"))
        print(-1)
    elif rank == "0":
        print(state["sum"] + 1)
"""


def restartable(project, launcher="", name="USR1", saving=0, cluster=None, runs=1, **keys):
    source = SOLVER.replace("SIGNAL", f"SIG{name}").replace("SAVING", str(saving))
    solver = project.write("solver.py", source)
    # The script must neither swallow the signal nor go on to its next line.
    project.write("run.sh", f"#!/bin/sh\n{launcher} python '{solver}' $1\ntouch finished\n")
    restart = {"command": "./run.sh continue", "signal": name, "grace": 20}
    simulation = {"command": "./run.sh {{a}}", "restart": restart, **keys}
    project.set(simulation=simulation, budget={"runs": runs}, cluster=cluster or {"kind": "serial"})
    return project.write("hold", "")


def pause_after_a_start(project):
    before = len(project.calls())
    controller = project.start()
    wait_for(lambda: len(project.calls()) == before + 1)
    controller.terminate()
    return finish(controller, 75)


def folders(project):
    return sorted(project.out.glob("runs/*/*"))


def assert_right(project):
    assert not project.attempts("failed")
    assert [float(row["y"]) for row in project.rows()] == [
        float(row["a"]) + 1 for row in project.rows()
    ]


@pytest.mark.long(unless="USR1")
@pytest.mark.parametrize(("cluster", "name"), [(None, "USR1"), ({"workers": 1}, "TERM")])
def test_a_run_saves_goes_on_in_its_folder_and_is_charged_once(project, cluster, name):
    hold = restartable(project, name=name, saving=1.5, cluster=cluster)
    pause_after_a_start(project)
    pause_after_a_start(project)
    (folder,) = folders(project)
    assert not (folder / "finished").exists()
    hold.unlink()
    summary = project.run()
    assert_right(project)
    assert folders(project) == [folder] and (folder / "finished").exists()
    *cut, last = project.records("attempt")
    assert [attempt["seconds"] > 1.5 for attempt in cut] == [True, True]
    assert last["earlier_seconds"] == pytest.approx(sum(attempt["seconds"] for attempt in cut))
    whole = last["earlier_seconds"] + last["seconds"]
    assert 3600 * summary["core_hours"] == pytest.approx(whole)
    assert read_state(project.out).campaign.times.mean == pytest.approx(whole, abs=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("victim", ["-m orchestrator run", "--tethered"])
def test_a_run_whose_controller_or_worker_is_killed_saves_before_it_goes_on(project, victim):
    hold = restartable(project, saving=3, cluster={"workers": 1})
    controller = project.start()
    wait_for(project.calls)
    wait_for(lambda: any(receipt.read_text() for receipt in project.out.glob("receipts/*")))
    kill_all(project.running(victim))
    wait_for((project.folder / "saving").exists)
    hold.unlink()
    if victim == "--tethered":
        finish(controller)
    else:
        controller.wait()
        project.run()
    assert_right(project)
    assert len(folders(project)) == 1


@pytest.mark.long
def test_the_timeout_covers_the_whole_run(project):
    restartable(project, saving=2)
    pause_after_a_start(project)
    simulation = project.settings["simulation"] | {"timeout": 2}
    project.set(simulation=simulation).run()
    (failed,) = project.attempts("failed")
    assert failed["timed_out"] and failed["earlier_seconds"] > 2


@pytest.mark.long
@pytest.mark.parametrize("harm", ["damaged", "removed", "empty", "edited"])
def test_a_checkpoint_that_cannot_be_used_starts_the_run_afresh(project, harm):
    hold = restartable(project)
    pause_after_a_start(project)
    (folder,) = folders(project)
    if harm == "damaged":
        (folder / "state.0").write_text('{"a": 0.')
    elif harm == "empty":
        (folder / "state.0").unlink()
    elif harm == "removed":
        shutil.rmtree(folder)
    else:
        project.write("run.sh", (project.folder / "run.sh").read_text() + "touch more\n")
    hold.unlink()
    summary = project.run()
    assert_right(project)
    (done,) = project.attempts("done")
    assert "earlier_seconds" not in done and project.out / done["folder"] != folder
    assert any("starts afresh" in text for text in summary["warnings"]) == (harm == "damaged")


@pytest.mark.long
def test_a_run_that_is_cut_off_before_its_solver_begins_again(project):
    hold = project.write("hold", "")
    wait = f"echo 1 >>'{project.folder}/calls'\nwhile [ -e '{hold}' ]; do sleep 0.02; done"
    project.write("prepare", f"#!/bin/sh\nsleep 0.1; echo 1 >field\n{wait}\necho 2 >field\n")
    simulation = {"steps": ["./prepare", "cat field"], "restart": {"command": "cat field"}}
    pause_after_a_start(project.set(simulation=simulation, budget={"runs": 1}))
    hold.unlink()
    assert project.result().runs["y"] == 2


@pytest.mark.parametrize(
    ("steps", "restart", "position"),
    [
        ("mesh; solve in; post", "solve in --continue", 1),
        ("python mesh; python solve; python post", "python solve --continue; python post", 1),
        ("python mesh; python solve; python post", "python go-on; python post", 1),
        ("python mesh; fill; solve", "python go-on", 2),
        ("solve", "edit; go-on", 0),
    ],
)
def test_which_step_a_restart_goes_on_with(steps, restart, position):
    steps, restart = ([step.split() for step in text.split(";")] for text in (steps, restart))
    assert first_step_that_saves(steps, Restart(restart, 15, 1)) == position


@pytest.mark.long
def test_a_restart_that_prints_no_new_result_is_not_believed_in_silence(project):
    restartable(project)
    pause_after_a_start(project)
    restart = {"command": "echo cannot read the checkpoint"}
    outputs = {"y": {"regex": r"^(-?[\d.]+)$"}}
    project.set(
        simulation=project.settings["simulation"] | {"restart": restart, "outputs": outputs}
    )
    assert any("when the run was cut off" in text for text in project.run()["warnings"])


@pytest.mark.long
def test_a_run_that_never_goes_on_fails_in_the_end(project):
    restartable(project)
    simulation = project.settings["simulation"]
    project.set(simulation=simulation | {"restart": simulation["restart"] | {"command": "false"}})
    for _ in range(3):
        pause_after_a_start(project)
    assert project.run()["runs"]["failed"] == 1


@pytest.mark.parametrize(
    ("restart", "message"),
    [
        ({"signal": "USR1"}, "either 'command' or 'steps'"),
        ({"command": "true", "signal": "KILL"}, "no signal to save at"),
        ({"command": "no-such-solver"}, "restart.command: 'no-such-solver' is not on the PATH"),
        ({"steps": ["echo {{c}}"]}, "restart.steps"),
    ],
)
def test_a_faulty_restart_is_bad_input(project, restart, message):
    with pytest.raises(InputError, match=message):
        project.set(simulation={"command": "echo 1", "restart": restart}).run()


@pytest.mark.long
def test_every_rank_on_every_host_is_signalled_once(project, slurm):
    hold = restartable(project, "srun", "TERM", saving=1.5, nodes=2, ranks=4)
    project.set(cluster={})
    job = slurm.submit(project, "-N2 -c2")
    wait_for(lambda: len(project.calls()) == 4)
    (controller,) = project.running("-m orchestrator run")
    controller.terminate()
    job_output(project, code=75)
    states = [json.loads(file.read_text()) for file in folders(project)[0].glob("state.*")]
    assert sorted((s["host"], s["signals"]) for s in states) == 2 * [("n1", 1)] + 2 * [("n2", 1)]
    hold.unlink()
    wait_for(lambda: job not in slurm.jobs())
    slurm.submit(project, "-N2 -c2")
    job_output(project)
    assert_right(project)
    assert len(folders(project)) == 1


@pytest.mark.long
def test_a_run_goes_on_from_one_batch_job_to_the_next(project, slurm):
    cluster = {"kind": "slurm", "walltime": "45s", "workers": 1}
    hold = restartable(project, name="TERM", saving=1.5, cluster=cluster)
    controller = slurm.start(project)
    wait_for(project.calls)
    slurm("scancel", *slurm.jobs())  # The first job is taken away.
    wait_for(lambda: len(project.calls()) == 2)
    wait_for(lambda: len(project.calls()) == 3)  # The second comes to its end.
    hold.unlink()
    finish(controller)
    assert_right(project)
    assert len(folders(project)) == 1


@pytest.mark.long
def test_the_restart_example_gives_the_same_through_a_requeue_as_unbroken(tmp_path, slurm):
    require("blockMesh", "icoFoam")
    project = Project(tmp_path / "plain")  # OpenFOAM takes no path with a space.
    shutil.copytree(ROOT / "examples/restart", project.folder, dirs_exist_ok=True)
    few = {"stop": {}, "budget": {"runs": 1}}
    project.file.write_text(yaml.safe_dump(yaml.safe_load(project.file.read_text()) | few))
    job = slurm("sbatch", "--parsable", "-t10", "job.sbatch", cwd=project.folder, env=project.env)

    def has_begun():
        return any(
            "\nTime = " in log.read_text() for log in project.out.glob("runs/*/*/stdout.log")
        )

    wait_for(has_begun)
    named(project, "icoFoam")[0].suspend()  # Slurm wakes it, so it is sure to be cut off.
    slurm("scontrol", "requeue", job)
    project.cli("run", "campaign.yaml", "--out", "unbroken")
    wait_for(lambda: time.sleep(0.5) or not slurm.jobs(), 300)
    assert [stop["status"] for stop in project.records("stop")] == ["paused", "finished"]
    (folder,) = folders(project)
    assert len(list(folder.glob("0.*/U"))) == 1
    broken, project.out = project.rows(without=["seconds"]), project.folder / "unbroken"
    assert broken == project.rows(without=["seconds"])


def in_an_allocation(project, seconds):
    """Of a Slurm that does not answer."""
    project.write("bin/squeue", "#!/bin/sh\nexit 1")
    project.write("bin/scontrol", "#!/bin/sh\nexit 1")
    project.env |= {"SLURM_JOB_ID": "7", "PATH": f"{project.folder}/bin:{os.environ['PATH']}"}
    project.env["SLURM_JOB_END_TIME"] = str(int(time.time() + seconds))


@pytest.mark.long
def test_an_allocation_that_is_shorter_than_a_run_ends_with_an_error(project):
    project.set(simulation={"command": "sleep 600"})
    in_an_allocation(project, 8)
    said = " ".join(project.cli(code=1).stdout.split())
    assert "Nothing could progress in this allocation" in said and "Ask for more time" in said
    project.pace(0)
    assert project.set(simulation={"function": "model.py:f"}).run()["runs"]["done"] == 12


@pytest.mark.long
def test_an_allocation_that_is_cancelled_early_only_pauses(project):
    project.pace(600)
    in_an_allocation(project, 3600)
    pause_after_a_start(project)


@pytest.mark.long
def test_a_grace_that_leaves_no_time_is_named(project):
    restartable(project)
    in_an_allocation(project, 15)
    assert "restart.grace" in project.cli(code=1).stdout


SUSPENSION = 12  # seconds


@pytest.mark.long
def test_a_suspension_counts_towards_no_timeout_and_no_budget(project):
    project.write("model.py", WHERE.replace("PAUSE", "0"))
    hold = project.write("hold", "")
    simulation = {"function": "model.py:f", "timeout": SUSPENSION - 1}
    budget = {"runs": 1, "core_hours": (SUSPENSION - 1) / 3600}
    controller = project.set(simulation=simulation, budget=budget, cluster={"workers": 1}).start()
    wait_for(project.calls)
    everything = project.processes()
    for process in everything:
        with suppress(psutil.NoSuchProcess):
            process.suspend()
    time.sleep(SUSPENSION)
    hold.unlink()
    for process in everything:
        with suppress(psutil.NoSuchProcess):
            process.resume()
    finish(controller)
    assert [attempt["status"] for attempt in project.records("attempt")] == ["done"]
    assert project.records("attempt")[0]["seconds"] < SUSPENSION - 1


@pytest.mark.long
def test_a_batch_job_that_slurm_suspends_keeps_its_run_and_its_time(project, slurm):
    project.write("model.py", WHERE.replace("PAUSE", "0"))
    hold = project.write("hold", "")
    controller = slurm.start(project.set(cluster={"kind": "slurm"}, budget={"runs": 1}))
    wait_for(project.calls)
    began, (job,) = time.monotonic(), slurm.jobs()
    slurm("scontrol", "suspend", job)
    wait_for(lambda: {p.status() for p in project.running("supervisor")} == {"stopped"})
    time.sleep(SUSPENSION)
    hold.unlink()
    slurm("scontrol", "resume", job)
    finish(controller)
    (attempt,) = project.records("attempt")
    assert (
        attempt["status"] == "done"
        and attempt["seconds"] < time.monotonic() - began - SUSPENSION / 2
    )


def test_a_run_that_job_after_job_cuts_off_with_nothing_saved_stops_the_campaign(tmp_path):
    interruptions = Interruptions(tmp_path)
    for saved in (False, False, True, False, False, False):
        assert interruptions.stop is None
        interruptions.note_cut_off(AttemptResult(7, 1, Outcome.INTERRUPTED, 9, 0, saved=saved))
    assert interruptions.stop.status == "failed" and "saved nothing" in interruptions.stop.reason
