"""The kernels behind small probabilities, against closed forms and plain NumPy."""

import numpy as np
import pytest
from scipy import stats

from kernels.fitting.branches import fit_planes
from kernels.fitting.censored import below_the_floor
from kernels.fitting.kriging import Kernel, local_errors
from kernels.fitting.rare_events import adapted_mixture, climb

TAILS = {
    "a plane in 50 inputs": (50, lambda z: z.sum(1) / 50**0.5, 4.75, stats.norm.sf(4.75)),
    "four planes": (6, lambda z: np.abs(z[:, :2]).max(1), 4.5, 4 * stats.norm.sf(4.5)),
    "a sphere": (3, lambda z: (z**2).sum(1), 25.0, stats.chi2.sf(25, 3)),
    "a corner": (4, lambda z: z[:, :3].min(1), 2.0, stats.norm.sf(2) ** 3),
    "a likely event": (1, lambda z: z[:, 0], 0.5, stats.norm.sf(0.5)),
}


@pytest.mark.parametrize("name", TAILS)
def test_the_nodes_measure_a_known_tail(name):
    d, function, level, truth = TAILS[name]
    rng = np.random.default_rng(0)
    found = climb(function, d, level, 1e-9, 600, rng)
    assert truth / 4 < found.probability < 4 * truth
    z, ratios = adapted_mixture(function, found, np.empty((0, d)), 256, rng).nodes(0, 2**12)
    past = function(z.reshape(-1, d)) > level
    assert np.mean(ratios.ravel() * past) == pytest.approx(truth, rel=0.05)
    assert ratios.mean() == pytest.approx(1, rel=0.05)


def test_a_climb_ends_on_a_plateau_and_at_the_least_probability():
    rng = np.random.default_rng(0)
    assert climb(lambda z: np.minimum(z[:, 0], 2), 2, 5, 1e-9, 600, rng).level == 2
    assert climb(lambda z: z[:, 0], 2, np.inf, 1e-5, 3000, rng).level == pytest.approx(
        4.26, abs=0.2
    )


def test_planes_are_found_from_their_largest():
    rng = np.random.default_rng(1)
    x = np.vstack([np.ones(150), rng.standard_normal((3, 150))])
    planes = np.array([[0, 1, 0, 0], [0.2, -1, 0.5, 0], [-0.3, 0, -1, 1.0]])
    found, labels = fit_planes(x, (planes @ x).max(0))
    assert np.abs((found @ x).max(0) - (planes @ x).max(0)).max() < 1e-3
    assert np.array_equal(labels, (found @ x).argmax(0))


def test_values_below_a_floor_are_continued():
    x = np.random.default_rng(2).standard_normal((2, 100))
    latent = x[0] - 0.5 * x[1] - 0.8
    found = below_the_floor(x, 5 + latent.clip(0), latent <= 0)
    assert np.array_equal(found[latent > 0], 5 + latent[latent > 0])
    assert np.abs(found - 5 - latent).max() < 0.2


def test_local_errors_follow_the_kriging_equations():
    rng = np.random.default_rng(3)
    runs, z, residuals = rng.normal(size=(2, 30)), rng.normal(size=(2, 700)), rng.normal(size=30)

    def k(a, b):
        r = np.abs(a[:, :, None] - b[:, None])
        return (0.2 + 0.8 * (1 + r) * np.exp(-r)).prod(0)

    inverse = np.linalg.inv(k(runs, runs) + 1e-4 * np.eye(30))
    weights = inverse @ k(runs, z)
    variance, nearness = 1 + 1e-4 - (weights * k(runs, z)).sum(0), weights**2 + 1e-3 / 30
    expected = variance * (residuals**2 @ nearness) / (1 / inverse.diagonal() @ nearness)
    found = local_errors(Kernel(1.5, np.ones(2), np.full(2, 0.8), 1e-4), runs, residuals, z)
    assert found**2 == pytest.approx(expected, rel=1e-6)
