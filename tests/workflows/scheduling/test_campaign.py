"""Whole campaigns on the state machine alone, with a simulated clock."""

import heapq
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from workflows.estimation.stopping import assess
from workflows.scheduling.campaign import Campaign
from workflows.scheduling.decisions import Assess, Grow, Stop, Wait
from workflows.scheduling.failure_limit import too_many
from workflows.scheduling.growth import grow
from workflows.scheduling.run_times import Situation
from workflows.scheduling.runs import DONE, FAILED, PENDING
from workflows.settings import Budget, Design, Goal, Settings, Tolerance
from workflows.space import Parameter, Space

SPACE = Space((Parameter("a", stats.uniform()), Parameter("b", stats.uniform())))
UNREACHABLE = Goal(Tolerance(rtol=1e-5), estimator="mean")


def rough(point):
    return 1 + point[0] + int(997 * point[0] + 577 * point[1]) % 7 / 7


def make(initial=12, goal=None, budget=None, design=None, **more):
    design = Design(initial=initial, **design or {})
    goal = goal or Goal(estimator="mean")
    return Campaign(SPACE, Settings(5, design, goal, Budget(**budget or {}), **more))


def play(campaign, model=rough, slots=1, seconds=lambda run: 1.0, walltime=math.inf):
    """Drive the campaign to its stop. Gives the stop, the clock, and when each run started."""
    now, flights, starts = 0.0, [], []

    def situation():
        running = [(1, now - started) for _, started, _ in flights]
        return Situation(slots, running, walltime - now, parallel=slots > 1)

    while True:
        settings, runs = campaign.settings, campaign.runs
        match campaign.decide(situation()):
            case Stop() as stop:
                return stop, now, starts
            case Grow(m):
                campaign.add_stage(grow(settings.design, runs.points, m, 5, len(runs.sizes)))
            case Assess(stage):
                campaign.add_estimates(stage, assess(campaign.sample(stage), settings.goal))
            case Wait() if len(flights) < slots and (asked := campaign.ask(1, situation())):
                heapq.heappush(flights, (now + seconds(asked[0]), now, asked[0]))
                starts.append(now)
            case Wait():
                now, started, run = heapq.heappop(flights)
                y = model(runs.points[run])
                result = "NaN" if math.isnan(y) else {"y": y}
                campaign.tell(run, runs.attempts[run] + 1, now - started, result)


def uneven(run):
    return np.random.default_rng(run).uniform(0.2, 2)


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


def test_eq_16_equals_the_mean_over_all_runs():
    campaign = make(goal=Goal(), budget={"runs": 70})
    play(campaign)
    assert len(campaign.history) > 5
    for size, estimates in campaign.history:
        assert estimates["y"].mean == pytest.approx(campaign.runs.values[:size].mean(), rel=1e-13)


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
    assert alone.runs.count(DONE) == alone.history[-1][0] < crowd.runs.count(DONE)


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


def test_no_slot_idles_between_stages():
    campaign = make(goal=UNREACHABLE, budget={"runs": 100})
    stop, _, starts = play(campaign, slots=8, seconds=uneven)
    busy = sum(min(uneven(run), starts[-1] - start) for run, start in enumerate(starts))
    assert stop.status == "budget_exhausted"
    assert "more runs" in stop.reason
    assert busy / (8 * starts[-1]) > 0.95


def test_a_hung_run_does_not_let_the_others_run_away():
    campaign = make(goal=Goal(Tolerance(rtol=10), estimator="mean"), initial=40)
    play(campaign, slots=2, seconds=lambda run: 1e6 if run == 3 else 1)
    assert campaign.runs.count(DONE) <= 80


@pytest.mark.parametrize("seconds", [lambda run: 1.0, uneven])
def test_wall_time_is_spent_on_whole_stages(seconds):
    campaign = make(budget={"walltime": 60})
    stop, now, _ = play(campaign, slots=4, seconds=seconds, walltime=60)
    assert stop.status == "finished"
    assert now <= 60
    assert campaign.runs.seconds[: campaign.history[-1][0]].sum() > 0.93 * 4 * 60


def test_no_run_starts_that_cannot_finish():
    campaign = make(goal=UNREACHABLE, budget={"walltime": 34})
    stop, _, starts = play(campaign, seconds=lambda run: 10, walltime=34)
    assert (stop.status, starts) == ("paused", [0, 10, 20])
    campaign.restart(campaign.settings)
    assert play(campaign, walltime=4)[2] == []


def test_the_end_of_an_allocation_does_not_change_the_points():
    paused, whole = (make(goal=UNREACHABLE, budget={"runs": 60}) for _ in range(2))
    while play(paused, slots=2, walltime=7)[0].status == "paused":
        paused.restart(paused.settings)
    play(whole)
    assert paused.history == whole.history


def test_core_hours_charge_failures_and_cores():
    campaign = make(goal=UNREACHABLE, budget={"core_hours": 0.1}, cores=4, retries=1, max_failed=1)
    stop, _, _ = play(campaign, lambda p: math.nan if p[0] > 0.8 else rough(p), slots=3)
    assert stop.status == "budget_exhausted"
    assert 0.95 * 360 < campaign.core_seconds == 4 * campaign.runs.attempts.sum() <= 360
    assert set(campaign.runs.attempts[campaign.runs.status == FAILED]) == {2}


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


def test_a_run_with_other_outputs_fails():
    campaign = make(budget={"runs": 12})
    campaign.add_stage(np.full((2, 2), 0.5))
    campaign.tell(0, 1, 1.0, {"y": 1.0})
    campaign.tell(1, 1, 1.0, {"z": 1.0})
    assert "y, z" in campaign.runs.errors[1][0]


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


def test_slots_beyond_the_first_stage_do_not_wait_for_its_first_run():
    campaign = make(budget={"runs": 500})
    campaign.add_stage(grow(campaign.settings.design, np.empty((0, 2)), 12, 5, 0))
    campaign.ask(12, Situation())
    assert campaign.decide(Situation(50, [(1, 0.1)] * 12, parallel=True)) == Wait()
    assert campaign.decide(Situation(50, [(1, 10.0)] * 12, parallel=True)) == Grow(3)
