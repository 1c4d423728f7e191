"""Logistic regression, for an output that takes two values."""

import numpy as np
from scipy import special

from kernels.arrays import Floats

FOLDS = 8
PENALTY = 2e-3  # This ridge keeps the coefficients finite where the labels can be told exactly.


def classify(columns: Floats, labels: Floats) -> tuple[Floats, Floats]:
    """Fit 0/1 `labels` by `columns` (terms, n). Return the coefficients and held-out log odds."""
    coefficients = _newton(columns, labels, np.zeros(len(columns)))
    held_out = np.empty(len(labels))
    for fold in range(FOLDS):
        rest = np.arange(len(labels)) % FOLDS != fold
        trained = _newton(columns[:, rest], labels[rest], coefficients)
        held_out[~rest] = trained @ columns[:, ~rest]
    return coefficients, held_out


def _newton(columns: Floats, labels: Floats, start: Floats) -> Floats:
    """Minimise the penalised loss by Newton's method, halving any step that raises it."""

    def loss(coefficients: Floats) -> float:
        margins = (1 - 2 * labels) * (coefficients @ columns)
        return np.logaddexp(0, margins).sum() + PENALTY / 2 * coefficients @ coefficients

    coefficients, ridge = start, PENALTY * np.eye(len(start))
    for _ in range(50):
        p = special.expit(coefficients @ columns)
        slope = columns @ (p - labels) + PENALTY * coefficients
        curvature = (columns * (p * (1 - p))) @ columns.T + ridge
        step = np.linalg.solve(curvature, slope)
        if slope @ step < 1e-5:
            break
        before = loss(coefficients)
        while loss(coefficients - step) > before:
            step /= 2
        coefficients = coefficients - step
    return coefficients
