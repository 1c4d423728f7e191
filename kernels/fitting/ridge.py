"""Single-index regression: y ≈ h(w·x), with h a natural cubic spline."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import interpolate

from kernels.arrays import Floats

# Gauss–Newton takes up to STEPS steps, and ends once a step removes less than MIN_GAIN of the
# squared residuals.
STEPS, MIN_GAIN = 12, 0.04


@dataclass(frozen=True)
class Ridge:
    weights: Floats
    link: Callable[[Floats], Floats]
    held_out: Floats  # each residual, had its point been left out (to first order)
    size: int  # how many numbers were fitted


def fit_ridge(columns: Floats, y: Floats) -> Ridge | None:
    """Find the weights of `columns` (terms, n) by Gauss–Newton, starting from a linear fit.

    Returns None where the index takes too few values to carry a spline.
    """
    n = len(y)
    # Knots crowd towards both ends, as h bends most there and is extrapolated from there.
    levels = (1 - np.cos(np.linspace(0, np.pi, int(np.clip(0.8 * n**0.5, 6, 24))))) / 2
    ranks = np.rint(levels * (n - 1)).astype(int)
    weights = _solve(np.vstack([np.ones(n), columns]), y)[1:]
    best, lowest, step = None, np.inf, np.zeros_like(weights)
    shortened = False
    for _ in range(STEPS):
        trial = (weights + step) / np.std((weights + step) @ columns)
        index = trial @ columns
        knots = np.sort(index)[ranks]
        knots = knots[np.diff(knots, prepend=-np.inf) > 1e-6]
        if len(knots) < 4:
            break
        basis = cardinal_splines(knots)
        cardinal = basis(index).T
        heights = _solve(cardinal, y)
        residual = y - heights @ cardinal
        gain = 1 - residual @ residual / lowest
        if not gain > 0:
            if shortened:
                break
            step, shortened = step / 3, True
            continue
        spline = interpolate.PPoly.construct_fast(basis.c @ heights, basis.x)
        jacobian = np.vstack([cardinal, spline(index, 1) * columns])
        best, lowest, weights = (spline, jacobian, residual), residual @ residual, trial
        if gain < MIN_GAIN:
            break
        step = _solve(jacobian, residual)[len(knots) :]
    if best is None:
        return None
    spline, jacobian, residual = best
    leverage = (np.linalg.inv(_gram(jacobian)) @ jacobian * jacobian).sum(0)
    return Ridge(weights, spline, residual / np.maximum(1 - leverage, 1e-9), len(jacobian))


def cardinal_splines(knots: Floats) -> interpolate.PPoly:
    """For each knot, the natural spline that is 1 there and 0 at the others; straight outside.

    SciPy's CubicSpline takes ten times as long to build, and curves on beyond its ends.
    """
    heights, h = np.eye(len(knots)), np.diff(knots)[:, None]
    chords = np.diff(heights, axis=0) / h
    system = np.diag(2 * (h[1:, 0] + h[:-1, 0])) + np.diag(h[1:-1, 0], 1) + np.diag(h[1:-1, 0], -1)
    bends = np.zeros_like(heights)  # second derivatives
    bends[1:-1] = np.linalg.solve(system, 6 * np.diff(chords, axis=0))
    slopes = chords - h * (2 * bends[:-1] + bends[1:]) / 6
    pieces = np.zeros((4, len(knots) + 1, len(knots)))
    pieces[:, 1:-1] = np.diff(bends, axis=0) / (6 * h), bends[:-1] / 2, slopes, heights[:-1]
    pieces[2:, 0] = slopes[0], heights[0] - slopes[0]
    pieces[2:, -1] = chords[-1] + h[-1] * bends[-2] / 6, heights[-1]
    return interpolate.PPoly.construct_fast(pieces, np.hstack([knots[0] - 1, knots, knots[-1] + 1]))


def _gram(rows: Floats) -> Floats:
    """The matrix of the normal equations. It is damped, because the scale of w is arbitrary."""
    gram = rows @ rows.T
    return gram + np.diag(1e-9 * gram.diagonal() + 1e-100)


def _solve(rows: Floats, y: Floats) -> Floats:
    return np.asarray(np.linalg.solve(_gram(rows), rows @ y), float)
