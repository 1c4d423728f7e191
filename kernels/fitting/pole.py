"""Regression on some columns and one pole: y ≈ columns·β + c·((1 − w·x)^−p − 1)/p.

The pole lies on the plane w·x = 1, beyond all points. As p nears 0 it becomes a logarithm's.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from kernels.arrays import Floats

# Levenberg–Marquardt takes up to STEPS steps, and ends once a step removes less than MIN_GAIN of
# the squared residuals.
STEPS, MIN_GAIN = 10, 0.02
POWERS = 0.02, 2.0  # the least and the largest p
NEAREST = 0.97  # the largest w·x that a point may have


class PoleFit(NamedTuple):
    weights: Floats  # w
    power: float  # p
    size: float  # c
    residuals: Floats

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals)


def pole_shape(index: Floats, power: float) -> Floats:
    """((1 − index)^−power − 1)/power."""
    return np.expm1(-power * np.log1p(-index)) / power


def span(columns: Floats) -> Floats:
    """Orthonormal columns that span those given, which need not be independent."""
    scaled = columns / np.linalg.norm(columns, axis=0).clip(1e-300)
    q, r, _ = linalg.qr(scaled, mode="economic", pivoting=True, check_finite=False)
    return q[:, : np.count_nonzero(np.abs(r.diagonal()) > 1e-9)]


def fit_pole(basis: Floats, x: Floats, y: Floats, weights: Floats, power: float) -> PoleFit:
    """Fit the pole, starting from these w and p.

    `basis` is the `span` of the other columns, which are projected out.
    """

    def projected_out(values: Floats) -> Floats:
        return values - basis @ (basis.T @ values)

    rest = projected_out(y)

    def trial(weights: Floats, power: float) -> PoleFit:
        weights = weights * NEAREST / max((x @ weights).max(), NEAREST)
        shape = projected_out(pole_shape(x @ weights, power))
        size = float(shape @ rest / (shape @ shape + 1e-300))
        return PoleFit(weights, power, size, rest - size * shape)

    best, damping = trial(weights, power), 1e-3
    for _ in range(STEPS):
        jacobian = projected_out(_derivatives(x, best))
        gram = jacobian.T @ jacobian
        gram += np.diag(damping * gram.diagonal() + 1e-300)
        step = np.linalg.solve(gram, jacobian.T @ best.residuals)
        new = trial(best.weights + step[:-2], float(np.clip(best.power + step[-2], *POWERS)))
        if not new.squares < best.squares:
            damping *= 20
        elif new.squares > (1 - MIN_GAIN) * best.squares:
            return new
        else:
            best, damping = new, damping / 10
    return best


def held_out_residuals(basis: Floats, x: Floats, fit: PoleFit) -> tuple[Floats, int]:
    """Each residual had its point been left out (to first order), and the count of unknowns."""
    whole = span(np.hstack([basis, _derivatives(x, fit)]))
    return fit.residuals / (1 - (whole**2).sum(1)).clip(1e-9), whole.shape[1]


def _derivatives(x: Floats, fit: PoleFit) -> Floats:
    """The derivatives of the pole's term at each point: by each weight, by p and by c."""
    index = x @ fit.weights
    shape, logarithm = pole_shape(index, fit.power), -np.log1p(-index)
    grown = 1 + fit.power * shape
    by_weights = fit.size * (grown / (1 - index))[:, None] * x
    return np.column_stack([by_weights, fit.size * (logarithm * grown - shape) / fit.power, shape])
