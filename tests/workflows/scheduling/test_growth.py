"""The points of a stage follow from the seed and the stage's number, and from nothing else."""

import numpy as np
import pytest

from workflows.estimation.estimate import Estimate
from workflows.estimation.goal import Goal
from workflows.sample import Focus
from workflows.scheduling import focus
from workflows.scheduling.decisions import Grow
from workflows.scheduling.growth import grow, grow_within, start_from
from workflows.scheduling.run_table import RunTable
from workflows.scheduling.settings import Settings
from workflows.settings import MAX_FOCUSED, Budget, Design, Tolerance

NONE, DESIGN, TENTH = np.empty((0, 2)), Design(criterion="none"), Tolerance(0.1)


def in_the_corner(points):
    return points.sum(1) < 0.5


@pytest.mark.parametrize(
    "draw",
    [
        lambda seed, stage: grow(DESIGN, NONE, 8, seed, stage),
        lambda seed, stage: grow_within(in_the_corner, 0.125, DESIGN, NONE, 8, seed, stage)[0],
    ],
    ids=["free", "constrained"],
)
def test_each_seed_and_each_stage_has_its_own_points(draw):
    assert np.array_equal(draw(1, 1), draw(1, 1))
    assert len({x for pair in [(1, 1), (1, 2), (2, 1)] for x in draw(*pair)[:, 0]}) == 24


def test_a_region_that_is_smaller_than_thought_still_gets_all_its_points():
    allowed, excluded = grow_within(in_the_corner, 0.9, DESIGN, NONE, 8, 1, 0)
    assert len(allowed) == in_the_corner(allowed).sum() == 8
    assert len(excluded) and not in_the_corner(excluded).any()


def test_a_first_stage_around_earlier_runs_follows_the_seed_and_fits_the_budget():
    points, known = np.random.default_rng(0).random((5, 2)), np.ones(5, bool)
    one, same, other = (start_from(points, known, 20, 100, seed).new for seed in (1, 1, 2))
    assert len(one) >= 15 and np.array_equal(one, same) and not np.array_equal(one, other)
    found = start_from(points, known, 20, 6, 1)
    assert len(found.new) == 6


@pytest.mark.parametrize(
    ("goal", "choices", "size", "may"),
    [
        (Goal(outputs={"y > 1": TENTH}), 0, None, True),
        (Goal(outputs={"y > 1": TENTH}), 0, 1, True),
        (Goal(outputs={"y > 1": TENTH}), 0, 0, False),
        (Goal(outputs={"y > 1": TENTH}, estimator="mean"), 0, None, False),
        (Goal(TENTH), 0, None, False),
        (Goal(TENTH), 1, None, True),
        (Goal(), 1, None, False),
    ],
)
def test_when_a_campaign_may_have_focused_stages(goal, choices, size, may):
    assert focus.may_focus(Settings(1, Design(focus=size), goal, Budget()), choices) == may


def next_stage(needs, last=None, made=0, choices=0, half_width=0.2):
    """After `made` focused runs, for estimates of 1 that have these needs."""
    runs = RunTable(2)
    runs.add_stage(np.zeros((made, 2)), focus=Focus.LIMITS)
    runs.add_stage(NONE, focus=last)
    interval = 1 - half_width, 1 + half_width
    estimates = {f"y{k}": Estimate(1, 1, interval, 1, needs=x) for k, x in enumerate(needs)}
    return focus.focused_stage(runs, estimates, Settings(1, DESIGN, Goal(TENTH), Budget()), choices)


def test_the_needs_of_the_estimates_that_are_short_take_turns():
    turns = [None, Focus.CHOICES, Focus.LIMITS]
    stages = [next_stage(turns, last, choices=1) for last in turns]
    assert stages == [Grow(8, Focus.CHOICES), Grow(16, Focus.LIMITS), None]
    assert next_stage([Focus.LIMITS], Focus.LIMITS) == Grow(16, Focus.LIMITS)
    assert next_stage([Focus.LIMITS], half_width=0.09) is None
    assert next_stage([Focus.LIMITS], made=MAX_FOCUSED) is None


@pytest.mark.parametrize(
    ("need", "made", "choices", "size"),
    [(Focus.LIMITS, 200, 0, 50), (Focus.CHOICES, 0, 4, 16), (Focus.CHOICES, 0, 10, 30),
     (Focus.CHOICES, 16, 1, 16), (Focus.CHOICES, 200, 2, 50)],
)  # fmt: skip
def test_the_size_of_a_focused_stage(need, made, choices, size):
    assert next_stage([need], made=made, choices=choices) == Grow(size, need)


def test_runs_that_do_not_divide_evenly_go_to_each_limit_in_turn():
    shares = np.array([focus._split_evenly(7, 3, turn) for turn in range(3)])
    assert shares.sum(0).tolist() == shares.sum(1).tolist() == [7, 7, 7]
    assert np.ptp(shares) == 1
