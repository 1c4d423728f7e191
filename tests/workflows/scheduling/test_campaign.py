"""Whole campaigns on the state machine alone, with a simulated clock."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.workflows.scheduling.playing import make, play, rough, uneven
from workflows.estimation.goal import Goal
from workflows.scheduling.failure_limit import in_unlikely_streak, too_many, unlikely_streak
from workflows.scheduling.runs import DONE, FAILED, PENDING
from workflows.settings import Budget, Tolerance


@pytest.mark.parametrize(
    ("design", "sizes"),
    [
        ({"step": 20}, [12, 32, 52, 60]),
        ({"factor": 2}, [12, 24, 48, 60]),
        ({"factor": 1.5}, [12, 18, 27, 40, 60]),
    ],
)
def test_the_last_stage_is_cut_to_the_budget(design, sizes):
    campaign = make(design=design, budget={"runs": 60})
    assert play(campaign)[0].status == "finished"
    assert campaign.runs.sizes == sizes


def test_the_mean_follows_the_recursion_of_eq_16():
    campaign = make(goal=Goal(), budget={"runs": 70})
    play(campaign)
    assert len(campaign.history) > 5
    integral, n1 = 0.0, 0
    for size, estimates in campaign.history:
        new = [rough(point) for point in campaign.runs.points[n1:size]]
        integral = (n1 * integral + sum(new)) / (n1 + len(new))
        n1 = size
        assert estimates["y"].mean == pytest.approx(integral, rel=1e-13)


@pytest.mark.parametrize("thinking", [0.3, 5.0])
def test_results_that_arrive_during_planning_or_estimating_change_nothing(thinking):
    goal = Goal(Tolerance(rtol=0.03), estimator="mean")
    prompt, slow = make(goal=goal), make(goal=goal)
    arrivals = []
    stop = play(slow, slots=8, seconds=uneven, thinking=thinking, meanwhile=arrivals)[0]
    assert {"Grow", "Assess"} <= set(arrivals)
    assert stop == play(prompt)[0]
    assert slow.history == prompt.history
    assert slow.runs.attempts.max() == 1


@pytest.mark.parametrize(
    "design", [{}, {"vacancies": "random", "criterion": "maximin", "throws": 10}]
)
def test_new_points_lie_in_vacant_strata_and_old_ones_never_move(design):
    campaign = make(design=design, budget={"runs": 24})
    play(campaign)
    before = campaign.runs.points.copy()
    campaign.restart(replace(campaign.settings, budget=Budget(runs=61)))
    play(campaign)
    runs = campaign.runs
    assert np.array_equal(runs.points[:24], before)
    assert (runs.attempts == 1).all()
    for stage, size in enumerate(runs.sizes):
        for strata in np.floor(runs.points[:size] * size).T:
            old, new = np.split(strata, [runs.first(stage)])
            assert len(set(new) - set(old)) == len(new)


def test_slots_and_finishing_order_do_not_change_the_result():
    goal = Goal(Tolerance(rtol=0.03), estimator="mean")
    alone, crowd = make(goal=goal), make(goal=goal)
    assert play(alone)[0] == play(crowd, slots=8, seconds=uneven)[0]
    assert alone.history == crowd.history
    assert len(alone.history) > 2
    assert (
        alone.runs.count(DONE) == alone.history[-1][0] < len(crowd.runs) - crowd.runs.count(PENDING)
    )


@pytest.mark.long
def test_runs_made_ahead_serve_a_continuation():
    loose, tight = (Goal(Tolerance(rtol=rtol), estimator="mean") for rtol in (0.04, 0.025))
    resumed, direct = make(goal=loose), make(goal=tight)
    play(resumed, slots=8, seconds=uneven)
    resumed.restart(replace(resumed.settings, goal=tight))
    play(resumed)
    play(direct)
    assert resumed.history == direct.history
    assert resumed.runs.attempts.max() == 1


def test_a_looser_tolerance_keeps_every_stage_in_the_estimate():
    campaign = make(goal=Goal(Tolerance(rtol=0.025), estimator="mean"))
    play(campaign)
    size = campaign.history[-1][0]
    campaign.restart(replace(campaign.settings, goal=Goal(Tolerance(rtol=0.5), estimator="mean")))
    assert play(campaign)[0].status == "converged"
    assert campaign.history[-1][0] == size


def test_a_model_that_always_fails_stops_within_a_few_runs():
    campaign = make(initial=1000, budget={"runs": 1000})
    assert play(campaign, lambda point: math.nan)[0].status == "failed"
    assert campaign.runs.count(FAILED) == 4


def test_bad_luck_within_max_failed_seldom_stops_a_campaign():
    rng = np.random.default_rng(1)
    assert sum(bool(too_many(rng.random(5000) < 0.08, 0.1)) for _ in range(2000)) <= 2
    assert "more than max_failed" in too_many(np.arange(100) % 5 == 0, 0.1)


def test_telling_twice_is_harmless_and_an_interruption_is_no_failure():
    campaign = make(budget={"runs": 12})
    campaign.add_stage(np.full((2, 2), 0.5))
    for _ in range(2):
        campaign.tell(0, 1, 1.0, {"y": 1.0})
        campaign.tell(1, 1, 2.0, None)
    assert campaign.core_seconds == 3
    assert campaign.runs.status.tolist() == [DONE, PENDING]


@pytest.mark.long
def test_a_budget_that_was_nearly_spent_leaves_no_trace_in_a_continuation():
    loose, tight = (Goal(Tolerance(rtol=rtol), estimator="mean") for rtol in (0.04, 0.025))
    play(probe := make(goal=loose))
    histories = []
    for slots in (1, 8):
        campaign = make(goal=loose, budget={"runs": len(probe.runs) + 3})
        assert play(campaign, slots=slots, seconds=uneven)[0].status == "converged"
        campaign.restart(replace(campaign.settings, goal=tight, budget=Budget()))
        play(campaign)
        histories.append(campaign.history)
    assert histories[0] == histories[1]


def test_a_streak_is_judged_alike_from_one_run_and_from_all():
    rng, verdicts = np.random.default_rng(2), set()
    for _ in range(300):
        failed = rng.random(40) < 0.5
        ids = set(np.flatnonzero(failed).tolist())
        found = any(in_unlikely_streak(run, ids.__contains__, 0.1) for run in ids)
        assert found == bool(unlikely_streak(failed, 0.1))
        verdicts.add(found)
    assert verdicts == {True, False}
