import json
import os
import shutil
import subprocess
import threading
from contextlib import closing

import pytest

from orchestrator import InputError
from orchestrator.store import lock
from orchestrator.store.folder import Store
from tests.support import ORCHESTRATE, require, unavailable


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


def test_a_controller_in_a_container_of_the_same_name_evicts_no_live_one(project):
    require("unshare")
    container = ["unshare", "--pid", "--fork", "--mount-proc"]
    if subprocess.run([*container, "true"], capture_output=True).returncode:
        unavailable("making namespaces needs root")
    with closing(Store(project.out)) as store:
        second = subprocess.run(
            [*container, *ORCHESTRATE, "run", project.file], capture_output=True
        )
        assert (second.returncode, b"in use" in second.stderr) == (2, True)
        store.record([])  # raises if the folder was taken over
