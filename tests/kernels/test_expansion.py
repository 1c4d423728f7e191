from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

from kernels.design.criteria import KINDS, loss
from kernels.design.expansion import best_draw, expand, grown_grade
from kernels.design.pairing import _improve_block, kernel_weight
from kernels.design.strata import grade
from kernels.design.vacancies import balanced_vacancies, fill_vacancies


def lhs(n, d, seed=0):
    return qmc.LatinHypercube(d, rng=seed).random(n)


def grown(d, sizes, rng, **options):
    points = np.empty((0, d))
    for n in sizes:
        points = np.vstack([points, expand(points, n - len(points), rng=rng, **options)])
    return points


@pytest.mark.parametrize("vacancies", ["balanced", "random"])
@pytest.mark.parametrize("criterion", [*KINDS, "none", None])
@pytest.mark.parametrize("throws", [None, 3])
def test_new_points_lie_in_vacancies_and_old_ones_stay(vacancies, criterion, throws):
    rng = np.random.default_rng(0)
    for size, m, d in [(0, 1, 2), (0, 9, 3), (12, 7, 1), (12, 1, 4), (30, 70, 2)]:
        points = np.round(rng.random((size, d)) ** 2, 1)  # crowded, with ties, zeros and ones
        before = points.copy()
        new = expand(points, m, vacancies=vacancies, criterion=criterion, throws=throws, rng=rng)
        assert np.array_equal(points, before)
        assert new.shape == (m, d) and new.min() > 0 and new.max() < 1
        n = size + m
        for old, added in zip(points.T, new.T, strict=True):
            assert len(set(np.floor(added * n)) - set(np.minimum(np.floor(old * n), n - 1))) == m
        assert grade(np.vstack([points, new])) == grown_grade(points, m)


@pytest.mark.parametrize("k", [1, 2, 5])
def test_a_multiple_of_the_size_gives_grade_one(k):
    assert grade(grown(4, [49, 49 * (k + 1)], np.random.default_rng(k))) == 1


def test_grades_are_those_of_the_thesis():
    grades = [grown_grade(lhs(500, 50), m) for m in (5, 250, 500, 1000)]
    assert grades == pytest.approx([0.84, 0.97, 1, 1], abs=0.01)


def deficit(counts, filled):
    return (np.cumsum(counts + np.isin(np.arange(len(counts)), filled) - 1) ** 2).sum()


def test_balanced_vacancies_match_brute_force():
    rng = np.random.default_rng(0)
    for _ in range(300):
        n = rng.integers(1, 12)
        old = rng.random(rng.integers(n)) ** rng.choice([0.3, 1, 3])
        counts = np.bincount((old * n).astype(int), minlength=n)
        chosen = balanced_vacancies(counts, rng.random(n) < 0.5)
        choices = combinations(np.flatnonzero(counts == 0), n - len(old))
        assert deficit(counts, chosen) == min(deficit(counts, c) for c in choices)


def test_balanced_vacancies_match_a_full_dynamic_program_on_clustered_points():
    rng = np.random.default_rng(0)
    old = np.concatenate([rng.normal(0.3, 0.01, 300), rng.normal(0.8, 0.03, 200)])
    counts = np.bincount((old * 800).astype(int), minlength=800)
    filled = np.arange(301)
    cost = np.where(filled == 0, 0, np.inf)
    for count, running in zip(counts, np.cumsum(counts - 1), strict=True):
        if count == 0:
            cost[1:] = np.minimum(cost[1:], cost[:-1])
        cost += (running + filled) ** 2
    assert deficit(counts, balanced_vacancies(counts, rng.random(800) < 0.5)) == cost[-1]


@pytest.mark.parametrize("vacancies", ["balanced", "random"])
def test_equal_vacancies_are_equally_likely_and_filled_uniformly(vacancies):
    new = fill_vacancies(np.full((2, 4000), 0.5), 1, vacancies, np.random.default_rng(0))[0]
    assert np.mean(new < 0.5) == pytest.approx(0.5, abs=0.03)
    assert np.allclose(np.quantile(new * 3 % 1, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.03)


def pairing_energy(x, weight):
    """What the pairing lowers, and the diagonal's excess."""
    u, v = x[:, :, None], x[:, None, :]
    factors = 1 + weight * (1 / 3 + (u * u + v * v) / 2 - np.maximum(u, v))
    matrix, diagonal = factors.prod(axis=0), factors.diagonal(axis1=1, axis2=2)
    excess = matrix.trace() - x.shape[1] * diagonal.mean(axis=1).prod()
    return matrix.sum() - matrix.trace() + max(excess, 0), excess / weight


def test_pairing_descends_to_a_minimum_of_its_energy():
    x, weight = np.ascontiguousarray(lhs(30, 3).T), kernel_weight(3)
    order, block = np.argsort(x, axis=1), np.arange(18, 30)
    energy, excess = pairing_energy(x, weight)
    for _ in range(12):
        excess = _improve_block(x, order, block, weight, excess)
        assert pairing_energy(x, weight)[0] <= energy
        energy = pairing_energy(x, weight)[0]
    assert excess == pytest.approx(pairing_energy(x, weight)[1])
    assert np.array_equal(order, np.argsort(x, axis=1))
    for j in range(3):
        for a, b in combinations(block, 2):
            swapped = x.copy()
            swapped[j, [a, b]] = x[j, [b, a]]
            assert pairing_energy(swapped, weight)[0] > energy


def test_pairing_beats_balance_alone_without_thinning_the_corners():
    def errors(criterion):
        rng = np.random.default_rng(0)
        designs = np.array([grown(8, [64, 100, 150], rng, criterion=criterion) for _ in range(30)])
        smooth = np.prod(0.5 + designs[:, :, :3], axis=2).mean(axis=1) - 1
        corners = np.prod(0.5 + 2 * np.abs(designs - 0.5), axis=2).mean(axis=1) - 1
        return np.sqrt(np.mean(smooth**2)), np.sqrt(np.mean(corners**2))

    paired, balanced = errors("discrepancy"), errors(None)
    assert paired[0] < 0.25 * balanced[0]
    assert paired[1] < balanced[1]


@pytest.mark.parametrize(("m", "d"), [(20_000, 10), (140_000, 3), (150, 700)])
def test_stages_too_large_for_a_full_search_still_gain(m, d):
    new = expand(np.empty((0, d)), m, rng=np.random.default_rng(0))
    correlations = np.corrcoef(new.T)[np.triu_indices(d, 1)]
    assert grade(new) == 1
    assert np.mean(correlations**2) < 1 / m  # what a random pairing has


def test_rows_come_in_random_order():
    new = expand(np.empty((0, 2)), 1024, rng=np.random.default_rng(0))
    halves = (new[:, 0] < 0.5).reshape(-1, 2).sum(axis=1)  # always 1 in Sobol's order
    assert np.mean(halves == 1) == pytest.approx(0.5, abs=0.08)


def test_the_best_throw_is_kept_and_not_the_last():
    rng, points = np.random.default_rng(0), lhs(20, 2)
    draws = [rng.random((5, 2)) for _ in range(10)]
    distances = [min(cdist(points, new).min(), pdist(new).min()) for new in draws]
    assert best_draw(points, draws, "maximin") is draws[np.argmax(distances)]
    cl2 = [qmc.discrepancy(np.vstack([points, new])) for new in draws]
    assert best_draw(points, draws, "discrepancy") is draws[np.argmin(cl2)]


@pytest.mark.parametrize("criterion", KINDS)
def test_search_beats_throws_which_beat_one_draw(criterion):
    points = lhs(40, 4)
    losses = []
    for throws in (None, 30, 1):
        new = expand(points, 30, criterion=criterion, throws=throws, rng=np.random.default_rng(0))
        losses.append(loss(criterion, np.vstack([points, new]), 40))
    assert losses[0] < losses[1] < losses[2]


@pytest.mark.parametrize(
    "options", [{"m": -1}, {"m": 2.5}, {"vacancies": "even"}, {"criterion": "cl2"}, {"throws": 0}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} must"):
        expand(lhs(4, 2), **{"m": 2} | options, rng=np.random.default_rng(0))
