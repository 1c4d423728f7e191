"""The exact points at which failed runs end a campaign."""

import numpy as np
import pytest

from workflows.sample import Focus
from workflows.scheduling.failure_limit import (
    in_unlikely_streak,
    reason_to_give_up,
    share_exceeded,
    too_many,
    unlikely_streak,
)
from workflows.scheduling.run_table import RunTable
from workflows.scheduling.statuses import FAILED


def table(fair, focused, failed):
    runs = RunTable(1)
    runs.add_stage(np.zeros((fair, 1)))
    if focused:
        runs.add_stage(np.zeros((focused, 1)), focus=Focus.LIMITS)
    runs.set_status(list(failed), FAILED)
    return runs


@pytest.mark.parametrize(
    ("failed", "size", "limit", "exceeded"),
    [(10, 100, 0.1, False), (11, 100, 0.1, True), (29, 100, 0.29, False), (0, 5, 0, False),
     (1, 5, 0, True), (4, 5, 1, False), (5, 5, 1, True), (1, 1, 1, True), (0, 0, 0.1, False)],
)  # fmt: skip
def test_max_failed_itself_is_allowed_but_never_all(failed, size, limit, exceeded):
    assert share_exceeded(failed, size, limit) == exceeded


@pytest.mark.parametrize(("first", "least"), [(0, 4), (1, 5), (3, 5), (4, 6), (99, 7)])
def test_the_shortest_streak_that_is_no_bad_luck(first, least):
    """0.1^length ≤ 1e-4 / (first + 1)^1.5."""
    for length in least - 1, least:
        ids = range(first, first + length)
        marks = np.isin(np.arange(200), ids)
        assert unlikely_streak(marks, 0.1) == (length if length == least else 0)
        for run in ids:
            assert in_unlikely_streak(run, ids.__contains__, 0.1) == (length == least)


@pytest.mark.parametrize("limit", [0, 1])
def test_no_streak_is_unlikely_where_the_share_alone_decides(limit):
    assert not unlikely_streak(np.arange(200) < 100, limit)
    assert not in_unlikely_streak(5, range(100).__contains__, limit)


def test_a_streak_among_imported_runs_means_nothing():
    marks = np.arange(100) < 8
    assert "8 runs in a row" in too_many(marks, 0.1)
    assert too_many(marks, 0.1, imported=8) is None
    runs = table(100, 0, range(8))
    assert "8 runs in a row" in reason_to_give_up(runs, 100, 0.1, had_streak=True)
    runs.imported_points = 8
    assert reason_to_give_up(runs, 100, 0.1, had_streak=True) is None


@pytest.mark.parametrize(
    ("fair", "focused", "size", "words"),
    [
        (10, 0, 200, None),
        (11, 0, 200, "max_failed"),  # The focused runs do not thin out the hypercube's share.
        (10, 60, 200, None),
        (0, 61, 200, "focused runs failed"),
        (0, 47, 147, None),
        (0, 48, 148, "focused runs failed"),
        (0, 100, 140, None),  # Later runs do not count yet.
    ],
)
def test_the_hypercube_and_the_focused_runs_each_have_their_limit(fair, focused, size, words):
    runs = table(100, 100, [*range(0, 5 * fair, 5), *range(100, 100 + focused)])
    reason = reason_to_give_up(runs, size, 0.1, had_streak=False)
    assert words in reason if words else reason is None


def test_a_max_failed_above_the_focused_runs_own_limit_holds_for_them_too():
    runs = table(100, 100, range(100, 180))
    assert reason_to_give_up(runs, 200, 0.8, had_streak=False) is None
