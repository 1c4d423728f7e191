"""The kernels behind the control variate, each against plain NumPy or SciPy."""

import numpy as np
import pytest
from scipy import interpolate, optimize, special, stats

from kernels.design.evenness import distortion
from kernels.fitting.logistic import FOLDS, PENALTY, classify
from kernels.fitting.regression import independent, leverages, orthonormal, products, regress
from kernels.fitting.ridge import cardinal_splines, fit_ridge
from kernels.fitting.selection import _backward_elimination, _forward_selection, select_terms
from kernels.fitting.tails import tail


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def legendre_features(points, degree=6):
    """A table and its axes, degrees and spares. Feature 1 + degree·j + k is P(k + 1) of axis j."""
    d, degrees = points.shape[1], np.arange(1, degree + 1)
    rows = [
        special.eval_legendre(k, 2 * u - 1) * np.sqrt(2 * k + 1) for u in points.T for k in degrees
    ]
    axes = np.r_[-1, np.repeat(np.arange(d), degree)]
    table = np.vstack([np.ones(len(points)), rows])
    return table, axes, np.r_[0, np.tile(degrees, d)], np.zeros(len(axes), bool)


def least_squares(columns, y):
    coefficients = np.linalg.lstsq(columns.T, y)[0]
    return coefficients, np.sum((y - coefficients @ columns) ** 2)


def test_the_recurrence_gives_hermite_polynomials(rng):
    x, out, degrees = rng.normal(size=20), np.empty((6, 20)), np.arange(1, 7)
    orthonormal(x, np.zeros(6), np.sqrt(degrees), out)
    norms = np.sqrt(special.factorial(degrees))[:, None]
    assert out == pytest.approx(special.eval_hermitenorm(degrees[:, None], x) / norms)


def test_terms_are_products_of_features(rng):
    table = np.vstack([np.ones(9), rng.normal(size=(5, 9))])
    terms = rng.integers(6, size=(12, 3))
    assert products(table, terms) == pytest.approx(table[terms].prod(1))


def test_held_out_residuals_are_those_of_fits_without_the_point(rng):
    columns, values = rng.normal(size=(4, 25)), rng.normal(size=(25, 2))
    fit, design = regress(columns, values), np.vstack([np.ones(25), columns]).T
    weights = np.linalg.pinv(design)
    assert np.vstack([fit.intercept, fit.coefficients]) == pytest.approx(weights @ values)
    assert fit.imbalance == pytest.approx(25 * weights[0] @ weights[0])
    assert leverages(columns) + 1 / 25 == pytest.approx(np.diag(design @ weights))
    for i in range(25):
        others = np.linalg.lstsq(np.delete(design, i, 0), np.delete(values, i, 0))[0]
        assert fit.held_out[i] == pytest.approx(values[i] - design[i] @ others)


def test_a_point_that_alone_decides_a_coefficient_counts_as_unpredicted():
    spike = np.eye(10)[:1]
    assert regress(spike, 5 * spike.T).held_out[0, 0] == pytest.approx(4.5)


def test_dependent_terms_are_left_out(rng):
    a, b = rng.normal(size=(2, 10))
    table = np.array([np.ones(10), a, b, a - b + 3, a * b])
    terms = np.array([[0, 1], [0, 2], [0, 3], [1, 2], [0, 4], [0, 1]])
    assert independent(table, terms).tolist() == [[0, 1], [0, 2], [1, 2]]


def test_adding_and_dropping_agree_with_least_squares(rng):
    columns = rng.normal(size=(10, 60))
    y = [3, -2, 1] @ columns[[7, 2, 4]] + 0.1 * rng.normal(size=60)
    prices = np.full(10, 4.0)
    added, factor, steps, rss = _forward_selection(
        columns @ columns.T, columns @ y, y @ y, prices, 60, 8, 8
    )
    for k, pick in enumerate(added):
        losses = [least_squares(columns[[*added[:k], j]], y)[1] for j in range(10)]
        assert pick == np.argmin(losses)
    coefficients, expected = least_squares(columns[added], y)
    assert rss == pytest.approx(expected)
    assert np.linalg.solve(factor, steps) == pytest.approx(coefficients)

    inverse = np.linalg.inv(columns[added] @ columns[added].T)
    kept, found, _ = _backward_elimination(inverse, coefficients, rss, y @ y, prices[added], 60)
    assert added[kept].tolist() == [7, 2, 4]
    assert found == pytest.approx(least_squares(columns[[7, 2, 4]], y)[0])


def test_a_sparse_polynomial_is_recovered_from_few_points(rng):
    table, *catalogue = legendre_features(rng.random((80, 10)))
    truth = [(1,), (9,), (1, 13), (20, 55), (1, 13, 43)]
    y = sum(table[list(term)].prod(0) for term in truth)
    found = select_terms(table, *catalogue, y)
    assert {tuple(term[term > 0]) for term in found} == set(truth)


def test_noise_buys_almost_no_terms(rng):
    features = legendre_features(rng.random((200, 10)))
    assert sum(len(select_terms(*features, rng.normal(size=200))) for _ in range(20)) < 20


def test_the_classifier_minimises_its_loss_and_holds_folds_out(rng):
    columns = np.vstack([np.ones(80), rng.normal(size=(2, 80))])
    labels = 1.0 * (columns[1] + rng.normal(size=80) > 0.3)

    def best(rows):
        def loss(c):
            margins = ((2 * labels - 1) * (c @ columns))[rows]
            return PENALTY / 2 * c @ c - special.log_expit(margins).sum()

        return optimize.minimize(loss, np.zeros(3)).x

    coefficients, held_out = classify(columns, labels)
    assert coefficients == pytest.approx(best(slice(None)), abs=0.01)
    fold = np.arange(80) % FOLDS == 0
    assert held_out[fold] == pytest.approx(best(~fold) @ columns[:, fold], abs=0.01)


def test_cardinal_splines_are_natural_inside_and_straight_outside(rng):
    knots, heights = np.sort(rng.random(7)), rng.normal(size=7)
    theirs = interpolate.CubicSpline(knots, heights, bc_type="natural")
    x = np.linspace(-3, 4, 500)
    inside = x.clip(knots[0], knots[-1])
    expected = theirs(inside) + theirs(inside, 1) * (x - inside)
    assert cardinal_splines(knots)(x) @ heights == pytest.approx(expected)


def test_a_ridge_finds_its_direction_and_curve(rng):
    columns, direction = rng.normal(size=(4, 200)), np.array([0.8, -0.6, 0, 0])
    y = np.tanh(direction @ columns)
    fit = fit_ridge(columns, y)
    assert fit.weights / np.linalg.norm(fit.weights) == pytest.approx(direction, abs=1e-3)
    assert fit.link(fit.weights @ columns) == pytest.approx(y, abs=0.01)
    assert fit_ridge(np.sign(columns[:1]), y) is None


@pytest.mark.parametrize("index", [0.25, 0.5, 1.0])
def test_the_tail_index_of_a_pareto_law(rng, index):
    x = stats.pareto(1 / index).rvs(40_000, rng) * rng.choice([-1, 1], 40_000)
    assert tail(np.r_[x, np.zeros(2000)], 1000).index == pytest.approx(index, rel=0.1)


def test_only_uneven_designs_are_distorted(rng):
    assert sum(distortion(rng.random((100, 5))) > 0 for _ in range(100)) <= 8
    diagonal = np.repeat(rng.random((64, 1)), 2, axis=1)
    cloud = rng.random((2000, 8))
    shell = cloud[np.argsort(np.abs(np.sum((cloud - 0.5) ** 2, axis=1) - 8 / 12))[:500]]
    for points in diagonal, shell, rng.random((32, 4)) / 2:
        assert distortion(points) > 0.2
