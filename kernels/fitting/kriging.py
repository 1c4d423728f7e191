"""Gaussian process regression with a linear trend, on the kernel of `matern.py`.

With K the kernel matrix plus a nugget and F the trend's columns, everything follows from

    P = K⁻¹ − K⁻¹F (FᵀK⁻¹F)⁻¹ FᵀK⁻¹.

The kernel's coefficients are α = P·y, and leaving run i out gives the residual α_i / P_ii.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special
from scipy.linalg import lapack

from kernels.arrays import Floats
from kernels.fitting.matern import (
    POLYNOMIALS,
    Coordinates,
    coordinates,
    cross,
    gradient,
    lower_gram,
)

FIRST_SEARCH_RUNS = 128  # The smoothness is chosen on this many runs,
SEARCH_RUNS = 400  # and the other hyperparameters are then refined on this many.
# Weak normal priors, as (mean, standard deviation), for coordinates of unit variance.
LOG_RATE_PRIOR = -0.7, 1.2
LOGIT_WEIGHT_PRIOR = 0.0, 2.5
LOG_NUGGET_PRIOR = -12.0, 6.0
LOG_RATE_BOUNDS, LOGIT_WEIGHT_BOUNDS, LOG_NUGGET_BOUNDS = (-4, 3.5), (-12, 8), (-23, 3)
_BLOCK = 256  # points predicted at once, so that their coordinates stay in the CPU's cache


@dataclass(frozen=True)
class Kernel:
    smoothness: float  # Matérn's ν
    rates: Floats  # one over the length scale of each coordinate
    weights: Floats
    nugget: float  # the variance of the noise, as a share of the process's

    def scale(self, z: Floats) -> Coordinates:
        return coordinates(z * self.rates[:, None])

    def predict(self, runs: Floats, coefficients: Floats, z: Floats) -> Floats:
        """Σ_i coefficients[i]·k(runs_i, z) at each column of z."""
        known, c = self.scale(runs), POLYNOMIALS[self.smoothness]
        blocks = (
            self.scale(z[:, start : start + _BLOCK]) for start in range(0, z.shape[1], _BLOCK)
        )
        return np.concatenate([cross(known, b, self.weights, c).T @ coefficients for b in blocks])

    def factor(self, j: int, a: Floats, b: Floats) -> Floats:
        """The factor of coordinate j between each of its values `a` and each of `b`."""
        first, second = (coordinates(self.rates[j] * x[None]) for x in (a, b))
        return cross(first, second, self.weights[j : j + 1], POLYNOMIALS[self.smoothness])


class System(NamedTuple):
    gram: Floats  # the lower triangle of K
    projector: Floats  # P
    trend_solver: Floats  # gives the trend's coefficients from y
    log_determinant: float  # of K and of FᵀK⁻¹F


def solve(kernel: Kernel, z: Floats, trend: Floats) -> System:
    """For coordinates z (d, n) and trend columns (terms, n). Raises LinAlgError if singular."""
    gram = lower_gram(kernel.scale(z), kernel.weights, POLYNOMIALS[kernel.smoothness])
    gram.flat[:: len(gram) + 1] += kernel.nugget
    # LAPACK reads the transpose of a C array without copying it.
    factor, failed = lapack.dpotrf(gram.T, lower=False, clean=False)
    if failed:
        raise linalg.LinAlgError("the kernel matrix is singular")
    log_determinant = 2 * np.log(factor.diagonal()).sum()
    upper = lapack.dpotri(factor, lower=False, overwrite_c=True)[0]
    inverse = upper + upper.T
    inverse.flat[:: len(gram) + 1] /= 2
    weighted = trend @ inverse
    information = weighted @ trend.T
    solver = np.linalg.solve(information, weighted)
    inverse -= weighted.T @ solver
    return System(gram, inverse, solver, log_determinant + np.linalg.slogdet(information)[1])


def local_errors(kernel: Kernel, runs: Floats, residuals: Floats, z: Floats) -> Floats:
    """The root mean square error to expect at each column of z, of a fit with these residuals.

    The kriging variance says how the error grows away from the runs. Its size comes from the
    held-out residuals of the runs nearby, each counting by the square of its kriging weight.
    """
    known, c = kernel.scale(runs), POLYNOMIALS[kernel.smoothness]
    nugget = max(kernel.nugget, 1e-8)
    gram = lower_gram(known, kernel.weights, c) + nugget * np.eye(len(residuals))
    inverse = linalg.cho_solve((linalg.cholesky(gram, lower=True), True), np.eye(len(gram)))
    squares, variances, parts = residuals**2, 1 / inverse.diagonal(), []
    for start in range(0, z.shape[1], 2 * _BLOCK):
        k = cross(known, kernel.scale(z[:, start : start + 2 * _BLOCK]), kernel.weights, c)
        weights = inverse @ k
        variance = (1 - (weights * k).sum(0)).clip(0) + nugget
        weights = weights**2 + 1e-3 / len(gram)  # Far from all runs, all count alike.
        parts.append(variance * (squares @ weights) / (variances @ weights))
    return np.sqrt(np.concatenate(parts))


def fit_kernel(z: Floats, trend: Floats, y: Floats, fixed_rates: np.ndarray) -> Kernel:
    """The most probable hyperparameters by restricted maximum likelihood.

    Coordinates in `fixed_rates` keep a rate of 1.
    """
    d = len(z)
    priors = np.repeat([LOG_RATE_PRIOR, LOGIT_WEIGHT_PRIOR, LOG_NUGGET_PRIOR], [d, d, 1], axis=0)
    bounds = np.repeat([LOG_RATE_BOUNDS, LOGIT_WEIGHT_BOUNDS, LOG_NUGGET_BOUNDS], [d, d, 1], axis=0)

    def search(start: Floats, smoothness: float, runs: int, steps: int) -> tuple[float, Floats]:
        some = np.linspace(0, len(y) - 1, min(len(y), max(runs, 3 * len(trend)))).astype(int)
        data = z[:, some], trend[:, some], y[some], smoothness, fixed_rates, priors
        options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-4}
        found = optimize.minimize(
            _loss, start, data, "L-BFGS-B", jac=True, bounds=bounds, options=options
        )
        return found.fun, found.x

    # With many coordinates, weights near 1/d keep distant runs correlated at the start.
    start = np.concatenate([np.full(d, -0.5), np.full(d, np.log(3 / d)), [-5.0]])
    _, start = search(start, 1.5, FIRST_SEARCH_RUNS, 15)
    trials = {nu: search(start, nu, FIRST_SEARCH_RUNS, 12) for nu in POLYNOMIALS}
    smoothness = min(trials, key=lambda nu: trials[nu][0])
    _, best = search(trials[smoothness][1], smoothness, SEARCH_RUNS, 15)
    return _kernel(best, smoothness, fixed_rates)


def _kernel(theta: Floats, smoothness: float, fixed_rates: np.ndarray) -> Kernel:
    """√(2ν) is the usual factor, which makes a length scale mean the same for each ν."""
    d = len(fixed_rates)
    rates = np.where(fixed_rates, 1, np.sqrt(2 * smoothness) * np.exp(theta[:d]))
    return Kernel(smoothness, rates, special.expit(theta[d:-1]), float(np.exp(theta[-1])))


def _loss(
    theta: Floats,
    z: Floats,
    trend: Floats,
    y: Floats,
    smoothness: float,
    fixed_rates: np.ndarray,
    priors: Floats,
) -> tuple[float, Floats]:
    """The negative log posterior, with the process's variance at its best, and its gradient."""
    kernel, freedom = _kernel(theta, smoothness, fixed_rates), len(y) - len(trend)
    try:
        system = solve(kernel, z, trend)
    except linalg.LinAlgError:
        return 1e10, np.zeros_like(theta)
    alpha = system.projector @ y
    variance = max(float(alpha @ y) / freedom, 1e-300)
    scores = system.projector - np.outer(alpha / variance, alpha)
    by_nugget = kernel.nugget * scores.trace() / 2
    scores *= system.gram
    by_rate, by_weight = gradient(kernel.scale(z), kernel.weights, POLYNOMIALS[smoothness], scores)
    by_logit = by_weight * kernel.weights * (1 - kernel.weights)
    slope = np.concatenate([np.where(fixed_rates, 0, by_rate), by_logit, [by_nugget]])
    deviations = (theta - priors[:, 0]) / priors[:, 1]
    loss = (freedom * np.log(variance) + system.log_determinant + deviations @ deviations) / 2
    return float(loss), slope + deviations / priors[:, 1]
