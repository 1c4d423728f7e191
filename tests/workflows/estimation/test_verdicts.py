"""The verdict on estimates that are made up, at the edges of each rule."""

from types import SimpleNamespace

import numpy as np
import pytest

from workflows.estimation.estimate import Estimate
from workflows.estimation.goal import Goal
from workflows.estimation.limits.limit import RUNS_A_SIDE
from workflows.estimation.limits.verdict import judge
from workflows.estimation.plain import Figure
from workflows.estimation.stopping import confirmed, runs_range, verdict
from workflows.notices import Code, Notice
from workflows.settings import Tolerance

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


def judged(can_focus=True, counted_error=9.0, error=0.5, failure_error=0.0, **changes):
    """A limit that is fitted, tested and searched, whose figure may be off by 1."""
    limit = {
        "runs_near": (RUNS_A_SIDE, RUNS_A_SIDE),
        "fitted": True,
        "figure": Figure(10, (10 - error, 10 + error)),
        "allowed_error": lambda _: 1.0,
        "side": SimpleNamespace(fair=64),
        "past": np.array([True]),
        "runs": range(64),
        "tail": SimpleNamespace(failure_error=failure_error, half_width=error),
        "needs_search": False,
        "open_regime": None,
        "untested_regions": 0,
    }
    counted = Figure(11, (11 - counted_error, 11 + counted_error))
    found = judge(SimpleNamespace(**limit | changes), counted, can_focus)
    codes = [notice.code for notice in (found.doubt, *found.notes) if notice]
    return found.figure.value, bool(found.doubt), found.needs, codes


FEW, NONE_PAST = (RUNS_A_SIDE, RUNS_A_SIDE - 1), np.array([False])


@pytest.mark.parametrize(
    ("given", "value", "doubted", "needs", "codes"),
    [
        ({}, 10, False, "limits", []),
        ({"can_focus": False}, 10, False, None, []),
        ({"runs_near": FEW}, 10, True, "limits", [Code.LIMIT_UNTESTED]),
        ({"runs_near": FEW, "fitted": False}, 11, True, "limits", [Code.LIMIT_UNTESTED]),
        ({"runs_near": FEW, "fitted": False, "counted_error": 1}, 11, False, None, []),
        ({"runs_near": FEW, "past": NONE_PAST}, 10, True, "limits", [Code.LIMIT_NOT_PASSED]),
        ({"runs_near": FEW, "past": NONE_PAST, "runs": range(128)}, 10, True, None,
         [Code.LIMIT_NOT_PASSED]),
        ({"counted_error": 1, "error": 2}, 11, False, None, []),
        ({"needs_search": True}, 10, True, "limits", [Code.LIMIT_SEARCH_UNFINISHED]),
        ({"needs_search": True, "can_focus": False}, 10, False, None, [Code.LIMIT_NOT_SEARCHED]),
        ({"untested_regions": 1}, 10, True, "limits", [Code.LIMIT_UNTESTED]),
        ({"failure_error": 0.3}, 10, False, "limits", [Code.FAILURES_NEAR_LIMIT]),
        ({"failure_error": 0.3, "needs_search": True}, 10, True, "limits",
         [Code.LIMIT_SEARCH_UNFINISHED, Code.FAILURES_NEAR_LIMIT]),
    ],
)  # fmt: skip
def test_a_limit_is_trusted_only_once_runs_have_tested_it(given, value, doubted, needs, codes):
    assert judged(**given) == (value, doubted, needs, codes)


def test_the_runs_to_go_lie_between_the_fast_and_the_slow_rate():
    """100 × ((5 / 1.2)^(1/3) − 1) and 100 × ((5 × 1.2)² − 1)."""
    assert runs_range(100, 5) == (60, 3500)
    assert runs_range(100, 1.01)[0] == 1
    assert runs_range(100, 10) is None


def test_outputs_with_the_same_doubt_share_a_warning():
    doubted = about(5, 0.1, doubt=Notice(Code.LIMIT_UNTESTED, "odd"))
    (warning,) = verdict([(9, dict.fromkeys("abcde", doubted))], GOAL).warnings
    assert warning.text.startswith("For 'a', 'b', 'c' and 2 more, ")
