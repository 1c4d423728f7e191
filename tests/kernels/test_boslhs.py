from itertools import combinations

import numpy as np
import pytest

from kernels.design.boslhs import boslhs, is_binning_optimal, orthogonal_axes, valid_size, z_values
from kernels.design.criteria import centered_discrepancy
from kernels.design.grids import grid
from kernels.design.hypercube import latin_hypercube
from kernels.design.orientations import first_leaders, hadamard_words, spaced_leaders
from kernels.design.strata import grade


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def octants(leaders, d):
    code = hadamard_words(d)
    return (leaders[:, None] ^ np.concatenate([code, code ^ (2**d - 1)])).ravel()


def test_the_start_is_equation_15():
    expected = [[1, -3, -5, 7], [3, 1, -7, -5], [7, -5, 3, -1], [5, 7, 1, 3]]
    assert orthogonal_axes(4).tolist() == expected


@pytest.mark.parametrize("d", [1, 2, 4, 8, 16, 32])
def test_designs_are_symmetric_binning_optimal_hypercubes(d, rng):
    axes = orthogonal_axes(d)
    assert np.count_nonzero(axes @ axes.T) == d
    for n in (2 * d, 4 * d, 256, 512):
        points = boslhs(n, d, rng=rng)
        assert grade(points) == 1 and is_binning_optimal(points)
        assert set(map(tuple, points)) == set(map(tuple, 1 - points))


def test_z_order_interleaves_bits():
    assert z_values(np.array([[0, 0], [1, 0], [0, 1], [2, 0], [3, 2]]), 2).tolist() == [
        0,
        1,
        2,
        4,
        13,
    ]


@pytest.mark.parametrize("d", [2, 4, 8, 16])
def test_orientations_cover_each_octant_once(d):
    assert np.array_equal(np.sort(octants(spaced_leaders(d), d)), np.arange(2**d))


def test_16_dimensions_have_sub_groups_of_64_at_distance_4():
    groups = spaced_leaders(16).reshape(32, 64)
    assert np.array_equal(np.bitwise_count(groups[:, 0]) % 2, np.arange(32) >= 16)
    for group in groups:
        distances = np.bitwise_count(group[:, None] ^ octants(group, 16))
        assert distances[distances > 0].min() == 4


def test_leaders_are_those_of_the_thesiss_greedy_construction():
    words = np.zeros(1, int)
    for positions in (*combinations(range(16), 4), *combinations(range(16), 6)):
        word = sum(1 << j for j in positions)
        if np.bitwise_count(words ^ word).min() >= 4:
            words = np.append(words, word)
    assert set(octants(words, 16)) == set(octants(first_leaders(16), 16))
    assert len(first_leaders(32)) == 1 + 29_016


@pytest.mark.parametrize(
    ("n", "d", "published"),
    [(8, 4, 0.1554), (64, 4, 0.0418), (512, 4, 0.0107), (16, 8, 0.284), (512, 8, 0.0434)],
)
def test_tables_3_and_4(n, d, published, rng):
    mean = np.mean([centered_discrepancy(boslhs(n, d, rng=rng)) for _ in range(8)])
    assert 0.85 * published < mean < 1.05 * published


def test_other_sizes(rng):
    assert grade(boslhs(16, 5, rng=rng)) == 1
    assert [valid_size(*size) for size in [(1, 3), (64, 3), (65, 3), (10, 20)]] == [8, 64, 128, 64]
    for n, d, message in [(100, 4, "64 or 128$"), (4, 4, "use 8$"), (2**21, 2, "use 1048576$")]:
        with pytest.raises(ValueError, match=message):
            boslhs(n, d, rng=rng)
    with pytest.raises(ValueError, match="at most 32"):
        boslhs(128, 33, rng=rng)


def test_grids(rng):
    assert centered_discrepancy(grid(16, 4, rng=rng)) == pytest.approx(0.342, abs=5e-4)
    assert is_binning_optimal(grid(64, 3, jittered=True, rng=rng))
    with pytest.raises(ValueError, match="27 and 64"):
        grid(60, 3, rng=rng)


def test_each_condition_of_binning_optimality_can_fail(rng):
    assert not is_binning_optimal(latin_hypercube(64, 2, rng=rng))
    assert not is_binning_optimal([[0.1], [0.2], [0.6], [0.9]])  # a fine bin holds two
    assert not is_binning_optimal([[0.1], [0.3], [0.6]])  # the coarse bins differ
