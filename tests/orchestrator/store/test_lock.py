import json
import os
import shutil
import subprocess
import threading
import time
from contextlib import closing

import pytest

from orchestrator import InputError
from orchestrator.store import lock
from orchestrator.store.folder import Store
from orchestrator.store.records import SlotCount
from tests.support import ORCHESTRATE, require, wait_for


def test_one_owner_at_a_time_but_a_copy_is_free(tmp_path):
    with closing(Store(tmp_path / "a")):
        with pytest.raises(InputError, match=f"in use .*process {os.getpid()}"):
            Store(tmp_path / "a")
        shutil.copytree(tmp_path / "a", tmp_path / "b")
        Store(tmp_path / "b").close()
    Store(tmp_path / "a").close()


def test_an_owner_on_another_host_is_known_by_its_heartbeat(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE", 1.0)
    monkeypatch.setattr(lock, "HEARTBEAT", 0.1)
    far = {"host": "far", "pid": 1, "age": 0, "job": "77", "inode": tmp_path.stat().st_ino}
    claim = tmp_path / "owner.1"
    claim.write_text(json.dumps(far))
    threading.Timer(0.3, claim.touch).start()
    with pytest.raises(InputError, match="on far, job 77"):
        lock.Lock(tmp_path)
    successor = lock.Lock(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["owner.2"]
    successor.release()


def test_a_far_owner_keeps_a_folder_whose_inode_differs_between_hosts(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.1)
    claim = tmp_path / "owner.1"
    claim.write_text(json.dumps({"host": "far", "pid": 1, "age": 0, "job": None, "inode": -1}))
    threading.Timer(0.3, claim.touch).start()
    with pytest.raises(InputError, match="on far"):
        lock.Lock(tmp_path)


@pytest.fixture
def far_owner(tmp_path, monkeypatch):
    """A function that makes a claim from a host whose clock is off by some seconds."""
    monkeypatch.setattr(lock, "HEARTBEAT", 1.0)
    claim, stop = tmp_path / "owner.1", threading.Event()

    def beat(offset):
        while not stop.wait(0.02):
            os.utime(claim, (time.time() + offset,) * 2)

    def make(offset):
        claim.write_text(json.dumps({"host": "far", "pid": 1, "age": 0, "job": None, "inode": -1}))
        os.utime(claim, (time.time() + offset,) * 2)
        threading.Thread(target=beat, args=[offset], daemon=True).start()

    yield make
    stop.set()


@pytest.mark.parametrize("offset", [-86400, -360, 360])
def test_no_clock_skew_evicts_a_live_owner(tmp_path, far_owner, offset):
    far_owner(offset)
    with pytest.raises(InputError, match="on far"):
        lock.Lock(tmp_path)


def test_an_evicted_owner_does_not_take_a_later_claim_of_its_number_for_its_own(
    tmp_path, monkeypatch
):
    first = lock.Lock(tmp_path)
    (tmp_path / "owner.1").unlink()
    second = lock.Lock(tmp_path)
    monkeypatch.setattr(lock, "HEARTBEAT", 0)
    assert first.lost
    first.release()
    assert not second.lost
    second.release()


def test_a_newcomer_that_takes_another_number_meanwhile_is_seen(tmp_path, monkeypatch):
    """While one controller watches a far owner, that owner ends and a third takes its number."""
    claim, newcomers = tmp_path / "owner.1", []
    claim.write_text(json.dumps({"host": "far", "pid": 1, "age": 0, "job": None}))

    def watch(*_):
        claim.unlink()
        newcomers.append(lock.Lock(tmp_path))
        return False

    monkeypatch.setattr(lock, "_is_alive", watch)
    with pytest.raises(InputError, match="in use by another controller"):
        lock.Lock(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["owner.1"]
    newcomers[0].release()
    assert not claim.exists()


def test_of_two_that_want_the_same_number_the_later_gives_way(tmp_path, monkeypatch):
    far = json.dumps({"host": "far", "pid": 1, "age": 0, "job": None})
    (tmp_path / "owner.1").write_text(far)
    monkeypatch.setattr(lock, "_is_alive", lambda *_: not (tmp_path / "owner.2").write_text(far))
    with pytest.raises(InputError, match="in use by another controller"):
        lock.Lock(tmp_path)
    assert (tmp_path / "owner.2").read_text() == far


@pytest.mark.parametrize("offset", [0, -86400])
def test_a_reader_sees_a_far_owner_whatever_its_clock_says(tmp_path, far_owner, offset):
    far_owner(offset)
    assert lock.owner(tmp_path)["host"] == "far"


def test_a_reader_sees_no_owner_in_a_far_claim_that_has_long_been_silent(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.05)
    claim = tmp_path / "owner.1"
    claim.write_text(json.dumps({"host": "far", "pid": 1, "age": 0, "job": None}))
    assert lock.owner(tmp_path)
    os.utime(claim, (time.time() - 2 * lock.SILENCE,) * 2)
    assert lock.owner(tmp_path) is None


def test_an_owner_keeps_beating_while_it_does_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.02)
    held, claim = lock.Lock(tmp_path), tmp_path / "owner.1"
    for _ in range(2):
        os.utime(claim, (0, 0))
        wait_for(lambda: claim.stat().st_mtime > 0, 10)
    held.release()


def test_a_controller_that_was_replaced_writes_no_more(project, monkeypatch):
    project.run()
    journal = (project.out / "journal.jsonl").read_bytes()
    with closing(Store(project.out)) as first:
        (project.out / "owner.1").unlink()
        with closing(Store(project.out)):
            monkeypatch.setattr(lock, "HEARTBEAT", 0)  # as if the first had been suspended
            with pytest.raises(InputError, match="taken over by another controller"):
                first.record([SlotCount(0.0, 1)])
    assert (project.out / "journal.jsonl").read_bytes() == journal


def test_the_user_s_files_of_similar_names_stay(tmp_path):
    theirs = {"owner.txt": "Ann", "owner.1": "Bo", "owner.2": "", "owner.03": "{}", "owner.4": "[]"}
    for name, text in theirs.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "owner.5").mkdir()
    with closing(Store(tmp_path)), pytest.raises(InputError, match="in use"):
        Store(tmp_path)
    assert {p.name: p.read_text() for p in tmp_path.iterdir() if p.is_file()} == theirs


@pytest.mark.long
def test_a_controller_in_a_container_of_the_same_name_evicts_no_live_one(project):
    require("process namespaces")
    container = ["unshare", "--pid", "--fork", "--mount-proc"]
    with closing(Store(project.out)) as store:
        second = subprocess.run(
            [*container, *ORCHESTRATE, "run", project.file], capture_output=True
        )
        assert (second.returncode, b"in use" in second.stderr) == (2, True)
        store.record([])  # raises if the folder was taken over
