import json
import os
import shutil
import threading
from contextlib import closing

import pytest

from orchestrator import InputError
from orchestrator.store import lock
from orchestrator.store.folder import Store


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
