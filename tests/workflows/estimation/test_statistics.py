"""Spread, quantiles, exceedance and Sobol' indices against closed forms."""

import re

import numpy as np
import pytest
from scipy import stats

from benchmarks.problems import PROBLEMS, Problem, cube, normals, space
from tests.workflows.sampling import UNWATCHED, campaign, covers, design_of, sample_of, sampled
from workflows.estimation.description import describe
from workflows.estimation.goal import Goal
from workflows.estimation.statistics import kinds
from workflows.estimation.statistics.protocol import Statistic
from workflows.estimation.stopping import assess
from workflows.settings import Design, Tolerance


def sensitivity(sample):
    return describe(sample, UNWATCHED, [], {})["y"]["sensitivity"]


def test_the_indices_of_ishigami():
    v1, v2, v13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    found, total = sensitivity(sampled(PROBLEMS["ishigami"], 1000)), v1 + v2 + v13
    assert found["r2"] > 0.999
    assert list(found["first_order"].values()) == pytest.approx(
        [v1 / total, v2 / total, 0], abs=1e-3
    )
    expected = np.array([v1 + v13, v2, v13]) / total
    assert list(found["total"].values()) == pytest.approx(expected, abs=1e-3)


def test_the_indices_of_discrete_and_skewed_parameters():
    laws = stats.randint(0, 5), stats.lognorm(0.5)
    problem = Problem("", "", space(*laws), lambda x: x[:, 0] + 3 * np.log(x[:, 1]) + x[:, 1], 0, 0)
    parts = np.array([2, 9 * 0.25 + laws[1].var() + 6 * 0.25 * laws[1].mean()])
    found = sensitivity(sampled(problem, 200))["first_order"]
    assert list(found.values()) == pytest.approx(parts / parts.sum(), abs=0.005)


@pytest.mark.parametrize(
    ("name", "n", "reason"),
    [("correlated", 64, "correlated"), ("chaotic", 200, "poor"), ("failing", 64, "failed"),
     ("thesis", 10, "12 successful")],
)  # fmt: skip
def test_indices_are_withheld_with_the_reason(name, n, reason):
    found = sensitivity(sampled(PROBLEMS[name], n))
    assert reason in found["withheld"]
    assert found["total"] is None
    assert (found["first_order"] is None) == (reason != "poor")


@pytest.mark.long
def test_statistics_cover_their_closed_forms():
    problem = Problem("", "", normals(3), lambda x: np.exp(x.sum(1) / 3), 0, 0)
    law, levels, thresholds = stats.lognorm(3**-0.5), [0.05, 0.5, 0.95], [1.0, 3.0]
    truths, hits = [law.std(), *law.ppf(levels), *law.sf(thresholds)], []
    for seed in range(30):
        sample = sampled(problem, 150, seed, Design(criterion="none"))
        found = describe(sample, UNWATCHED, levels, {"y": thresholds})["y"]
        rows = found["quantiles"] + found["exceedance"]
        intervals = [found["std_interval"], *(row["interval"] for row in rows)]
        hits.append([covers(*pair) for pair in zip(intervals, truths, strict=True)])
        assert all(covers(row["interval"], row["estimate"]) for row in rows)
        assert np.ptp(intervals[2]) < 0.35
    assert np.sum(hits, axis=0).min() >= 27


def test_an_array_name_covers_its_outputs_and_far_quantiles_have_no_interval():
    points = design_of(2, 64)
    found = describe(sample_of(cube(2), points, points), UNWATCHED, [0.999], {"y": [0.75]})
    for figures in found.values():
        assert figures["exceedance"][0]["estimate"] == pytest.approx(0.25, abs=0.01)
        assert figures["quantiles"][0]["interval"] is None


def test_equal_runs_give_no_interval_of_no_width():
    sample = sample_of(cube(2), design_of(2, 100), np.zeros(100))
    found = describe(sample, UNWATCHED, [0.99], {"y": [0.0]})["y"]
    assert assess(sample, UNWATCHED)["y"].interval is None
    assert found["std_interval"] is found["quantiles"][0]["interval"] is None
    assert found["exceedance"][0]["interval"] == pytest.approx([0, 0.03], abs=1e-3)


def test_a_good_fit_narrows_every_statistic():
    problem = Problem("", "", normals(3), lambda x: np.sinh(x.sum(1) / 3**0.5 / 2), 0, 0)
    found = describe(sampled(problem, 200), UNWATCHED, [0.95], {"y": [0.5]})["y"]
    for interval, truth in [
        (found["std_interval"], (np.expm1(0.5) / 2) ** 0.5),
        (found["quantiles"][0]["interval"], np.sinh(stats.norm.ppf(0.95) / 2)),
        (found["exceedance"][0]["interval"], stats.norm.sf(2 * np.arcsinh(0.5))),
    ]:
        assert covers(interval, truth)
        assert np.ptp(interval) < 0.03 * truth


def test_the_runs_put_back_the_noise_that_a_fit_lacks():
    problem, law = (
        Problem("", "", normals(2), lambda x: x[:, 0], 0, 0, noise=1),
        stats.norm(0, 2**0.5),
    )
    found = describe(sampled(problem, 1000), UNWATCHED, [0.9], {"y": [2.0]})["y"]
    assert covers(found["std_interval"], law.std())
    assert covers(found["quantiles"][0]["interval"], law.ppf(0.9))
    assert covers(found["exceedance"][0]["interval"], law.sf(2))


def test_the_indices_of_a_kinked_output_lie_in_their_intervals():
    parts = 1 / 3 / (1 + np.array([0, 1, 4.5, 9, 99, 99, 99, 99])) ** 2
    variance = np.prod(1 + parts) - 1
    exact = {"first_order": parts, "total": parts / (1 + parts) * (variance + 1)}
    found = sensitivity(sampled(PROBLEMS["sobol-g"], 300))
    for key, shares in exact.items():
        intervals = list(found[f"{key}_interval"].values())
        assert all(map(covers, intervals, shares / variance))
        assert np.ptp(intervals, axis=1).max() < 0.1


def test_correlated_parameters_get_correlation_ratios():
    where = space(*[stats.norm()] * 3, correlations=(("x0", "x1", 0.6),))
    r = 2 * np.sin(np.pi * 0.6 / 6)
    found = sensitivity(sampled(Problem("", "", where, lambda x: x[:, 0] + x[:, 2], 0, 0), 64))
    assert found["first_order"] is None
    assert list(found["correlation_ratio"].values()) == pytest.approx(
        [0.5, r * r / 2, 0.5], abs=0.005
    )
    assert all(map(covers, found["correlation_ratio_interval"].values(), [0.5, r * r / 2, 0.5]))


@pytest.mark.parametrize(
    ("key", "tolerance", "truth"),
    [("y < 0.5", Tolerance(0.05), stats.lognorm(0.8).cdf(0.5)),
     ("std(y)", Tolerance(0.02), stats.lognorm(0.8).std()),
     ("quantile(y, 0.95)", Tolerance(0.02), stats.lognorm(0.8).ppf(0.95)),
     ("sobol(y)", Tolerance(atol=0.03), 1 - np.expm1(0.48) / np.expm1(0.64))],
)  # fmt: skip
def test_each_statistic_can_carry_a_tolerance(key, tolerance, truth):
    goal = Goal(outputs={key: tolerance})
    n, estimates, found = campaign(PROBLEMS["lognormal"], 0, goal, Design(focus=0), budget=200)
    assert (found.converged, found.worst) == (True, key)
    assert n <= 125
    assert covers(estimates[key].interval, truth)


def test_a_statistic_of_an_array_is_watched_for_each_element():
    points, goal = design_of(2, 64), Goal(outputs={"quantile(y, 0.5)": Tolerance(0.1)})
    found = assess(sample_of(cube(2), points, points * [1, 4]), goal)
    assert found["quantile(y[1], 0.5)"].estimate == pytest.approx(2, abs=0.01)
    assert goal.target("quantile(y[1], 0.5)", 2) == 0.2


def test_a_new_statistic_needs_one_class_and_a_line(monkeypatch):
    class Median(Statistic):
        pattern = re.compile(r"(median\()(.+)(\))()")
        example = "median(drag)"

        def plain(self, figures):
            return float(np.median(figures.y))

        def best(self, figures):
            return figures.distribution.quantile(0.5)

    monkeypatch.setattr(kinds, "KINDS", [*kinds.KINDS, Median])
    points = design_of(2, 64)
    sample = sample_of(cube(2), points, 1000 * points.sum(1))
    found = assess(sample, Goal(outputs={"median(y)": Tolerance(0.01)}))["median(y)"]
    assert found.mean == pytest.approx(np.median(sample.values))
    assert covers(found.interval, 1000) and found.half_width < 10 and not found.doubt


@pytest.mark.parametrize("signal", [0, 0.6])
def test_the_tail_of_a_noisy_output_holds_its_level(signal):
    """The fit has no such tail, and a count that is low by chance must not narrow the interval."""
    held, quantiles, thresholds = [], [], stats.norm.isf([0.05, 0.1])
    for seed in range(15):
        points, noise = design_of(2, 64, seed), np.random.default_rng(seed).normal(size=64)
        y = signal * stats.norm.ppf(points[:, 0]) + (1 - signal**2) ** 0.5 * noise
        found = describe(sample_of(cube(2), points, y), Goal(), [0.7], {"y": thresholds})["y"]
        quantiles.append(covers(found["quantiles"][0]["interval"], stats.norm.ppf(0.7)))
        held += [
            covers(e["interval"], p) for e, p in zip(found["exceedance"], [0.05, 0.1], strict=True)
        ]
    assert np.mean(held) >= 0.9 and np.mean(quantiles) >= 0.9
