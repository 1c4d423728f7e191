"""When failed runs end a campaign."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from workflows.scheduling.run_table import RunTable
from workflows.scheduling.statuses import FAILED

# A streak of failures that begins with run i ends the campaign if its probability is below
# _CHANCE / (i + 1)^_DECAY. Over all i, bad luck alone does so with a chance under 2.6 × _CHANCE.
_CHANCE, _DECAY = 1e-4, 1.5
_ROUNDING = 1e-9
# Failed focused runs end a campaign only if they reach this number and pass this share.
_FOCUSED_FAILURES, _FOCUSED_SHARE = 48, 0.6


def reason_to_give_up(runs: RunTable, size: int, limit: float, had_streak: bool) -> str | None:
    """Why the failures among the first `size` runs end the campaign, or None if they do not.

    `limit` is `max_failed`. `had_streak` says whether an unlikely streak has been seen.
    """
    if not runs.count(FAILED):
        return None
    failed, focused = runs.count_in_hypercube(FAILED, size), runs.focused_count(size)
    # Only these two cheap tests are made on every call; `too_many` reads all runs.
    if share_exceeded(failed, size - focused, limit) or had_streak:
        marks = (runs.status[:size] == FAILED)[~runs.focused[:size]]
        if reason := too_many(marks, limit, runs.imported_points):
            return reason
    return _too_many_focused(runs.count(FAILED, size) - failed, focused, limit)


def too_many(failed: NDArray[np.bool_], limit: float, imported: int = 0) -> str | None:
    """Why the hypercube has too many failed runs, or None if it has not.

    `failed` has a flag for each of its runs, the pending ones too.
    The first `imported` may be sorted by a parameter, so a streak among them means nothing.
    """
    count = int(np.count_nonzero(failed))
    if count == 0:
        return None
    if count == len(failed):
        return f"All {count} runs failed." if count > 1 else "The only run failed."
    if length := unlikely_streak(failed[imported:], limit):
        return f"{length} runs in a row failed."
    if share_exceeded(count, len(failed), limit):
        # The reason gives no count, as runs that are under way may yet add to it.
        return f"Of the first {len(failed):,} runs, more than max_failed ({100 * limit:g}%) failed."
    return None


def _too_many_focused(failed: int, size: int, limit: float) -> str | None:
    """Focused runs go to extreme inputs, where more of them may fail than `limit` allows."""
    limit = max(limit, _FOCUSED_SHARE)
    if failed < _FOCUSED_FAILURES or not share_exceeded(failed, size, limit):
        return None
    return (
        f"More than {100 * limit:g}% of the focused runs failed. The simulation must work at the "
        "extreme inputs where the limit lies. With design.focus: false the hypercube grows alone."
    )


def share_exceeded(failed: int, size: int, limit: float) -> bool:
    return failed > limit * size + _ROUNDING or 0 < failed == size


def unlikely_streak(failed: NDArray[np.bool_], limit: float) -> int:
    """The length of the first streak that a failure rate of `limit` cannot explain, or 0."""
    # Streaks go by id, not by time: failures tend to finish first.
    ids = np.flatnonzero(failed)
    starts = np.flatnonzero(np.diff(ids, prepend=-2) > 1)
    lengths = np.diff(starts, append=len(ids))
    unlikely = lengths[_is_unlikely(ids[starts], lengths, limit)]
    return int(unlikely[0]) if len(unlikely) else 0


def in_unlikely_streak(run: int, has_failed: Callable[[int], bool], limit: float) -> bool:
    """Make the test of `unlikely_streak` for the one streak that holds `run`."""
    if not 0 < limit < 1:
        return False
    first = last = run
    while has_failed(first - 1):
        first -= 1
    while has_failed(last + 1):
        last += 1
    return bool(_is_unlikely(first, last - first + 1, limit))


def _is_unlikely(first: Any, length: Any, limit: float) -> Any:
    """Whether limit^length, the chance of such a streak, is too small. Also takes arrays."""
    log_limit = math.log(limit) if 0 < limit < 1 else 0.0
    return length * log_limit <= np.log(_CHANCE / (first + 1.0) ** _DECAY) + _ROUNDING
