"""Each record comes back from the journal as it went in, and replays to the right state."""

from contextlib import closing
from dataclasses import asdict, replace

import numpy as np
import pytest

from orchestrator import InputError
from orchestrator.config.defaults import current_defaults
from orchestrator.config.edits.fingerprint import Fingerprint
from orchestrator.simulation.messages import AttemptResult, Checkpoint, Outcome
from orchestrator.store import records
from orchestrator.store.folder import read_state
from orchestrator.store.journal import Journal
from orchestrator.store.repair import repair
from workflows.notices import Code, Notice
from workflows.sample import Focus
from workflows.scheduling.decisions import Ending
from workflows.scheduling.runs import DONE, FAILED, PENDING

POINTS = np.array([0.1, 0.6, 0.9])
PROGRAM = {"command": "solve {{a}}", "restart": {"command": "solve on"}}
WARNINGS = [Notice(Code.WORKER_LOST, text) for text in "abc"]


def start(model="1", simulation=PROGRAM, high=1, **fields):
    campaign = {
        "parameters": {"a": {"distribution": "uniform", "low": 0, "high": high}},
        "simulation": simulation,
    }
    fingerprint = Fingerprint({"solve": model})
    first = records.Start(0.0, 1, campaign, "", fingerprint, [], None, {}, current_defaults())
    return replace(first, **fields)


def stage(number=0, points=POINTS, **fields):
    inputs = records.Inputs(number, 10 * points, np.array([1, 2**31 - 2, 3]))
    return records.Stage(1.0, points, inputs, **fields)


def done(run, attempt=1, y=1.0, **fields):
    return AttemptResult(run, attempt, Outcome.DONE, 2.0, 5.0, {"y": y}, **fields)


def failed(run, attempt=1, **fields):
    return AttemptResult(run, attempt, Outcome.FAILED, 2.0, 5.0, error="no", **fields)


def cut(run, attempt=1, **fields):
    return AttemptResult(run, attempt, Outcome.INTERRUPTED, 3.0, 5.0, **fields)


def saved(run, attempt=1, **fields):
    return cut(run, attempt, resumable=True, folder=f"runs/{run}", **fields)


def write(folder, history):
    """None stands for a damaged line."""
    (folder / "journal.jsonl").unlink(missing_ok=True)
    with closing(Journal(folder)) as journal:
        journal.append(records.encode(x) if x else {"type": "DAMAGE"} for x in history)
    journal.path.write_bytes(journal.path.read_bytes().replace(b"DAMAGE", b"?"))


@pytest.fixture
def replayed(tmp_path):
    def replay(*history):
        write(tmp_path, history)
        return read_state(tmp_path)

    return replay


@pytest.fixture
def repaired(tmp_path):
    def replay(*history):
        write(tmp_path, history)
        assert repair(tmp_path)
        return read_state(tmp_path).campaign.runs

    return replay


@pytest.mark.parametrize(
    "record",
    [
        start(lasting_warnings=WARNINGS, formats={"a": ".3f"}, reading=2, import_digest="7"),
        stage(excluded=np.array([0.3, 0.7])),
        stage(focus=Focus.LIMITS),
        stage(imported=records.Import([0], [3], True, {"a": [0.1]}, {"y": [None]})),
        stage().inputs,
        done(1, folder="runs/1", earlier_seconds=3.0),
        failed(1, unread=True, final=True),
        records.Retry(),
        records.Reread({0: {"y": 2.0}, 1: "no such column"}),
        records.SlotCount(1.0, 2),
        records.Usage({"runs": 1.5}),
        records.Stopped(9.0, Ending.PAUSED, "why", WARNINGS, {"mesh": "1"}),
    ],
    ids=lambda record: type(record).__name__,
)
def test_a_record_comes_back_as_it_was_written(tmp_path, record):
    write(tmp_path, [record])
    (stored,) = Journal(tmp_path).read()
    found = records.decode(stored)
    assert type(found) is type(record)
    np.testing.assert_equal(asdict(found), asdict(record))


def test_a_run_gets_its_stored_values_its_seed_and_the_next_attempt(replayed):
    state = replayed(start(), stage(), cut(1))
    assert state.next_attempt(0)[:4] == (0, 1, 1, {"a": 1.0})
    assert state.next_attempt(1)[:4] == (1, 2, 2**31 - 2, {"a": 6.0})
    assert type(state.next_attempt(1).seed) is int


def test_a_stage_keeps_its_excluded_points_and_its_focus(replayed):
    first, second = stage(excluded=np.array([0.3])), stage(1, POINTS / 2, focus=Focus.LIMITS)
    runs = replayed(start(), first, second).campaign.runs
    assert runs.design().ravel().tolist() == [*POINTS, 0.3]
    assert runs.focused.tolist() == 3 * [False] + 3 * [True]


def test_invocations_are_counted_and_their_lasting_warnings_add_up(replayed):
    state = replayed(
        start(lasting_warnings=WARNINGS[:1]),
        records.SlotCount(1.0, 2),
        records.Stopped(2.0, Ending.PAUSED, "", WARNINGS[1:2], {"mesh": "new"}),
        start(lasting_warnings=WARNINGS[2:]),
    )
    assert (state.starts, state.lasting_warnings, state.stop) == (2, WARNINGS, None)
    assert state.slots == [(1.0, 2), (2.0, 0)]


def test_a_stop_notes_the_side_files_as_the_runs_left_them(replayed):
    stops = [records.Stopped(2.0, Ending.PAUSED, "", [], x) for x in ({"mesh": "new"}, None)]
    assert replayed(start(), *stops).side_files == {"mesh": "new"}


def test_a_run_that_could_not_be_read_is_known_until_it_is(replayed):
    history = start(), stage(), failed(0, unread=True), failed(1), failed(2, unread=True)
    assert replayed(*history).unread == {0, 2}
    state = replayed(*history, records.Reread({0: {"y": 2.0}, 2: "still not"}))
    assert state.unread == {2}
    assert state.campaign.runs.status.tolist() == [DONE, FAILED, FAILED]
    assert replayed(*history, records.Retry()).campaign.runs.count(PENDING) == 3


@pytest.mark.parametrize(
    ("later", "checkpoint"),
    [
        ([], Checkpoint("runs/0", 3.0, True)),
        ([start()], Checkpoint("runs/0", 3.0, True)),
        ([saved(0, 2, earlier_seconds=3.0)], Checkpoint("runs/0", 6.0, True)),
        ([cut(0, 2, folder="runs/other")], Checkpoint("runs/0", 3.0, True)),
        ([cut(0, 1, afresh=True)], Checkpoint("runs/0", 3.0, True)),
        ([cut(0, 2, afresh=True), saved(0, 3)], Checkpoint("runs/0", 3.0, True)),
        (
            [cut(0, 2, afresh=True), cut(0, 3, afresh=True), saved(0, 4)],
            Checkpoint("runs/0", 3.0, False),
        ),
        (
            [cut(0, 2, afresh=True), cut(0, 3, afresh=True, fault="disk"), saved(0, 4)],
            Checkpoint("runs/0", 3.0, True),
        ),
        ([cut(0, 2, afresh=True)], None),
        ([done(0, 2)], None),
        ([failed(0, 2)], None),
        ([start(model="edited")], None),
        ([start(simulation={"command": "solve {{a}}"})], None),
    ],
)
def test_which_checkpoint_a_run_goes_on_from(replayed, later, checkpoint):
    state = replayed(start(), stage(), saved(0), *later)
    assert state.checkpoints.of([0, 1]) == ({0: checkpoint} if checkpoint else {})
    assert state.campaign.pacing.saved_seconds == (checkpoint.seconds if checkpoint else 0)


def test_the_time_of_a_run_includes_the_attempts_that_it_went_on_from(replayed):
    assert replayed(start(), stage(), done(0)).campaign.times.mean == pytest.approx(2, abs=1e-3)
    state = replayed(start(), stage(), saved(0), done(0, 2, earlier_seconds=3.0))
    assert state.campaign.times.mean == pytest.approx(5, abs=1e-3)
    assert state.campaign.core_seconds == 5


@pytest.mark.parametrize(
    ("again", "kept"),
    [
        (start(), 2),
        (start(model="edited"), 1),
        (start(high=2), 1),
        (start(simulation=PROGRAM | {"command": "other {{a}}"}), 1),
    ],
)
def test_a_repair_keeps_no_run_of_another_model_after_the_damage(repaired, again, kept):
    assert repaired(start(), stage(), done(0), None, again, done(1)).count(DONE) == kept


def test_a_repair_keeps_the_runs_of_a_model_that_changed_before_the_damage(repaired):
    history = start(), stage(), done(0), start(model="edited"), None, done(1)
    assert repaired(*history).count(DONE) == 2


def test_a_repair_lets_no_later_failure_undo_a_run(repaired):
    runs = repaired(start(), stage(), done(0), None, failed(0, 2), failed(1), done(2))
    assert runs.status.tolist() == [DONE, FAILED, DONE]


def test_a_repair_keeps_a_later_reading_of_a_run(repaired):
    runs = repaired(start(), stage(), done(0), None, records.Reread({0: {"y": 7.0}}))
    assert runs.values[0].tolist() == [7]


def test_a_repair_finds_the_record_after_bytes_that_are_none(tmp_path):
    write(tmp_path, [start(), stage(), done(0), done(1)])
    path = tmp_path / "journal.jsonl"
    *lines, last = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join([*lines, b"rubbish\nwith no end of line", last]))
    assert repair(tmp_path).runs == 2


def test_a_repair_without_the_start_changes_nothing_and_says_how_to_keep_the_runs(tmp_path):
    write(tmp_path, [None, stage(), done(0)])
    before = (tmp_path / "journal.jsonl").read_bytes()
    with pytest.raises(InputError, match=r"line 1: .*design\.import"):
        repair(tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
