"""Runs without a value: whether they mark out a region, which the estimates must then leave out."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import distance

from workflows.space import Floats
from workflows.surrogates.classifiers import fit_classifier
from workflows.surrogates.protocol import Surrogate

SHUFFLES = 400
MAX_TESTED = 1000  # The test takes this many runs, of which at most half are without a value.
# Beyond this share, missing values are never taken for accidents.
MAX_ACCIDENTS = 0.25
# A few failures cannot show a pattern clearly, so a faint one counts: the level of the test is
# alpha = max(LEVEL / failed runs, LEAST_LEVEL).
LEVEL, LEAST_LEVEL = 0.4, 0.02


def missing_region(fit: Surrogate) -> Surrogate | None:
    """The probability that a run has no value. None if all have one, or the gaps are accidents."""
    if not shows_pattern(fit):
        return None
    missing = ~fit.training.usable
    return fit_classifier(fit.training.using(np.ones_like(missing)), missing, response=fit)


def shows_pattern(fit: Surrogate) -> bool:
    """Whether there are runs without a value that cannot be taken for accidents."""
    training = fit.training
    missing = ~training.usable
    if not missing.any() or missing.mean() > MAX_ACCIDENTS:
        return bool(missing.any())
    x = np.vstack([training.features.coordinates(training.points), fit.fitted]).T
    return bool(pattern_p_value(x, missing) <= max(LEVEL / missing.sum(), LEAST_LEVEL))


def pattern_p_value(x: Floats, marked: NDArray[np.bool_]) -> float:
    """How often as many rows of x, drawn at random, show as clear a pattern as the marked ones.

    The patterns: lying to one side or at both ends of a column, lying to one side in the last
    column (the fitted output) or in any direction, and lying near each other.
    """
    rng = np.random.default_rng(0)
    chosen = rng.permutation(np.flatnonzero(marked))[: MAX_TESTED // 2]
    others = rng.permutation(np.flatnonzero(~marked))[: MAX_TESTED - len(chosen)]
    x = x[np.concatenate([chosen, others])]
    subsets = np.zeros((SHUFFLES, len(x)))
    subsets[:, : len(chosen)] = 1
    subsets[1:] = rng.permuted(subsets[1:], axis=1)

    x = _standardised(x)
    shifts, ends = subsets @ x, subsets @ _standardised(np.abs(x))
    squares = distance.squareform(distance.pdist(x[:, :-1], "sqeuclidean"))
    nearness = np.exp(-squares / (np.quantile(squares[squares > 0], 0.1) if squares.any() else 1))
    statistics = [
        np.abs(shifts[:, :-1]).max(1),
        ends.max(1),
        np.abs(shifts[:, -1]),
        (shifts[:, :-1] ** 2).sum(1),
        ((subsets @ nearness) * subsets).sum(1).round(9),
    ]
    # Each subset is judged by its most striking statistic, and those are compared in turn.
    rarest = np.min([(s[:, None] <= s).mean(1) for s in statistics], axis=0)
    return float((rarest <= rarest[0]).mean())


def _standardised(x: Floats) -> Floats:
    return (x - x.mean(0)) / x.std(0).clip(1e-12)
