"""The guards against false convergence, and the verdict."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.problems import PROBLEMS, Problem, bell, cube, space
from tests.workflows.sampling import (
    UNWATCHED,
    campaign,
    covers,
    design_of,
    problem_of,
    sample_of,
    sampled,
)
from workflows.estimation.estimate import Estimate
from workflows.estimation.goal import Goal
from workflows.estimation.stopping import assess, verdict
from workflows.notices import Code, Notice
from workflows.settings import Design, Tolerance

# Guards


@pytest.mark.parametrize("value", [0.0, 0.1, 7e200])
def test_a_constant_ends_but_not_at_once(value):
    n, estimates, found = campaign(problem_of(lambda x: np.full(len(x), value)))
    assert (n, found.converged, estimates["y"].estimate) == (305, True, value)
    assert "may have been missed" in found.warnings[0].text
    assert estimates["y"].interval is None


@pytest.mark.long
@pytest.mark.parametrize("base", [0, 1])
def test_a_two_percent_event_is_not_missed(base):
    event = PROBLEMS["event"]
    problem = replace(event, function=lambda x: base + event.function(x), rtol=0.02)
    goal = Goal(Tolerance(atol=0.015))
    for seed in range(10):
        _, estimates, found = campaign(problem, seed, goal)
        assert found.converged
        assert estimates["y"].estimate == pytest.approx(base + 0.02, abs=0.015)


def test_the_foot_of_an_unseen_peak_raises_a_doubt():
    points = design_of(2, 64)
    points = points[np.linalg.norm(points - 0.5, axis=1) > 0.1]
    for base in 1, 1 + points[:, 0]:
        values = base + 20 * bell(points, 0.5, 0.03)
        found = assess(sample_of(cube(2), points, values), UNWATCHED)["y"]
        assert found.half_width < 0.01
        assert "sharp peak" in found.doubt.text


def test_a_jump_that_two_runs_have_met_gets_room_for_three_more():
    points = design_of(3, 100)
    y = points[:, 0] + 10 * (points[:, 1] > 0.98)
    assert assess(sample_of(cube(3), points, y), UNWATCHED)["y"].half_width > 0.95 * 3 * 10 / 100


@pytest.mark.long
def test_an_output_without_a_mean_does_not_converge():
    problem = problem_of(lambda x: 1 / x[:, 0], rtol=0.2)
    assert not any(campaign(problem, seed, budget=250)[2].converged for seed in range(2))


def test_a_small_first_stage_converges_from_12_runs_and_says_what_it_may_have_missed():
    n, _, found = campaign(problem_of(lambda x: 9 + x[:, 0], rtol=0.5), design=Design(initial=2))
    assert (n, found.converged) == (12, True)
    assert "a region that holds 22% of the probability" in found.warnings[0].text


def test_a_usual_first_stage_with_few_values_is_not_a_small_one():
    points = design_of(2, 64)
    values = np.where(points[:, 1] < 0.3, points[:, 0], np.nan)
    assert "it takes 30" in assess(sample_of(cube(2), points, values), UNWATCHED)["y"].doubt.text


@pytest.mark.long(unless="cauchy|ratio")
@pytest.mark.parametrize(
    ("law", "function"),
    [(stats.cauchy(5), lambda x: x[:, 0]), (stats.cauchy(), lambda x: 5 + x[:, 1] + x[:, 0] / 1000),
     (stats.pareto(1), lambda x: x[:, 0] * (1 + x[:, 1])), (stats.t(2), lambda x: x[:, 0] ** 2),
     (stats.norm(), lambda x: 5 + (1 + x[:, 1]) / x[:, 0]),
     (stats.levy(), lambda x: x[:, 0] ** 0.5)],
    ids=["cauchy", "faint", "pareto", "square", "ratio", "root"],
)  # fmt: skip
def test_no_mean_is_claimed_where_there_is_none(law, function):
    problem = Problem("", "", space(law, (0, 1)), function, np.nan, 0.2)
    for seed in range(2):
        found = campaign(problem, seed, budget=200)[2]
        assert not found.converged
        assert "exist" in found.warnings[0].text


def test_a_bounded_function_of_a_parameter_without_a_mean_converges():
    problem = Problem(
        "", "", space(stats.cauchy(), (0, 1)), lambda x: 2 + np.arctan(x[:, 0]), 2, 1e-3
    )
    n, estimates, found = campaign(problem, budget=100)
    assert (n, found.converged) == (64, True)
    assert covers(estimates["y"].interval, 2)


def test_a_fixed_element_of_an_array_waits_only_if_others_show_a_threshold():
    points, times, goal = design_of(2, 64), np.arange(4), Goal(Tolerance(0.5))
    smooth = times * (1 + points[:, :1])
    found = verdict([(64, assess(sample_of(cube(2), points, smooth), goal))], goal)
    assert found.converged
    assert "For 'y[0]', all runs gave the same value; an event rarer" in found.warnings[0].text
    assert (
        "299" in assess(sample_of(cube(2), points, (smooth - 1.5).clip(0)), goal)["y[0]"].doubt.text
    )


def test_a_switch_that_was_never_on_raises_a_doubt():
    points = design_of(2, 64) * [0.98, 1]
    sample = sample_of(space(stats.bernoulli(0.01), (0, 1)), points, points[:, 1])
    assert "x0 = 1 has not been run" in assess(sample, UNWATCHED)["y"].doubt.text


@pytest.mark.long
def test_uneven_imports_are_doubted_until_growth_outweighs_them():
    problem = replace(PROBLEMS["thesis"], rtol=0.05)
    diagonal = np.repeat((np.arange(32)[:, None] + 0.5) / 32, 3, axis=1)
    assert "imported runs" in campaign(problem, start=diagonal, budget=32)[2].warnings[0].text
    n, estimates, _ = campaign(problem, start=diagonal)
    assert 320 < n < 500
    assert covers(estimates["y"].interval, problem.mean)
    assert campaign(problem, start=design_of(3, 64, 0, Design(criterion="none")))[0] < 130


# The verdict


def test_a_mean_of_zero_under_rtol_is_named_at_the_first_stage():
    problem = problem_of(lambda x: x[:, 0] - x[:, 1])
    found = campaign(problem, budget=64)[2]
    assert (found.converged, found.runs_range) == (False, None)
    assert "atol" in found.warnings[0].text
    found = campaign(problem, goal=Goal(Tolerance(0.01, 1e-6)))[2]
    assert (found.converged, found.warnings) == (True, [])


def test_the_worst_watched_output_decides():
    def about(half, doubt=None):
        return Estimate(10, 10, (10 - half, 10 + half), 1, doubt)

    odd = Notice(Code.HEAVY_TAIL, "it is odd")
    goal = Goal(outputs={"a": Tolerance(0.1), "b": Tolerance(0.01, atol=0.5)})
    found = verdict([(100, {"a": about(1.5), "b": about(1), "c": about(99)})], goal)
    assert (found.converged, found.worst, found.target) == (False, "b", 0.5)
    assert found.runs_range[0] < 300 <= found.runs_range[1]  # 300 at the rate of Monte Carlo
    assert verdict([(100, {"a": about(1), "b": about(0.5), "c": about(9, odd)})], goal).converged
    found = verdict([(100, {"a": about(0.1, odd), "b": about(0.5)})], goal)
    assert (found.converged, found.worst) == (False, "a")
    assert not verdict([(100, {"a": about(0)})], UNWATCHED).converged


@pytest.mark.long
def test_four_ranges_of_runs_needed_in_five_hold_the_truth():
    held = []
    for name in "noisy", "step", "maximum":
        verdicts = {}
        end = campaign(PROBLEMS[name], verdicts=verdicts)[0]
        held += [covers(v.runs_range, end - n) for n, v in verdicts.items() if v.runs_range]
    assert len(held) > 15
    assert np.mean(held) >= 0.8


def test_no_range_of_runs_is_given_from_far_off():
    found = campaign(replace(PROBLEMS["thesis"], rtol=1e-6), budget=64)[2]
    assert (found.converged, found.runs_range) == (False, None)


def test_a_tolerance_on_an_exceedance_uses_the_fit_of_its_output():
    goal = Goal(outputs={"y > 3.0": Tolerance(atol=0.02)})
    n, estimates, found = campaign(PROBLEMS["lognormal"], goal=goal)
    assert (found.converged, found.worst) == (True, "y > 3.0")
    assert n < 250  # counting would take 750
    assert covers(estimates["y > 3.0"].interval, special.ndtr(-math.log(3) / 0.8))


@pytest.mark.long
def test_an_unseen_exceedance_keeps_an_upper_bound():
    goal = Goal(outputs={"y > 99.0": Tolerance(0.1)})
    n, estimates, found = campaign(PROBLEMS["thesis"], goal=goal, budget=400)
    assert not found.converged
    assert estimates["y > 99.0"].interval == pytest.approx((0, 3 / n), rel=0.05)


@pytest.mark.long
def test_a_run_that_equals_the_threshold_does_not_exceed_it():
    problem = Problem("", "", space(stats.randint(0, 4), (0, 1)), lambda x: 0.1 * x[:, 0], 0, 0)
    goal = Goal(outputs={"y > 0.1": Tolerance(0.1)})
    for seed in range(5):
        found = assess(sampled(problem, 401, seed), goal)["y > 0.1"]
        assert found.estimate == pytest.approx(0.5, abs=1e-3)
        assert found.half_width < 0.01
