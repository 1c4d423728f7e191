import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.special import logsumexp
from scipy.stats import qmc

from kernels.design.criteria import centered_discrepancy, maxpro, min_distance, phi_p


@pytest.fixture(params=[(2, 1), (17, 2), (600, 5), (600, 20), (40, 300)], ids=str)
def points(request):
    return np.random.default_rng(0).random(request.param)


def test_cl2_is_the_root_of_scipys(points):
    assert centered_discrepancy(points) == pytest.approx(qmc.discrepancy(points) ** 0.5, rel=1e-9)


def test_min_distance(points):
    assert min_distance(points) == pytest.approx(pdist(points).min())


@pytest.mark.parametrize("p", [1, 2, 5, 50, 127])
def test_phi_p(points, p):
    assert phi_p(points, p) == pytest.approx(np.exp(logsumexp(-p * np.log(pdist(points))) / p))


def test_maxpro(points):
    logs = sum(-2 * np.log(pdist(column[:, None])) for column in points.T)
    expected = np.exp((logsumexp(logs) - np.log(len(logs))) / points.shape[1])
    assert maxpro(points) == pytest.approx(expected)


def test_points_that_meet_or_nearly_do():
    assert phi_p([[0.0], [1e-12], [1.0]]) == pytest.approx(1e12)
    twins = [[0.2, 0.3], [0.2, 0.3], [0.9, 0.1]]
    assert (min_distance(twins), phi_p(twins), maxpro(twins)) == (0, np.inf, np.inf)


def test_a_distance_needs_two_points():
    with pytest.raises(ValueError, match="at least 2"):
        min_distance([[0.5, 0.5]])
