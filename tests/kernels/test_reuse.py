from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from kernels.design.hypercube import latin_hypercube
from kernels.design.reuse import _anneal_packing, _solve_exactly, reuse
from kernels.design.strata import grade, strata_of


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def completed(points, n, rng):
    found = reuse(points, n, rng=rng)
    whole = np.vstack([points[found.kept], found.new])
    assert len(whole) == n and grade(whole) == 1
    return found


def most_that_fit(strata):
    for size in range(len(strata), 0, -1):
        for rows in combinations(strata.tolist(), size):
            if all(len(set(column)) == size for column in zip(*rows, strict=True)):
                return size
    return 0


def test_the_papers_example_keeps_four_of_seven(rng):
    first = [18.5813, 14.1254, 15.4463, 13.3452, 16.4734, 13.5714, 15.0299]
    second = [33.9815, 37.8181, 39.1858, 30.9443, 22.7725, 22.9859, 25.1502]
    points = np.column_stack([stats.triang(0.5, 10, 10).cdf(first), (np.array(second) - 20) / 20])
    found = completed(points, 5, rng)
    assert len(found.kept) == 4 and found.exact


def test_small_cases_match_brute_force(rng):
    for _ in range(150):
        size, d, n = rng.integers(0, 12), rng.integers(1, 6), rng.integers(1, 13)
        points = np.round(rng.random((size, d)), 1)
        found = completed(points, n, rng)
        assert found.exact and len(found.kept) == most_that_fit(strata_of(points, n))


def test_the_heuristic_matches_integer_programming(rng):
    cells = rng.integers(60, size=(70, 5)) + 60 * np.arange(5)
    solution, proved = _solve_exactly(cells)
    assert proved and _anneal_packing(cells, rng).sum() == solution.sum()


def test_a_hypercube_hidden_among_other_points_is_found(rng):
    points = np.vstack([latin_hypercube(300, 6, rng=rng), rng.random((300, 6))])
    found = completed(points, 300, rng)
    assert found.exact and len(found.new) == 0


def test_a_factorial_keeps_one_point_a_level(rng):
    points = np.indices((3, 3, 3, 3)).reshape(4, -1).T / 2
    found = completed(points, 81, rng)
    assert len(found.kept) == 3 and found.exact


def test_past_the_work_limit_it_says_so_and_leaves_out_no_point_that_fits(rng):
    points = rng.random((500, 10))
    found = completed(points, 500, rng)
    strata = strata_of(points, 500)
    assert not found.exact
    assert (strata[:, None] == strata[found.kept]).any(axis=(1, 2)).all()
