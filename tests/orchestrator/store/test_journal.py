import json
from contextlib import closing

import pytest

from orchestrator import InputError
from orchestrator.store.folder import read_state
from orchestrator.store.journal import Journal
from orchestrator.store.repair import repair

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


@pytest.mark.parametrize("written_before", [0, 1])
def test_a_second_writer_is_noticed_and_loses_no_record(journal, written_before):
    with closing(Journal(journal.path.parent)) as one, closing(Journal(one.path.parent)) as other:
        list(one.read())
        if written_before:
            one.append(RECORDS[:1])
        list(other.read())
        other.append(RECORDS)
        with pytest.raises(InputError, match="changed by another process"):
            one.append(RECORDS)
    assert len(list(journal.read())) == 6 + written_before


@pytest.mark.parametrize("text", ['{"day": 1}', '{"day": 1}\n'])
def test_a_journal_of_the_user_s_is_not_cut(project, text):
    mine = project.write("journal.jsonl", text)
    with pytest.raises(InputError, match="the file is not one"):
        project.run(out=project.folder)
    assert mine.read_text() == text


def test_a_later_format_is_refused(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        journal.append([{"type": "start", "format": 99}])
    with pytest.raises(InputError, match="Upgrade"):
        read_state(tmp_path)


def test_files_of_the_user_are_not_overwritten(project):
    mine = project.write("results.csv", "mine")
    with pytest.raises(InputError, match="overwritten"):
        project.run(out=project.folder)
    assert mine.read_text() == "mine"


def lines_of(project):
    """Of a campaign of several stages, which has ended."""
    project.set(budget={"runs": 30}).run()
    return (project.out / "journal.jsonl").read_bytes().splitlines(keepends=True)


def position(lines, *words):
    return next(i for i, line in enumerate(lines) if all(word in line for word in words))


def a_flipped_digit(lines):
    i = position(lines, b'"type":"attempt","id":3,')
    return [*lines[:i], lines[i].replace(b'"id":3', b'"id":4'), *lines[i + 1 :]], 29


def a_block_of_zeros(lines):
    i = position(lines, b'"type":"attempt","id":3,')
    return [*lines[:i], bytes(len(lines[i])), *lines[i + 1 :]], 29


def a_second_controller(lines):
    """It drops the stage that has no attempt yet, while the first is making its runs."""
    stage = position(lines, b'"type":"stage"', b'"stage":1')
    run = position(lines, b'"type":"attempt","id":12,')
    return [*lines[:run], lines[0], lines[run], lines[stage], *lines[run + 1 :]], 29


def a_stage_written_twice(lines):
    stage = position(lines, b'"type":"stage"', b'"stage":1')
    return [*lines[: stage + 1], *lines[stage:]], 30


def a_lost_stage(lines):
    stage = position(lines, b'"type":"stage"', b'"stage":1')
    return [*lines[:stage], *lines[stage + 1 :]], 12


@pytest.mark.parametrize(
    "damage",
    [a_flipped_digit, a_block_of_zeros, a_second_controller, a_stage_written_twice, a_lost_stage],
)
def test_a_journal_that_does_not_replay_is_reported_and_its_runs_are_kept(project, damage):
    lines, kept = damage(lines_of(project))
    rows, outputs = project.rows(without=["seconds"]), project.summary()["outputs"]
    (project.out / "journal.jsonl").write_bytes(b"".join(lines))
    for use in (project.run, lambda: read_state(project.out)):
        with pytest.raises(
            InputError, match=r"line \d+: the journal is damaged.*orchestrate repair"
        ):
            use()
    assert repair(project.out).runs == kept
    assert (project.out / "damaged-1.jsonl").read_bytes() == b"".join(lines)
    assert project.run()["outputs"] == outputs
    assert project.rows(without=["seconds"]) == rows
    assert len(project.calls()) == 60 - kept


@pytest.mark.long
def test_no_run_is_kept_whose_id_two_controllers_gave_to_different_points(project):
    lines = lines_of(project)
    project.out = project.folder / "other"
    project.set(seed=4).run(out=project.out)
    others = (project.out / "journal.jsonl").read_bytes().splitlines(keepends=True)
    stage = position(lines, b'"type":"stage"', b'"stage":1')
    theirs = others[position(others, b'"type":"stage"', b'"stage":1') :]
    (project.out / "journal.jsonl").write_bytes(b"".join([*lines[: stage + 1], *theirs]))
    assert "Runs kept: 12." in project.cli("repair", "other").stdout
    assert repair(project.out) is None
