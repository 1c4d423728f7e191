"""Running ahead and fitting a budget, with a simulated clock."""

import math

import numpy as np
import pytest

from tests.workflows.scheduling.playing import UNREACHABLE, make, play, rough, uneven
from workflows.alternatives import Alternatives
from workflows.estimation.goal import Goal
from workflows.estimation.stopping import assess
from workflows.scheduling.decisions import Grow, Wait
from workflows.scheduling.growth import grow
from workflows.scheduling.runs import DONE, FAILED
from workflows.scheduling.situation import Situation, Workload, WorkloadMeter
from workflows.settings import Tolerance


def test_no_slot_idles_between_stages():
    campaign = make(goal=UNREACHABLE, budget={"runs": 100})
    stop, _, starts = play(campaign, slots=8, seconds=uneven)
    busy = sum(min(uneven(run), starts[-1] - start) for run, start in enumerate(starts))
    assert stop.status == "budget_exhausted"
    assert "before the tolerance is met" in stop.reason
    assert busy / (8 * starts[-1]) > 0.95


@pytest.mark.parametrize("slots", [1, 4])
def test_core_hours_pay_for_whole_runs_of_all_alternatives(slots):
    goal = Goal(estimator="mean", alternatives=Alternatives(("a", "b", "c")))
    campaign = make(goal=goal, budget={"core_hours": 200 / 3600})
    play(campaign, slots=slots)
    assert campaign.core_seconds <= 200
    assert 64 <= campaign.history[-1][0] == len(campaign.runs) <= 66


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


def test_a_stage_leaves_room_for_runs_that_are_a_tenth_slower_than_those_so_far():
    campaign = make(design={"step": 1000}, budget={"walltime": 212})
    play(campaign, seconds=lambda run: 1.0 if run < 12 else 1.1, walltime=212)
    assert campaign.history[-1][0] == campaign.runs.count(DONE) > 185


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


def test_slots_beyond_the_first_stage_do_not_wait_for_its_first_run():
    campaign = make(budget={"runs": 500})
    campaign.add_stage(grow(campaign.settings.design, np.empty((0, 2)), 12, 5, 0))
    campaign.ask(12, Situation())
    assert campaign.decide(Situation(50, Workload(12, 12, oldest=0.1), parallel=True)) == Wait()
    assert campaign.decide(Situation(50, Workload(12, 12, oldest=10), parallel=True)) == Grow(3)


def test_the_workload_sums_up_the_batches_under_way():
    meter = WorkloadMeter()
    for key, runs, started in [("a", 1, 0.0), ("b", 4, 2.0), ("c", 1, 5.0), ("d", 2, 9.0)]:
        meter.add(key, runs, started)
    meter.remove("a")
    expected = Workload(batches=3, runs=7, seconds=14, overrun=2 + 3.5, oldest=8, slowest=5)
    assert meter.read(10.0, mean_seconds=1.5) == expected


def estimate_from_a_part(campaign):
    campaign.release(range(len(campaign.runs)))
    stage = campaign.partial_assessment().stage
    campaign.add_estimates(stage, assess(campaign.sample(stage), campaign.settings.goal))
    return campaign.history[-1]


def test_part_of_the_first_stage_gives_an_interval_but_no_verdict_and_leaves_no_trace():
    loose = Goal(Tolerance(rtol=0.5), estimator="mean")
    cut, whole = (make(64, loose, budget={"walltime": 40.5}) for _ in range(2))
    assert play(cut, walltime=40.5)[0].status == "paused"
    size, estimates = estimate_from_a_part(cut)
    low, high = estimates["y"].interval
    assert (size, cut.partial, cut.outcome()) == (40, True, None)
    assert low < 1.5 + 3 / 7 < high
    cut.restart(cut.settings)
    assert play(cut)[0] == play(whole)[0]
    assert (cut.history, cut.partial) == (whole.history, False)


@pytest.mark.parametrize(("hung", "size", "missing"), [(30, 30, 0), (1, 39, 1)])
def test_runs_behind_an_unfinished_one_count_only_if_they_are_most(hung, size, missing):
    campaign = make(64, budget={"runs": 64})
    campaign.add_stage(grow(campaign.settings.design, np.empty((0, 2)), 64, 5, 0))
    for run in set(range(39)) - {hung}:
        campaign.tell(run, 1, 1.0, {"y": rough(campaign.runs.points[run])})
    assert estimate_from_a_part(campaign)[0] == size
    assert np.isnan(campaign.sample(0).values).sum() == missing
