"""What is on the disk if the power fails, and which receipts may then be believed."""

import errno
import os
from contextlib import closing

import pytest

from orchestrator.simulation import receipts
from orchestrator.simulation.messages import AttemptResult, Outcome
from orchestrator.store import journal
from orchestrator.store.journal import Journal


@pytest.fixture
def on_disk(monkeypatch):
    """A function that gives a path's size when it was last flushed, or None if it never was."""
    sizes, fsync = {}, os.fsync

    def note(descriptor):
        fsync(descriptor)
        found = os.fstat(descriptor)
        sizes[found.st_ino] = found.st_size

    monkeypatch.setattr(os, "fsync", note)
    return lambda path: sizes.get(path.stat().st_ino)


def test_the_journal_says_that_all_is_on_disk_only_when_it_is(tmp_path, on_disk, monkeypatch):
    with closing(Journal(tmp_path)) as made:
        for interval, force, is_flushed in [
            (1e9, False, False),
            (1e9, True, True),
            (0, False, True),
        ]:
            monkeypatch.setattr(journal, "_SYNC_EVERY", interval)
            made.append([{"type": "x"}])
            assert made.sync(force) == is_flushed
            assert (on_disk(made.path) == made.path.stat().st_size) == is_flushed
        monkeypatch.setattr(journal, "_SYNC_EVERY", 1e9)
        made.append([{"type": "x"}])
    assert on_disk(made.path) == made.path.stat().st_size
    assert on_disk(tmp_path) is not None  # or the file's name could be lost


@pytest.mark.parametrize("can_cut_back", [True, False])
def test_a_write_that_fails_half_way_leaves_none_of_its_records(tmp_path, can_cut_back):
    batches, write = [[{"n": 0}], [{"n": 1}, {"n": 2}], [{"n": 3}]], os.write

    def refuse(*_):
        raise OSError(errno.ENOSPC, "no room")

    def fill_the_disk(descriptor, data):
        write(descriptor, data[:-5])
        refuse()

    with closing(Journal(tmp_path)) as made:
        made.append(batches[0])
        with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match="no room"):
            patch.setattr(os, "write", fill_the_disk)
            if not can_cut_back:
                patch.setattr(os, "ftruncate", refuse)
            made.append(batches[1])
        if can_cut_back:
            assert list(Journal(tmp_path).read()) == batches[0]
        made.append(batches[2])
    assert list(Journal(tmp_path).read()) == batches[0] + batches[2]


@pytest.mark.parametrize("interval", [0, 1e9])
def test_no_receipt_is_removed_before_its_runs_are_on_disk(project, on_disk, monkeypatch, interval):
    remove, path, checked = receipts.remove, project.out / "journal.jsonl", []

    def check_and_remove(root, keys):
        safe = path.read_bytes()[: on_disk(path) or 0]
        for key in keys:
            for result in receipts.read(root, key):
                checked.append(result.id)
                assert b'"type":"attempt","id":%d,' % result.id in safe
        remove(root, keys)

    monkeypatch.setattr(journal, "_SYNC_EVERY", interval)
    monkeypatch.setattr(receipts, "remove", check_and_remove)
    project.set(simulation={"command": "echo {{a}}"}, budget={"runs": 3}).run()
    assert sorted(checked) == [0, 1, 2]


@pytest.mark.parametrize(
    ("invocation", "run", "is_taken"),
    [(2, 11, True), (1, 11, False), (2, 5, False), (2, 12, False)],
    ids=["its own", "of an earlier invocation", "already recorded", "of no planned run"],
)
def test_only_a_new_receipt_of_the_last_invocation_is_taken(project, invocation, run, is_taken):
    project.run()
    path = project.out / "journal.jsonl"
    lines = path.read_bytes().splitlines(keepends=True)
    last = next(i for i, line in enumerate(lines) if b'"type":"attempt","id":11,' in line)
    path.write_bytes(b"".join([*lines[:last], lines[0]]))  # Two controllers have been killed.
    receipts.prepare_folder(project.out)
    with receipts.writing(project.out, f"{invocation}-0") as save:
        save([AttemptResult(run, 1, Outcome.DONE, 1.0, 1.0, outputs={"y": 99.0})])
    assert (99 in project.result().runs["y"]) == is_taken
    assert project.calls()[12:] == ([] if is_taken else [11])
    assert sorted(attempt["id"] for attempt in project.attempts("done")) == list(range(12))
