"""Regression on the largest of several planes, by alternating least squares (Magnani and Boyd)."""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Integers

MAX_BRANCHES = 8
TRIES, STEPS = 5, 8  # starts for each new branch, and alternations from each start
RIDGE = 1e-4  # Each plane is shrunk towards the one-plane fit, so a small branch stays solvable.
MIN_GAIN = 0.8  # A further branch must leave at most this share of the squared residuals.


class _Fit(NamedTuple):
    error: float  # the sum of squared residuals
    planes: Floats
    labels: Integers  # the branch of each point


def fit_planes(x: Floats, y: Floats) -> tuple[Floats, Integers]:
    """Fit y ≈ max(planes @ x) for x of shape (terms, n). Its first row is the constant.

    Returns the planes, of shape (branches, terms), and the branch of each point.
    """
    rng, terms, n = np.random.default_rng(0), len(x), len(y)
    outer = (x[:, None] * x).reshape(-1, n).T
    moments = (x * y).T
    ridge = RIDGE * np.eye(terms)
    single = np.linalg.solve(outer.sum(0).reshape(terms, terms) + ridge, moments.sum(0))

    def improve(labels: Integers) -> _Fit:
        best = _Fit(np.inf, single[None], labels)
        for _ in range(STEPS):
            members = 1.0 * (labels == np.unique(labels)[:, None])
            grams = (members @ outer).reshape(-1, terms, terms) + ridge
            planes = np.linalg.solve(grams, (members @ moments + ridge @ single)[..., None])[..., 0]
            values = planes @ x
            before, labels = labels, values.argmax(0)
            error = float(((y - values.max(0)) ** 2).sum())
            best = min(best, _Fit(error, planes, labels), key=lambda fit: fit.error)
            if np.array_equal(before, labels):
                break
        return best

    error, planes, labels = improve(np.zeros(n, np.int64))
    while len(planes) < min(MAX_BRANCHES, n // (2 * terms)):
        # A new branch starts in the direction of a point that lies well above the others.
        above = np.argsort((planes @ x).max(0) - y)[: 2 * TRIES]
        trials = []
        for start in [above[0], *rng.choice(above[1:], TRIES - 1, replace=False)]:
            size = rng.integers(terms, max(n // (len(planes) + 1), terms + 1))
            guess = labels.copy()
            guess[np.argsort(-x[1:, start] @ x[1:])[:size]] = len(planes)
            trials.append(improve(guess))
        found = min(trials, key=lambda trial: trial.error)
        if not found.error < MIN_GAIN * error or len(found.planes) <= len(planes):
            break
        error, planes, labels = found
    return planes, labels
