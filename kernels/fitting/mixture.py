"""Sort runs into two regimes that differ by a jump: a mixture of two linear regressions."""

import numpy as np

from kernels.arrays import Floats
from kernels.fitting.boxes import Flags

ROUNDS = 12
SHRINKAGE = 0.5  # of the slopes of the jump, in runs' worth of evidence that it is constant


def split(values: Floats) -> Flags:
    """The upper of the two groups that leave the least variance within them."""
    ordered, n = np.sort(values), len(values)
    counts = np.arange(1, n)
    between = (ordered - ordered.mean()).cumsum()[:-1] ** 2 / (counts * (n - counts))
    return values > ordered[between.argmax()]


def separate(
    shared: Floats, slopes: Floats, y: Floats, labels: Flags
) -> tuple[Flags, float, float]:
    """Fit y ≈ a·shared + label·(b + c·slopes), relabel each run by the nearer fit, and repeat.

    `shared` and `slopes` are (terms, n), and `shared` holds the constant. Gives the labels, the
    root mean square of the leave-one-out residuals, and the median size of the jump.
    """
    jump_columns = np.vstack([np.ones(len(y)), slopes])
    penalty = np.diag(np.repeat([1e-8, SHRINKAGE], [len(shared) + 1, len(slopes)]))
    error, size = np.inf, 0.0
    for _ in range(ROUNDS):
        if labels.all() or not labels.any():
            return labels, np.inf, 0.0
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
    return labels, error, size
