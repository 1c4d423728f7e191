from itertools import combinations, permutations

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

from kernels.design.augment import augment
from kernels.design.criteria import KINDS, centered_discrepancy, loss, min_distance, phi_p
from kernels.design.exchange import PROFILES, _block_of, _total_energy, _try_moves
from kernels.design.hypercube import latin_hypercube, optimize
from kernels.design.strata import grade


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def plain_energy(criterion, x, p):
    """On the scale of the search's rises."""
    if criterion == "discrepancy":
        return qmc.discrepancy(x.T) * x.shape[1] ** 2 / 2
    if criterion == "phi_p":
        return np.log(np.sum(pdist(x.T) ** -float(p)))
    return np.log(np.sum(np.prod([pdist(column[:, None]) ** -2 for column in x], axis=0)))


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize(
    ("criterion", "p"), [("discrepancy", 2), ("phi_p", 5), ("phi_p", 50), ("maxpro", 2)]
)
def test_incremental_updates_equal_full_evaluations(criterion, p, free, rng):
    x = 0.3 + 0.4 * rng.random((3, 12))
    block = _block_of(KINDS[criterion], p, x, rng.permutation(12))
    for _ in range(200):
        before = plain_energy(criterion, x, p)
        a, b = rng.choice(12, (2, 1), replace=False)
        move = a, np.array([-1]) if free else b, rng.integers(3, size=1), rng.normal(0, 0.02, 1)
        rises = np.array([np.inf])
        _try_moves(block, *move, rises, *_total_energy(block, np.empty(12)))
        actual = plain_energy(criterion, x, p) - before
        assert max(rises[0], -10) == pytest.approx(max(actual, -10), abs=1e-6)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("criterion", KINDS)
def test_annealing_finds_the_best_of_all_pairings(criterion, profile, rng):
    start = latin_hypercube(6, 2, rng=rng)
    best = min(
        loss(criterion, np.column_stack([start[:, 0], column]), 0)
        for column in permutations(start[:, 1])
    )
    found = optimize(start, criterion, profile=profile, rng=rng)
    assert np.array_equal(np.sort(found, axis=0), np.sort(start, axis=0))
    assert loss(criterion, found, 0) == pytest.approx(best)


@pytest.mark.parametrize("criterion", KINDS)
@pytest.mark.parametrize("iterations", [0, 1, 300])
def test_a_short_search_never_spoils_a_good_design(criterion, iterations, rng):
    good = latin_hypercube(20, 3, criterion=criterion, rng=rng)
    again = optimize(good, criterion, iterations=iterations, rng=rng)
    assert loss(criterion, again, 0) <= loss(criterion, good, 0) + 1e-9


@pytest.mark.parametrize("criterion", KINDS)
def test_a_design_too_large_for_one_block_improves(criterion, rng):
    start = latin_hypercube(2000, 2, rng=rng)
    found = optimize(start, criterion, iterations=30_000, rng=rng)
    assert grade(found) == 1
    assert loss(criterion, found, 0) < loss(criterion, start, 0)


def test_phi_50_is_stable_from_points_that_meet(rng):
    start = latin_hypercube(30, 3, rng=rng)
    start[1], start[3] = start[0], start[2] + 1e-9
    assert phi_p(optimize(start, "phi_p", rng=rng)) < 4
    with pytest.raises(ValueError, match="share a coordinate"):
        optimize(start, "maxpro", rng=rng)


def test_maxpro_stops_short_of_underflow(rng):
    assert grade(latin_hypercube(3, 400, criterion="maxpro", rng=rng)) == 1
    with pytest.raises(ValueError, match="use maximin"):
        latin_hypercube(3, 1000, criterion="maxpro", rng=rng)


def test_the_large_cases_of_the_openturns_page(rng):
    assert centered_discrepancy(latin_hypercube(100, 50, criterion="discrepancy", rng=rng)) <= 22.15
    far = latin_hypercube(100, 50, criterion="maximin", rng=rng)
    assert min_distance(far) >= 2.65 and grade(far) == 1


def test_more_throws_from_one_seed_are_never_worse():
    distances = [
        min_distance(
            latin_hypercube(10, 2, criterion="maximin", throws=k, rng=np.random.default_rng(1))
        )
        for k in (1, 10, 100)
    ]
    assert distances == sorted(distances) and distances[0] < distances[-1]


@pytest.mark.parametrize("criterion", [None, "maximin"])
def test_centred_designs_stay_centred(criterion, rng):
    points = latin_hypercube(8, 3, criterion=criterion, centered=True, rng=rng)
    assert np.array_equal(np.sort(points, axis=0).T, np.tile((np.arange(8) + 0.5) / 8, (3, 1)))


def test_free_maximin_finds_known_packings(rng):
    for n, best in [(2, 2**0.5), (5, 0.5**0.5), (9, 0.5)]:
        points = augment(np.empty((0, 2)), n, rng=rng)
        assert min_distance(points) > 0.97 * best and points.max() < 1


def test_sequential_maximin_fills_the_hole(rng):
    corners = [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert np.allclose(augment(corners, 1, rng=rng), 0.5, atol=0.01)


def test_free_maxpro_keeps_projections_apart(rng):
    def closest(criterion):
        points = augment(np.empty((0, 3)), 12, criterion=criterion, rng=rng)
        return np.diff(np.sort(points, axis=0), axis=0).min()

    assert closest("maxpro") > 0.02 > closest("maximin")


def test_candidates_come_close_to_brute_force(rng):
    def distance(points, new):
        return min(cdist(points, new).min(), pdist(new).min())

    ratios = []
    for _ in range(20):
        points, candidates = rng.random((3, 2)), rng.random((14, 2))
        new = augment(points, 3, candidates=candidates, rng=rng)
        assert np.all(cdist(new, candidates).min(axis=1) == 0)
        best = max(distance(points, np.array(rows)) for rows in combinations(candidates, 3))
        ratios.append(distance(points, new) / best)
    assert np.mean(ratios) > 0.97


def test_candidates_already_in_the_design_do_not_count(rng):
    with pytest.raises(ValueError, match="only 1 distinct"):
        augment([[0.5]], 2, candidates=[[0.5], [0.1], [0.1]], rng=rng)
