"""The verdict on estimates that are made up, at the edges of each rule."""

import pytest

from workflows.estimation.estimate import Estimate
from workflows.estimation.stopping import confirmed, runs_range, verdict
from workflows.notices import Code, Notice
from workflows.settings import Goal, Tolerance

GOAL = Goal(Tolerance(atol=1))


def about(value, half_width, **fields):
    return Estimate(value, value, (value - half_width, value + half_width), 1, **fields)


@pytest.mark.parametrize(("half_width", "converged"), [(1, True), (1.001, False)])
def test_the_last_stage_alone_decides_and_its_target_itself_is_enough(half_width, converged):
    history = [(10, {"y": about(0, 1.001 if converged else 1)}), (20, {"y": about(0, half_width)})]
    assert verdict(history, GOAL).converged == converged
    assert not verdict([], GOAL).converged


def test_each_limit_must_be_confirmed_whatever_comes_before_it():
    goal = Goal(outputs=dict.fromkeys(["y", "y > 1", "y > 2"], Tolerance(atol=0.01)))
    before = {"y": about(0, 0.001)} | dict.fromkeys(["y > 1", "y > 2"], about(0.2, 0.001))
    now = {
        "y": about(5, 0.001),
        "y > 1": about(0.1, 0.5, needs="limits"),
        "y > 2": about(0.1, 0.001, needs="limits"),
    }
    doubts = [found.doubt for found in confirmed(before, now, goal).values()]
    assert [doubt and doubt.code for doubt in doubts] == [None, None, Code.LIMIT_UNCONFIRMED]


def test_the_runs_to_go_lie_between_the_fast_and_the_slow_rate():
    """100 × ((5 / 1.2)^(1/3) − 1) and 100 × ((5 × 1.2)² − 1)."""
    assert runs_range(100, 5) == (60, 3500)
    assert runs_range(100, 1.01)[0] == 1
    assert runs_range(100, 10) is None


def test_outputs_with_the_same_doubt_share_a_warning():
    doubted = about(5, 0.1, doubt=Notice(Code.LIMIT_UNTESTED, "odd"))
    (warning,) = verdict([(9, dict.fromkeys("abcde", doubted))], GOAL).warnings
    assert warning.text.startswith("For 'a', 'b', 'c' and 2 more, ")
