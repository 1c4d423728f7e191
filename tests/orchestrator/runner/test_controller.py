"""The loop when planning or estimating is slow or raises, or time is short, with real workers."""

import json
import subprocess
import sys

import pytest

from orchestrator.runner import controller, planning
from tests.support import finish, wait_for

LOCAL = {"kind": "local", "workers": 2}


def hook(monkeypatch, module, name, before):
    """Call `before` with the number of the call, ahead of each call of the function."""
    real, calls = getattr(module, name), []

    def hooked(*arguments):
        calls.append(arguments)
        before(len(calls))
        return real(*arguments)

    monkeypatch.setattr(module, name, hooked)


@pytest.mark.long
def test_results_are_recorded_while_planning_and_estimating_are_under_way(project, monkeypatch):
    def done(count):
        wait_for(lambda: len(project.attempts("done")) >= count)

    project.pace(0.1)
    project.set(cluster=LOCAL, budget={"runs": 24})
    with monkeypatch.context() as patch:
        hook(patch, planning, "grow", lambda call: call == 2 and done(12))
        hook(patch, controller, "assess", lambda call: call == 1 and done(24))
        held_up = project.run()
    calm = project.set(cluster={"kind": "serial"}).run(out=project.folder / "calm")
    assert held_up["status"] == "finished"
    assert (held_up["outputs"], held_up["stages"]) == (calm["outputs"], calm["stages"])


@pytest.mark.long(unless="Estimating")
@pytest.mark.parametrize(
    ("module", "name", "doing", "error"),
    [
        (planning, "grow", "Planning", MemoryError("no room")),
        (controller, "assess", "Estimating", OSError(28, "no room")),
    ],
)
def test_an_error_in_the_background_loses_no_run(project, monkeypatch, module, name, doing, error):
    def fail(call):
        if call >= 2:
            raise error

    project.pace(0.3)
    project.set(cluster=LOCAL, budget={"runs": 30})
    with monkeypatch.context() as patch:
        hook(patch, module, name, fail)
        summary = project.run()
    assert summary["status"] == "failed"
    assert f"{doing} failed ({type(error).__name__}" in summary["reason"]
    assert 0 < len(project.calls()) == len(project.rows()) == summary["runs"]["done"]
    assert project.summary()["status"] == "failed"
    assert (project.out / "report.html").exists()
    assert project.run()["status"] == "finished"
    assert sorted(project.calls()) == list(range(30))


@pytest.mark.long
@pytest.mark.parametrize("budget", [{"walltime": "12s"}, {"core_hours": 5 / 3600}])
def test_a_first_stage_that_cannot_fit_ends_in_an_interval(project, budget):
    project.pace(0.5)
    summary = project.set(design={"initial": 200}, budget=budget).run()
    low, high = summary["outputs"]["y"]["interval"]
    assert summary["status"] == "finished"
    assert low < 1.5 + 3 / 7 < high
    assert summary["stages"][0]["size"] == summary["runs"]["done"] < 200
    shown = json.loads(project.cli("status", "campaign.out", "--json").stdout)
    assert shown["outputs"] == summary["outputs"]


@pytest.mark.long
def test_a_signal_that_outlasts_a_wait_for_results_does_not_hold_up_a_pause(project):
    """On a busy machine, any signal may be handled only after the wait should have ended."""
    project.pace(60)
    script = """if True:
        import os, signal, time
        import orchestrator

        ticks = []
        def tick(*_):
            if os.path.exists("calls"):
                time.sleep(0.06)
                ticks.append(1)
                if len(ticks) == 10:
                    signal.setitimer(signal.ITIMER_REAL, 0)
                    os.kill(os.getpid(), signal.SIGTERM)

        signal.signal(signal.SIGALRM, tick)
        signal.setitimer(signal.ITIMER_REAL, 0.1, 0.1)
        orchestrator.run("campaign.yaml")
    """
    finish(subprocess.Popen([sys.executable, "-c", script], cwd=project.set(cluster=LOCAL).folder))
    assert (project.summary()["status"], project.summary()["runs"]["done"]) == ("paused", 0)
