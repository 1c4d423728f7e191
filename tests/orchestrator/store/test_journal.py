import json
import os
import shutil
import threading
from contextlib import closing

import pytest

from orchestrator import InputError
from orchestrator.store import lock
from orchestrator.store.folder import Store, read_state
from orchestrator.store.journal import Journal
from tests.support import ROOT, Project

RECORDS = [{"type": "x", "n": n, "text": "é\n"} for n in range(3)]


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path)) as made:
        made.append(RECORDS)
    return made


def test_a_cut_at_any_byte_of_the_last_record_loses_no_other(journal):
    whole = journal.path.read_bytes()
    for end in range(whole.rindex(b"\n", 0, -1) + 1, len(whole)):
        journal.path.write_bytes(whole[:end])
        with closing(Journal(journal.path.parent)) as again:
            assert list(again.read()) == RECORDS[:2]
            again.append(RECORDS[2:])
        assert journal.path.read_bytes() == whole


def test_every_line_is_json_and_damage_is_reported(journal):
    text = journal.path.read_text()
    assert [json.loads(line)["record"] for line in text.splitlines()] == RECORDS
    journal.path.write_text(text.replace('"n":1', '"n":7'))
    with pytest.raises(InputError, match="line 2: the journal is damaged"):
        list(journal.read())


def test_a_campaign_cut_within_a_run_repeats_only_that_run(project):
    expected = project.run()["outputs"]
    path = project.out / "journal.jsonl"
    whole = path.read_bytes()
    start = whole.rindex(b"\n", 0, whole.rindex(b'"type":"attempt"')) + 1
    for end in range(start, whole.index(b"\n", start) + 1):
        path.write_bytes(whole[:end])
        assert read_state(project.out).campaign.runs.attempts.sum() == 11
    assert project.run()["outputs"] == expected
    assert project.calls() == [*range(12), 11]


def test_a_later_format_is_refused(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        journal.append([{"type": "start", "format": 99}])
    with pytest.raises(InputError, match="Upgrade"):
        read_state(tmp_path)


def test_a_folder_of_format_1_opens_whole_and_goes_on(tmp_path):
    project = Project(tmp_path)
    shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path, dirs_exist_ok=True)
    (tmp_path / "stored").rename(project.out)
    stored, rows = project.summary(), project.rows()
    assert project.run()["runs"] == stored["runs"] == {"done": 19, "failed": 2, "imported": 3}
    assert project.summary()["stages"] == stored["stages"]
    for old, new in zip(rows, project.rows(), strict=True):
        assert float(new.pop("radius")) == pytest.approx(float(old.pop("radius")), rel=1e-12)
        assert new == old
    project.file.write_text(project.file.read_text().replace("runs: 21", "runs: 30"))
    assert project.run()["stages"][-1]["size"] == 33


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


def test_files_of_the_user_are_not_overwritten(project):
    mine = project.write("results.csv", "mine")
    with pytest.raises(InputError, match="overwritten"):
        project.run(out=project.folder)
    assert mine.read_text() == "mine"
