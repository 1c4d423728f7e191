"""Real signals, kills and full disks against real processes."""

import os
import random
import resource
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress

import psutil
import pytest

from tests.local_slurm import free_ports
from tests.support import call, finish, require, wait_for

LOCAL = {"kind": "local", "workers": 2}
KILLS = 100


def assert_as_if_undisturbed(project):
    done = Counter(attempt["id"] for attempt in project.attempts("done"))
    assert set(done.values()) == {1}
    summary, rows = project.summary(), project.rows(without=["seconds"])
    project.pace(0)
    project.out = project.folder / "undisturbed"
    calm = project.set(cluster={"kind": "serial"}).run(out=project.out)
    assert project.rows(without=["seconds"]) == rows
    for key in ("status", "runs", "outputs", "stages"):
        assert summary[key] == calm[key]


def test_sigkill_after_7_of_20_runs_leaves_the_other_13(project):
    model = """
        import os, signal
        def f(a, b, run_id):
            if run_id == 7 and not os.path.exists("killed"):
                open("killed", "w").close()
                os.kill(os.getpid(), signal.SIGKILL)
            print(run_id, file=open("calls", "a"))
            return a
    """
    project.write("model.py", model)
    project.set(design={"initial": 20}, budget={"runs": 20}).cli(code=-signal.SIGKILL)
    assert "controller was killed" in project.cli("status", "campaign.out").stdout
    assert project.run()["runs"]["done"] == 20
    assert project.calls() == list(range(20))


@pytest.mark.long
def test_a_run_that_ends_while_its_controller_dies_is_picked_up(project):
    project.pace(1)
    controller = project.set(cluster=LOCAL, budget={"runs": 2}).start()
    wait_for(lambda: len(project.calls()) == 2)
    controller.send_signal(signal.SIGSTOP)
    wait_for(lambda: sum('"done"' in r.read_text() for r in project.out.glob("receipts/*")) == 2)
    controller.kill()
    finish(controller, -signal.SIGKILL)
    project.assert_no_orphan()
    assert project.run()["runs"]["done"] == len(project.calls()) == 2


@pytest.mark.long(unless="local-15")
@pytest.mark.parametrize(
    ("kind", "number", "code"),
    [
        ("local", signal.SIGTERM, 75),
        ("local", signal.SIGUSR1, 75),
        ("local", signal.SIGUSR2, 75),
        ("local", signal.SIGINT, 130),
        ("serial", signal.SIGINT, 130),
    ],
)
def test_a_signal_pauses_cleanly(project, kind, number, code):
    project.pace(600)
    controller = project.set(cluster={"kind": kind}).start(start_new_session=True)
    wait_for(project.calls)
    os.killpg(controller.pid, number)  # as a terminal does
    assert "Traceback" not in finish(controller, code).stderr
    assert not project.processes()
    summary = project.summary()
    assert (summary["status"], summary["runs"]["failed"]) == ("paused", 0)
    assert summary["core_hours"] > 0


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2])
def test_a_signal_to_every_process_fails_no_run(project, number):
    project.write("solver", "#!/bin/sh\necho 1 >> ../../../../calls\nsleep 600")
    controller = project.set(simulation={"command": "./solver"}, cluster=LOCAL).start()
    wait_for(lambda: len(project.calls()) == 2)
    for process in reversed(project.processes()):  # the youngest first, as Slurm may
        with suppress(psutil.Error):
            process.send_signal(number)
    finish(controller, 75)
    assert not project.attempts("failed")
    project.assert_no_orphan()


@pytest.mark.long
def test_a_live_campaign_is_private_and_has_one_controller(project):
    project.pace(600)
    controller = project.set(cluster=LOCAL).start()
    wait_for(lambda: len(project.calls()) == 2)
    sockets = [c for process in project.processes() for c in process.net_connections()]
    listeners = [c.laddr for c in sockets if c.status == "LISTEN"]
    assert [address.ip for address in listeners] == ["127.0.0.1"] * 3  # the scheduler, 2 workers
    assert all("tls://127.0.0.1" in " ".join(p.cmdline()) for p in project.running("--tethered"))
    assert (project.out / "cluster/keys.pem").stat().st_mode & 0o077 == 0
    assert f"in use by another controller (process {controller.pid}" in project.cli(code=2).stderr
    assert '"status": "running"' in project.cli("status", "campaign.out", "--json").stdout
    controller.terminate()
    finish(controller, 75)
    assert not (project.out / "cluster/keys.pem").exists()


@pytest.mark.long
def test_100_random_kills_change_nothing(project):
    """The local scheduler lives in the controller, so it dies with it."""
    model = """
        import os, time
        def f(a, b, run_id):
            print(run_id, file=open("calls", "a"))
            time.sleep(0.3 if os.path.exists("slowly") else 0)
            return 1 + a + (int(997 * a + 577 * b) % 7) / 7
    """
    project.write("model.py", model)
    slowly = project.write("slowly", "")
    project.set(cluster={"kind": "local", "workers": 4}, budget={"runs": 1500}, estimator="mean")
    rng, kills, recorded, controller = random.Random(1), Counter(), {}, None
    while kills.total() < KILLS:
        if controller is None:
            controller, seen = project.start(), len(project.calls())
            if rng.random() < 0.8:  # the other kills fall into the start-up
                wait_for(lambda seen=seen: len(project.calls()) > seen)
        time.sleep(rng.uniform(0, 0.6))
        assert controller.poll() is None, controller.communicate()
        target = rng.choices(["controller", "--tethered", "supervisor"], [2, 3, 5])[0]
        if target == "controller":
            controller.kill()
            finish(controller, -signal.SIGKILL)
            project.assert_no_orphan()
            controller, calls = None, Counter(project.calls())
            now = {attempt["id"] for attempt in project.attempts("done")}
            assert now >= recorded.keys()
            recorded = {run: calls[run] for run in now} | recorded
            kills[target] += 1
        elif victims := project.running(target):
            with suppress(psutil.NoSuchProcess):
                rng.choice(victims).kill()
                kills[target] += 1
    slowly.unlink()
    finish(controller or project.start())
    project.assert_no_orphan()
    calls = Counter(project.calls())
    assert recorded
    assert all(calls[run] == count for run, count in recorded.items())
    assert min(kills.values()) > 5
    assert_as_if_undisturbed(project)


@pytest.mark.long
def test_a_killed_scheduler_fails_the_campaign_and_loses_nothing(project):
    (port,) = free_ports(1)
    address, private = (
        f"tcp://127.0.0.1:{port}",
        ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"],
    )

    def dask(role, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *private]
        return subprocess.Popen(command, stderr=subprocess.DEVNULL)

    scheduler = dask("scheduler", f"--port={port}", "--no-dashboard")
    worker = dask("worker", address, "--nthreads=2", "--no-nanny", "--no-dashboard")
    project.pace(0.1)
    project.set(cluster={"kind": "scheduler", "address": address}, budget={"runs": 60})
    controller = project.start()
    wait_for(lambda: len(project.calls()) > 15)
    scheduler.kill()
    assert "scheduler is gone" in finish(controller, 1).stdout
    scheduler.wait(), worker.wait(60)
    project.assert_no_orphan()
    project.set(cluster=LOCAL).run()
    assert_as_if_undisturbed(project)


@pytest.mark.long
def test_a_journal_that_cannot_grow_pauses_the_campaign(project):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))

    project.set(budget={"runs": 100}).run(out=project.folder / "compiled")
    done = project.cli(code=75, preexec_fn=limit)
    assert "make room" in done.stdout
    assert 0 < len(project.attempts("done")) < 100
    project.run()
    assert_as_if_undisturbed(project)


@pytest.mark.long
def test_a_full_disk_fails_no_run(project):
    require("mounting")
    project.out.mkdir()
    call("mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", project.out)
    disk = project.out
    try:
        project.write("solver", "#!/bin/sh\nhead -c 200000 /dev/zero > field && echo $1")
        project.set(simulation={"command": "./solver {{a}}"}, cluster=LOCAL, budget={"runs": 40})
        for _ in range(2):
            assert "Traceback" not in project.cli(code=75).stderr
        assert 0 < len(project.attempts("done")) < 40
        subprocess.run(["mount", "-o", "remount,size=64m", disk], check=True)
        project.cli()
        assert not project.attempts("failed")
        assert_as_if_undisturbed(project)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.long
def test_the_wall_time_cuts_a_run_off_and_the_mended_model_goes_on(project):
    project.pace(600)
    project.set(stop={"rtol": 0.01}, budget={"walltime": "12s"}, cluster={"workers": 1})
    assert project.run()["status"] == "paused"
    assert len(project.calls()) == len(project.attempts("interrupted")) == 1
    project.pace(0)
    project.set(budget={"walltime": "12s", "runs": 12}, cluster={"kind": "serial"})
    assert project.run()["runs"]["done"] == 12


@pytest.mark.long
def test_a_run_that_cannot_finish_is_not_started(project):
    project.pace(4)
    project.set(stop={"rtol": 0.01}, budget={"runs": 1}).run()
    assert project.set(budget={"walltime": "5s"}).run()["status"] == "paused"
    assert len(project.calls()) == 1


@pytest.mark.long
def test_core_hours_end_even_a_run_of_unknown_length(project):
    project.pace(600)
    project.set(stop={"rtol": 0.01}, budget={"core_hours": 3 / 3600}, cluster=LOCAL)
    summary = project.run()
    assert summary["status"] == "budget_exhausted"
    assert summary["core_hours"] > 0
    assert not project.processes()


@pytest.mark.long
def test_runs_made_ahead_are_counted_and_kept(project):
    model = """
        import os, time
        def f(a, b, run_id):
            print(run_id, file=open("calls", "a"))
            while run_id == 39 and "45" not in open("calls").read().split():
                time.sleep(0.01)
            time.sleep(0.06)
            return 1 + a + (int(997 * a + 577 * b) % 7) / 7
    """
    project.write("model.py", model)
    project.set(design={"initial": 40}, stop={"rtol": 0.5}, budget={}, cluster=LOCAL)
    summary = project.run()
    y = [float(row["y"]) for row in project.rows()]
    assert [stage["size"] for stage in summary["stages"]] == [40]
    assert summary["runs"]["done"] == len(y) == 40 + summary["runs_ahead"] > 44
    assert summary["outputs"]["y"]["mean"] == pytest.approx(sum(y[:40]) / 40)
    kept = {int(row["id"]) for row in project.rows()}
    project.set(stop={"rtol": 1e-6}, budget={"runs": 100}, cluster={"kind": "serial"}).run()
    assert all(project.calls().count(run) == 1 for run in kept)


@pytest.mark.long
def test_a_hung_run_is_mentioned(project):
    project.write(
        "model.py", "import time\ndef f(a, b, run_id): return time.sleep(600 * (run_id == 1)) or a"
    )
    controller = project.set(cluster=LOCAL).start()
    assert any("set simulation.timeout" in line for line in controller.stderr)
    time.sleep(1)
    controller.terminate()
    assert "cut off: 1." in finish(controller, 75).stderr


@pytest.mark.long
def test_files_of_the_user_s_in_the_cluster_s_folder_stay(project):
    project.set(budget={"runs": 2}).run()
    names = ("keys.pem", "environment.sh", "jobs.json", "job.sh")
    theirs = [project.write(f"campaign.out/cluster/{name}", "mine") for name in names]
    assert project.set(budget={"runs": 4}, cluster=LOCAL).run()["runs"]["done"] == 4
    assert [file.read_text() for file in theirs] == ["mine"] * 4


@pytest.mark.long
def test_a_supervisor_that_is_stuck_in_a_regex_ends_with_its_controller(project):
    project.write("solver", f"#!/bin/sh\necho {'1' * 80}\necho 1 >> ../../../../calls")
    outputs = {"y": {"regex": r"(?:[\d.]+ ?)+total (\S+)"}}
    controller = project.set(simulation={"command": "./solver", "outputs": outputs}).start()
    wait_for(project.calls)
    (supervisor,) = wait_for(
        lambda: [p for p in project.running("supervisor") if p.children() == []]
    )
    spent = supervisor.cpu_times().user
    wait_for(lambda: supervisor.cpu_times().user > spent + 0.1)
    controller.kill()
    finish(controller, -signal.SIGKILL)
    project.assert_no_orphan()
