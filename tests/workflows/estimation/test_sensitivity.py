"""Group indices, Shapley effects and shares under noise, against closed forms."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from benchmarks.problems import PROBLEMS, cube, normals, space
from tests.workflows.sampling import covers, design_of, sample_of
from workflows.estimation.description import describe
from workflows.estimation.goal import Goal
from workflows.space import Formula, Parameter, Space
from workflows.surrogates.shared import SharedBasis

NORMAL = stats.norm()


def described(where, function, n=64, **groups):
    points = design_of(where.d, n)
    values = np.asarray(function(*where.to_numbers(points).T), float).T
    values[~where.feasible(points)] = np.nan
    found = describe(sample_of(where, points, values), Goal(groups=groups), [], {})
    return [output["sensitivity"] for output in found.values()]


def sensitivity(where, function, n=64, **groups):
    return described(where, function, n, **groups)[0]


def assert_right(found, key, truth, within):
    assert list(found[key].values()) == pytest.approx(list(truth), abs=within)
    intervals = list(found[f"{key}_interval"].values())
    assert all(map(covers, intervals, truth)), intervals
    assert np.ptp(intervals, axis=1).max() < 10 * within
    if key == "shapley":
        assert sum(found[key].values()) == pytest.approx(1, abs=1e-12)


def gaussian(d, *pairs):
    """Standard normal parameters with these Pearson correlations, and their matrix."""
    matrix = np.eye(d)
    for i, j, r in pairs:
        matrix[i, j] = matrix[j, i] = r
    ranks = tuple((f"x{i}", f"x{j}", 6 / np.pi * np.arcsin(r / 2)) for i, j, r in pairs)
    return space(*[NORMAL] * d, correlations=ranks), matrix


def shapley_of_plane(slopes, matrix):
    def explained(known):
        covariances = matrix[known] @ slopes
        return covariances @ np.linalg.solve(matrix[np.ix_(known, known)], covariances)

    effects = np.zeros(len(slopes))
    for order in map(list, permutations(range(len(slopes)))):
        effects[order] += np.diff([explained(order[:k]) for k in range(len(order) + 1)])
    return effects / effects.sum()


def test_ishigami():
    v1, v2, v13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    problem, total = PROBLEMS["ishigami"], v1 + v2 + v13
    groups = {"outer": ["x0", "x2"], "last": ["x1", "x2"]}
    found = sensitivity(problem.space, lambda *x: problem.function(np.array(x).T), 200, **groups)
    assert_right(found, "shapley", np.array([v1 + v13 / 2, v2, v13 / 2]) / total, 0.003)
    assert_right(found["groups"], "first_order", np.array([v1 + v13, v2]) / total, 0.003)
    assert_right(found["groups"], "total", np.array([v1 + v13, v2 + v13]) / total, 0.003)
    assert found["withheld"] is found["shapley_withheld"] is found["groups"]["withheld"] is None


def test_a_kinked_output_whose_best_fit_is_sampled():
    a, b, c = parts = 1 / 3 / (1 + np.array([0, 0.5, 1])) ** 2
    total = np.prod(1 + parts) - 1
    found = sensitivity(
        cube(3),
        lambda *x: np.prod([(abs(4 * x[j] - 2) + j / 2) / (1 + j / 2) for j in range(3)], axis=0),
        200,
        pair=["x0", "x1"],
    )
    effects = parts * (1 + (parts.sum() - parts) / 2) + a * b * c / 3
    assert_right(found, "shapley", effects / total, 0.015)
    assert_right(found["groups"], "first_order", [(a + b + a * b) / total], 0.015)
    assert_right(found["groups"], "total", [1 - c / total], 0.015)


def test_a_plane_in_correlated_normal_parameters():
    where, matrix = gaussian(5, (0, 1, 0.8), (1, 2, -0.4), (0, 2, -0.1))
    slopes = np.array([1, 0, 2, 1.5, 0])
    groups = {"block": ["x0", "x1", "x2"], "split": ["x0", "x3"], "alone": ["x3"]}
    found = sensitivity(where, lambda *x: slopes @ x, **groups)
    assert_right(found, "shapley", shapley_of_plane(slopes, matrix), 0.004)
    assert found["shapley"]["x4"] < 1e-6
    alone = 1.5**2 / (slopes @ matrix @ slopes)
    for key in "first_order", "total":
        assert list(found["groups"][key]) == ["block", "alone"]
        assert_right(found["groups"], key, [1 - alone, alone], 0.004)
    assert "'split'" in found["groups"]["withheld"]
    assert "x0 is correlated with x1" in found["groups"]["withheld"]
    assert found["first_order"] is found["total"] is None


@pytest.mark.parametrize("r", [-0.9, 0.5])
def test_an_interaction_with_a_correlation(r):
    """For y = x0·x1 + x2, Var(E[y | u]) is r² for x0 and x2, 1 for x2, and 1 + r² with x1 too."""
    where, _ = gaussian(3, (0, 2, r))
    explained = {"0": r * r, "1": 0, "2": 1, "01": 1 + r * r, "02": 1, "12": 1 + r * r}
    effects = np.zeros(3)
    for i, j, k in permutations("012"):
        steps = [0, explained[i], explained["".join(sorted(i + j))], 2]
        effects[[int(i), int(j), int(k)]] += np.diff(steps) / 12
    assert_right(sensitivity(where, lambda a, b, c: a * b + c), "shapley", effects, 0.01)


def test_a_correlated_switch_tells_only_its_own_value():
    """Its normal score would explain r² of x1, but its sign explains only 2r²/π."""
    r = 0.9
    where = space(stats.bernoulli(0.5), NORMAL, correlations=gaussian(2, (0, 1, r))[0].correlations)
    found = sensitivity(where, lambda switch, x: x)
    assert_right(found, "shapley", [r * r / np.pi, 1 - r * r / np.pi], 0.01)


def test_a_constraint_ties_parameters_through_a_formula():
    """On the triangle, Var(x0) = 1/18, and x1 explains a quarter of that."""
    where = replace(
        cube(3),
        formulas={"sum": Formula(lambda x: x["x0"] + x["x1"], ("x0", "x1"))},
        constraints=(Formula(lambda x: x["sum"] < 1, ("sum",)),),
    )
    found = sensitivity(where, lambda a, b, c: a + c, 100, tied=["x0", "x1"], half=["x1"])
    assert_right(found, "shapley", [0.4 * 7 / 8, 0.4 / 8, 0.6], 0.015)
    assert_right(found["groups"], "total", [0.4], 0.01)
    assert "x1 shares a constraint with x0" in found["groups"]["withheld"]


def test_shapley_effects_are_withheld_where_too_few_draws_fit():
    pairs = tuple((f"x{j}", f"x{j + 1}", 0.2) for j in range(4))
    where = space(*[stats.randint(0, 9)] * 5, correlations=pairs)
    found = sensitivity(where, lambda *x: sum(x))
    assert found["shapley"] is None
    assert "too little room" in found["shapley_withheld"]
    assert found["correlation_ratio"]


def test_a_failing_region_is_left_out_or_withholds_all():
    def cut_at(share):
        limit = NORMAL.isf(share)
        return sensitivity(normals(2), lambda a, b: np.where(a > limit, np.nan, a + b), 200)

    variance = stats.truncnorm(-np.inf, NORMAL.isf(0.04)).var()
    assert_right(cut_at(0.04), "shapley", np.array([variance, 1]) / (variance + 1), 0.06)
    assert cut_at(0.2)["shapley"] is None
    assert "failed" in cut_at(0.2)["shapley_withheld"]


def test_choices_get_exact_shares():
    kind = Parameter("kind", stats.randint(0, 5), choices=tuple("abcde"))
    levels = np.array([0, 3, -1, 7, 2])
    found = sensitivity(
        Space((kind, Parameter("x", NORMAL))), lambda k, x: levels[k.astype(int)] + 3 * x
    )
    share = levels.var() / (levels.var() + 9)
    assert_right(found, "shapley", [share, 1 - share], 1e-3)
    assert found["shapley"]["kind"] == pytest.approx(share, abs=1e-9)


@pytest.mark.long
def test_many_correlated_parameters():
    where, matrix = gaussian(80, *[(j, j + 1, 0.6) for j in range(0, 80, 2)])
    slopes = np.zeros(80)
    slopes[[0, 1, 2, 5]] = 3, 1, 2, 1
    found = sensitivity(where, lambda *x: slopes @ x, 120)
    truth = np.append(shapley_of_plane(slopes[:6], matrix[:6, :6]), np.zeros(74))
    assert list(found["shapley"].values()) == pytest.approx(truth, abs=0.005)


def test_many_outputs_share_one_evaluation_of_their_fits(monkeypatch):
    where, matrix = gaussian(3, (0, 1, 0.7))
    slopes, calls, evaluate = (
        np.random.default_rng(0).normal(size=(60, 3)),
        [],
        SharedBasis.__call__,
    )
    monkeypatch.setattr(SharedBasis, "__call__", lambda *a: calls.append(1) or evaluate(*a))
    outputs = described(where, lambda *x: slopes @ x, pair=["x0", "x1"])
    for found, row in zip(outputs, slopes, strict=True):
        assert_right(found, "shapley", shapley_of_plane(row, matrix), 0.01)
    assert len(calls) < 20


def test_a_stochastic_model_gets_shares_of_the_whole_variance():
    noise = np.random.default_rng(1).normal(size=600)
    found = sensitivity(
        normals(3), lambda a, b, c: 2 * a + b * b + a * c + 2 * noise, 600, pair=["x0", "x2"]
    )
    assert_right(found, "first_order", [4 / 11, 2 / 11, 0], 0.04)
    assert covers(found["unexplained_interval"], 4 / 11)
    assert found["unexplained"] == pytest.approx(4 / 11, abs=0.04)
    assert covers(found["groups"]["first_order_interval"]["pair"], 5 / 11)
    assert found["groups"]["first_order"]["pair"] == pytest.approx(5 / 11, abs=0.06)
    assert found["groups"]["first_order_interval"]["pair"][0] > 0.25
    assert found["total"] is found["shapley"] is found["groups"]["total"] is None
    assert "poor" in found["withheld"]


def test_a_stochastic_model_of_correlated_parameters():
    noise = np.random.default_rng(2).normal(size=400)
    found = sensitivity(gaussian(2, (0, 1, 0.6))[0], lambda a, b: a + noise, 400)
    assert_right(found, "correlation_ratio", [0.5, 0.18], 0.05)
    assert found["first_order"] is None


@pytest.mark.parametrize(
    ("draw", "share"),
    [(lambda rng, p: rng.random(len(p)) < p, 1 / 3), (lambda rng, p: rng.poisson(2 * p), 1 / 4)],
    ids=["events", "counts"],
)
def test_a_stochastic_output_of_whole_numbers(draw, share):
    found = sensitivity(cube(2), lambda a, b: draw(np.random.default_rng(4), a), 300)
    assert_right(found, "first_order", [share, 0], 0.07)
    assert covers(found["unexplained_interval"], 1 - share)


def test_pure_noise_is_given_to_no_parameter():
    noise = np.random.default_rng(3).normal(size=200)
    found = sensitivity(cube(3), lambda *x: noise, 200, pair=["x0", "x1"])
    assert_right(found, "first_order", [0, 0, 0], 0.04)
    assert found["unexplained_interval"][1] == 1
    assert found["unexplained"] > 0.95


def test_a_curve_that_polynomials_cannot_follow_gets_the_indices_of_its_best_fit():
    """At every time, both factors have the same distribution, with mean 2/3 and variance 1/18."""
    times = np.linspace(1, 2, 30)
    outputs = described(cube(2), lambda a, b: np.outer(times, np.sqrt(abs(2 * a - 1) * b)), 150)
    alone = 4 / 9 / (8 / 9 + 1 / 18)
    for found in outputs:
        assert_right(found, "first_order", [alone, alone], 0.05)
        assert_right(found, "shapley", [0.5, 0.5], 0.05)
