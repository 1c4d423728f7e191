"""Sort runs into two regimes that differ by a jump: a mixture of two linear regressions."""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Flags, Floats

ROUNDS = 12
SHRINKAGE = 0.5  # A ridge on the slopes of the jump, worth this many runs, favours a constant one.


class Regimes(NamedTuple):
    labels: Flags  # the regime of each run
    error: float  # the root mean square of the leave-one-out residuals
    jump: float  # the median size of the jump


def split(values: Floats) -> Flags:
    """Cut the values into two groups with the least variance within them, and mark the upper."""
    ordered, n = np.sort(values), len(values)
    counts = np.arange(1, n)
    between = (ordered - ordered.mean()).cumsum()[:-1] ** 2 / (counts * (n - counts))
    return values > ordered[between.argmax()]


def separate(shared: Floats, slopes: Floats, y: Floats, labels: Flags) -> Regimes:
    """Fit y ≈ a·shared + label·(b + c·slopes), relabel each run by the nearer fit, and repeat.

    `shared` and `slopes` are (terms, n), and `shared` holds the constant.
    """
    jump_columns = np.vstack([np.ones(len(y)), slopes])
    penalty = np.diag(np.repeat([1e-8, SHRINKAGE], [len(shared) + 1, len(slopes)]))
    error, size = np.inf, 0.0
    for _ in range(ROUNDS):
        if labels.all() or not labels.any():
            return Regimes(labels, np.inf, 0.0)
        columns = np.vstack([shared, jump_columns * labels])
        solver = np.linalg.solve(columns @ columns.T + penalty, columns)
        coefficients = solver @ y
        residuals = (y - coefficients @ columns) / np.maximum(1 - (solver * columns).sum(0), 0.05)
        jumps = coefficients[len(shared) :] @ jump_columns
        error, size = float(np.sqrt(np.mean(residuals**2))), float(np.median(np.abs(jumps)))
        switch = np.abs(residuals + np.where(labels, jumps, -jumps)) < np.abs(residuals)
        if not switch.any():
            break
        labels = labels ^ switch
    return Regimes(labels, error, size)
