"""Which figure a limit reports, whether it can be trusted, and which runs would help it."""

from typing import NamedTuple

from workflows.estimation.limits.limit import RUNS_A_SIDE, Limit
from workflows.estimation.plain import Figure, holding
from workflows.notices import Code, Notice
from workflows.sample import Focus

COMMON = 0.2  # of the hypercube's runs, on the rarer side of a limit


class Judged(NamedTuple):
    figure: Figure
    doubt: Notice | None = None
    needs: Focus | None = None
    notes: tuple[Notice, ...] = ()


def judge(limit: Limit, counted: Figure, can_focus: bool) -> Judged:
    """`counted` is the figure from the hypercube's runs alone, which rests on no fit."""
    focus = Focus.LIMITS if can_focus else None
    if min(limit.runs_near) < RUNS_A_SIDE:
        figure = holding(counted, limit.figure.value) if limit.fitted else counted
        if figure.error <= limit.allowed_error(figure.value):
            return Judged(figure)
        # If nothing passes the limit, only a larger hypercube can bound its probability.
        fair = limit.side.fair
        in_vain = not limit.past.any() and len(limit.runs) >= 2 * fair
        return Judged(figure, _untested(limit), None if in_vain else focus)
    figure = limit.figure
    if counted.error <= limit.allowed_error(counted.value) < figure.error:
        return Judged(counted)
    if limit.tail.failure_error > limit.tail.half_width / 2:
        note = Notice(
            Code.FAILURES_NEAR_LIMIT,
            "runs near the limit or past it give no value, and the interval allows for their lying "
            "on either side; mend them, or have the simulation report such a run as past the limit",
        )
        return Judged(figure, _unsearched(limit, can_focus), focus, (note,))
    unsearched = () if can_focus or not limit.needs_search else (_NO_SEARCH,)
    return Judged(figure, _unsearched(limit, can_focus), focus, unsearched)


def is_common(limit: Limit, counted: Figure) -> bool:
    """Whether this is the probability of an event that the hypercube has met and missed often.

    Once half of all runs are focused, a few such runs are enough, and so is a count that comes
    within twice the tolerance.
    """
    share, fair = min(counted.value, 1 - counted.value), limit.side.fair
    within_reach = counted.error <= 2 * limit.allowed_error(counted.value)
    countable = round(share * fair) >= RUNS_A_SIDE or within_reach
    return not limit.is_quantile and (
        share >= COMMON or (len(limit.runs) >= 2 * fair and countable)
    )


def better_of(focused: Judged, fitted: Figure, counted: Figure, limit: Limit) -> Judged:
    """For a common event, whose figure can also be had from the hypercube, `fitted` or `counted`.

    With noise or ties there is no line to place runs along, so a larger hypercube does better.
    """
    # A fit that gains little on the count is narrower mostly where it is wrong.
    ordinary = Judged(fitted if 2 * fitted.width < counted.width else counted)
    if any(note.code is Code.FAILURES_NEAR_LIMIT for note in focused.notes):
        return focused
    is_enough = ordinary.figure.error <= limit.allowed_error(ordinary.figure.value)
    is_narrower = ordinary.figure.error < focused.figure.error
    return ordinary if is_narrower or (focused.doubt and is_enough) else focused


_NO_SEARCH = Notice(
    Code.LIMIT_NOT_SEARCHED,
    "with design.focus off, no run has searched for other ways to pass the limit than those that "
    "the hypercube shows",
)


def _untested(limit: Limit) -> Notice:
    if not limit.past.any():
        return Notice(
            Code.LIMIT_NOT_PASSED, "no run has passed the limit, so nothing tests the fit there"
        )
    short, past = limit.runs_near
    return Notice(
        Code.LIMIT_UNTESTED,
        f"the runs near the limit are too few to test the fit: {short} short of it and {past} past "
        f"it, and it takes {RUNS_A_SIDE} of each",
    )


def _unsearched(limit: Limit, can_focus: bool) -> Notice | None:
    if can_focus and limit.needs_search:
        text = "the search for other ways to pass the limit is not finished"
        if limit.open_regime:
            text += ", as it met a jump towards the limit that too few runs have followed"
        return Notice(Code.LIMIT_SEARCH_UNFINISHED, text)
    if limit.untested_regions:
        return Notice(
            Code.LIMIT_UNTESTED,
            "the limit can be passed in a further way, which too few runs have tested",
        )
    return None
