"""Spread, quantiles, exceedance and Sobol' indices against closed forms."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.problems import PROBLEMS, Problem, cube, normals, space
from tests.workflows.sampling import UNWATCHED, covers, design_of, sample_of, sampled
from workflows.estimation.statistics import describe
from workflows.settings import Design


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
     ("thesis", 10, "30 successful")],
)  # fmt: skip
def test_indices_are_withheld_with_the_reason(name, n, reason):
    found = sensitivity(sampled(PROBLEMS[name], n))
    assert reason in found["withheld"]
    assert found["first_order"] is found["total"] is None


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
