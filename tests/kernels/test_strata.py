import numpy as np
import pytest
from scipy.stats import qmc

from kernels.design.strata import grade, jitter, occupancy, place, strata_of


@pytest.mark.parametrize(("size", "n"), [(0, 5), (1, 1), (13, 17), (90_000, 100_003)])
def test_occupancy_equals_numpy(size, n):
    points = np.random.default_rng(0).random((size, 3))
    expected = [np.isin(np.arange(n), np.floor(column * n)) for column in points.T]
    assert np.array_equal(occupancy(points, n), expected)


def test_grade_by_hand():
    points = [[0.1, 0.1], [0.2, 0.5], [0.9, 1.0]]
    assert grade(points) == 5 / 6
    assert grade(points, 7) == 6 / 20


@pytest.mark.parametrize("n", [1, 3, 49, 1000, 999_983])
@pytest.mark.parametrize("offset", [0.0, 1 - 2.0**-53, 1.0])
def test_rounding_never_moves_a_coordinate_out_of_its_stratum(n, offset):
    x = place(np.arange(n), offset, n)
    assert np.array_equal(np.floor(x * n), np.arange(n))
    assert x[0] > 0 and x[-1] < 1


def test_jitter_is_uniform_within_the_same_strata():
    centred = qmc.LatinHypercube(2, scramble=False, rng=0).random(2000)
    moved = jitter(centred, rng=np.random.default_rng(0))
    assert np.array_equal(strata_of(moved, 2000), strata_of(centred, 2000))
    assert np.allclose(np.quantile(moved * 2000 % 1, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.03)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([0.5, 0.2], "shape"),
        ([[0.5, np.nan]], r"points\[0, 1\]"),
        ([[0.5], [1.5]], r"points\[1, 0\]"),
        (np.empty((0, 2)), "empty"),
    ],
)
def test_bad_points_are_refused(points, message):
    with pytest.raises(ValueError, match=message):
        grade(points)
