"""The Gaussian process, boxes and the mixture against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import optimize, special

from kernels.fitting.boxes import best_step, enclose, leave_one_out
from kernels.fitting.kriging import Kernel, _loss, fit_kernel, solve
from kernels.fitting.matern import POLYNOMIALS
from kernels.fitting.mixture import separate, split

RNG = np.random.default_rng


def matern(kernel, a, b):
    """By the Bessel function that defines it."""
    nu = kernel.smoothness
    r = (np.abs(a[:, :, None] - b[:, None]) * kernel.rates[:, None, None]).clip(1e-12)
    m = 2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)
    return np.prod(1 + kernel.weights[:, None, None] * (m - 1), axis=0)


@pytest.mark.parametrize("smoothness", POLYNOMIALS)
def test_predictions_and_held_out_residuals_match_a_refit(smoothness):
    z, y = RNG(0).normal(size=(3, 30)), RNG(1).normal(size=30)
    kernel = Kernel(smoothness, np.array([0.5, 2, 5]), np.array([0.9, 0.3, 1]), 1e-3)
    trend, gram = np.vstack([np.ones(30), z[0]]), matern(kernel, z, z)
    assert kernel.predict(z, y, z + 0.1) == pytest.approx(y @ matern(kernel, z, z + 0.1))
    projector = solve(kernel, z, trend).projector
    for i in range(30):
        rest = np.arange(30) != i
        system = np.block([[gram[rest][:, rest] + 1e-3 * np.eye(29), trend[:, rest].T],
                           [trend[:, rest], np.zeros((2, 2))]])  # fmt: skip
        weights = np.linalg.solve(system, np.append(gram[i, rest], trend[:, i]))[:29]
        assert projector[i] @ y / projector[i, i] == pytest.approx(y[i] - weights @ y[rest])


@pytest.mark.parametrize("smoothness", POLYNOMIALS)
def test_the_gradient_of_the_likelihood(smoothness):
    z, theta = RNG(0).normal(size=(3, 25)), RNG(1).normal(size=7) - [0, 0, 0, 0, 0, 0, 3]
    data = (
        z,
        np.ones((1, 25)),
        np.sin(z.sum(0)),
        smoothness,
        np.array([0, 0, 1], bool),
        np.ones((7, 2)),
    )
    numerical = optimize.approx_fprime(theta, lambda t: _loss(t, *data)[0], 1e-6)
    assert _loss(theta, *data)[1] == pytest.approx(numerical, abs=1e-4)


@pytest.mark.long
def test_the_search_finds_smoothness_noise_and_idle_coordinates():
    z, trend, free = RNG(0).uniform(-1.7, 1.7, (2, 150)), np.ones((1, 150)), np.zeros(2, bool)
    z[0].sort()
    walk = np.cumsum(np.diff(z[0], prepend=-2) ** 0.5 * RNG(2).normal(size=150))
    smooth, rough = (fit_kernel(z, trend, y, free) for y in (np.sin(z[0]), walk))
    noisy = fit_kernel(z, trend, np.sin(z[0]) + 0.3 * RNG(1).normal(size=150), free)
    assert (smooth.smoothness, rough.smoothness) == (4.5, 0.5)
    assert noisy.nugget > 1e4 * smooth.nugget
    assert smooth.weights[1] < 0.01 * smooth.weights[0]


def test_a_box_is_found_with_its_faces_and_held_out_runs():
    x = RNG(0).random((300, 5))
    labels = (x[:, 1] < 0.6) & (x[:, 3] > 0.3)
    box = enclose(x, labels)
    assert sorted(zip(box.axes, box.signs, strict=True)) == [(1, 1), (3, -1)]
    assert np.array_equal(box(x), labels)
    refits = [enclose(np.delete(x, i, 0), np.delete(labels, i))(x[[i]])[0] for i in range(300)]
    assert leave_one_out(x, labels, box) == pytest.approx(refits)


def test_a_step_is_told_from_the_slope_under_it():
    x = RNG(0).random((200, 3))
    inside, plane = x[:, 1] > 0.7, np.column_stack([np.ones(200), x])
    y, basis = 10 * x.sum(1) + inside, np.linalg.qr(plane)[0]
    found = best_step(x, basis, y - basis @ (basis.T @ y))
    assert np.array_equal(found, inside) or np.array_equal(found, ~inside)

    inside = x.sum(1) > 1.7
    y = 3 * x[:, 0] + 2 * inside
    assert not np.array_equal(split(y), inside)
    labels, error, size = separate(plane.T, x.T, y, split(y))
    assert np.array_equal(labels, inside)
    assert (error, size) == pytest.approx((0, 2), abs=1e-6)
