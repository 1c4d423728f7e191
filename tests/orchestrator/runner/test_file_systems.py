"""Faults of the file system interrupt a run, and never fail it or cut its result."""

import errno
import os
import shutil
import subprocess

import pytest

from orchestrator.errors import Failure
from orchestrator.runner import invocation
from orchestrator.simulation import disk, shared_files
from orchestrator.simulation.messages import Program
from tests.support import call, finish, require, wait_for


@pytest.fixture
def small_disk(project):
    """The campaign's folder is a disk of 4 MB. Gives a function that makes room."""
    require("mounting")
    project.out.mkdir()
    call("mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", project.out)
    yield lambda: subprocess.run(["mount", "-o", "remount,size=64m", project.out], check=True)
    subprocess.run(["umount", "--lazy", project.out], check=True)


@pytest.mark.parametrize(
    "lines",
    [
        "printf 4 >y; head -c 9000000 /dev/zero >field 2>/dev/null && printf 2 >>y; exit 0",
        "head -c 9000000 /dev/zero >field || { rm field; exit 1; }; echo 42 >y",
    ],
    ids=["it exits with 0", "it removes its partial file"],
)
def test_a_run_that_met_a_full_disk_is_made_again(project, small_disk, lines):
    project.write("solver", f"#!/bin/sh\n{lines}\n")
    simulation = {"command": "./solver", "outputs": {"y": {"file": "y"}}}
    summary = project.set(simulation=simulation, budget={"runs": 2}).run()
    assert summary["status"] == "paused" and "No space left" in summary["reason"]
    small_disk()
    project.run()
    assert not project.attempts("failed")
    assert [float(row["y"]) for row in project.rows()] == [42, 42]


def test_a_solver_that_always_speaks_of_a_full_disk_is_run_twice_and_then_doubted(project):
    project.write("solver", "#!/bin/sh\necho /dev/shm: No space left on device >&2; echo 1")
    summary = project.set(simulation={"command": "./solver"}, budget={"runs": 1}).run()
    assert [attempt["status"] for attempt in project.records("attempt")] == ["interrupted", "done"]
    assert any("No space left" in text for text in summary["warnings"])


def test_a_full_quota_shows_although_the_disk_has_room(tmp_path, monkeypatch):
    """A quota needs a file system that tests cannot make, so its answer is made up."""

    def refuse(*_):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    monkeypatch.setattr(type(tmp_path), "write_bytes", refuse)
    with pytest.raises(disk.DiskFault, match="quota") as raised:
        disk.check_writing(tmp_path)
    assert raised.value.full


def held(project):
    """A program of two steps, whose first waits for as long as the file `hold` exists."""
    script = (
        f"#!/bin/sh\ncd '{project.folder}'\necho 1 >>calls\nwhile [ -e hold ]; do sleep 0.02; done"
    )
    project.write("wait", script)
    hold = project.write("hold", "")
    project.set(simulation={"steps": ["./wait", "echo {{a}}"]}, budget={"runs": 2})
    controller = project.start()
    wait_for(project.calls)
    return controller, hold


@pytest.mark.long
def test_a_run_whose_folder_is_removed_is_made_again(project):
    controller, hold = held(project)
    shutil.rmtree(project.out / "runs")
    hold.unlink()
    finish(controller)
    assert [attempt["status"] for attempt in project.records("attempt")] == [
        "interrupted",
        "done",
        "done",
    ]


@pytest.mark.long
def test_a_campaign_whose_folder_is_moved_fails_no_run_and_goes_on_there(project):
    controller, hold = held(project)
    before, project.out = project.out, project.out.rename(project.folder / "moved")
    hold.unlink()
    assert "Traceback" not in controller.communicate()[1]
    assert not before.exists()
    assert project.run(out=project.out)["runs"] == {"done": 2, "failed": 0, "imported": 0}


def test_an_error_that_is_not_the_disk_s_does_not_ask_for_room(project, monkeypatch):
    def run(_):
        raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))

    monkeypatch.setattr(invocation.Controller, "run", run)
    reason = project.run()["reason"]
    assert "Too many open files" in reason and "room" not in reason


def test_a_log_of_the_user_s_stays(project):
    project.run()
    mine = project.write("campaign.out/orchestrate.log", "mine")
    project.run()
    assert mine.read_text() == "mine"
    assert "finished" in (project.out / "orchestrate-2.log").read_text()


def test_few_of_many_shared_files_are_looked_at_and_a_write_is_still_found(tmp_path, monkeypatch):
    for number in range(1000):
        (tmp_path / f"{number:04}").touch()
    program, looks, stat = Program((), files={"mesh": tmp_path}), [], os.stat

    def attempt(write=None):
        with shared_files.guarding_shared_files(program):
            if write:
                with (tmp_path / write).open("a") as file:
                    file.write("x")

    attempt()
    with monkeypatch.context() as patch:
        patch.setattr(os, "stat", lambda *a, **k: looks.append(a) or stat(*a, **k))
        attempt()
    assert len(looks) <= 202
    with pytest.raises(Failure, match="0999 was written to"):
        for _ in range(10):
            attempt("0999")
    with pytest.raises(Failure, match="0500 was written to"):
        attempt("0500")
