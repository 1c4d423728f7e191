"""First-order and total Sobol' indices of single parameters and of groups.

Each set of parameters must be independent of all others. Within it they may depend on each other.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from kernels.arrays import Flags
from workflows.estimation.distribution import Distribution
from workflows.estimation.sensitivity.dependence import dependence
from workflows.estimation.sensitivity.expansion import terms_of
from workflows.estimation.sensitivity.sampling import (
    control_of,
    most_precise,
    pair_count,
    polynomial_suffices,
    sequences,
)
from workflows.estimation.sensitivity.shares import Indices, Shares, Variance
from workflows.space import Floats
from workflows.surrogates.protocol import Surrogate
from workflows.surrogates.region import SCRAMBLES, Region

# The fit is evaluated at most so often: in all, and for each set.
EVALUATIONS, EVALUATIONS_A_SET = 2**17, 2**15
KEYS = "first_order", "total"

Sets = tuple[tuple[str, ...], ...]


def sobol_indices(
    distribution: Distribution, variance: Variance, sets: Sequence[Sequence[str]]
) -> dict[str, Shares]:
    """Both kinds of index for each of `sets`, which list the names of their parameters."""
    output, space = distribution.output, distribution.output.training.features.space
    fit, polynomial, names = output.fit, output.polynomial, tuple(map(tuple, sets))
    if polynomial and polynomial_suffices(output):
        exact = terms_of(polynomial.expansion).sobol(_members(output.training.region, names))
        shares = variance.shares(Indices(exact, 0.0), polynomial)
        return {key: shares.rows(k) for k, key in enumerate(KEYS)}

    evaluations = min(EVALUATIONS, EVALUATIONS_A_SET * len(sets))
    count = pair_count(output, evaluations, len(sets) + 2)
    points = _pick_freeze_points(output.training.region, names, count)
    trials = [_pick_freeze(fit, points, len(sets))]
    if polynomial and not dependence(space):
        # The polynomial's indices are known, so it serves as a control variate where it is close.
        exact = terms_of(polynomial.expansion).sobol(_members(output.training.region, names))
        trials.append(trials[0] - _pick_freeze(control_of(output), points, len(sets)) + exact)
    shares = variance.shares(
        most_precise(trials, len(points) // (SCRAMBLES * (len(sets) + 2))), fit
    )
    return {key: shares.rows(k) for k, key in enumerate(KEYS)}


def noisy_groups(
    distribution: Distribution, variance: Variance, singles: Shares, sets: Sequence[Sequence[str]]
) -> dict[str, Shares]:
    """The first-order shares of groups under a poor fit.

    The shares of the `singles` are better known than the fit. A group explains at least what its
    members do, and at most what the other parameters leave.
    """
    region = distribution.output.training.region
    members = _members(region, tuple(map(tuple, sets)))
    # The shares of independent parameters add up. Those of dependent ones may overlap.
    combined = np.max if dependence(region.space) else np.sum
    inside = combined(members * singles.values, axis=1)
    least, outside = (combined(rows * singles.low.clip(0), axis=1) for rows in (members, ~members))
    fitted = sobol_indices(distribution, variance, sets)["first_order"]
    values = np.maximum(fitted.values, inside)
    high = np.minimum(np.maximum(fitted.high, (members * singles.high).max(1)), 1 - outside)
    shares = values, np.maximum(fitted.low, least), np.maximum(high, values)
    alone = members.sum(1) == 1
    return {"first_order": Shares(*np.where(alone, np.array(singles) @ members.T, shares))}


@lru_cache(maxsize=2)
def _members(region: Region, sets: Sets) -> Flags:
    """A row for each set, which marks its parameters."""
    axes = {name: j for j, name in enumerate(region.space.names)}
    members = np.zeros((len(sets), len(axes)), bool)
    for row, names in zip(members, sets, strict=True):
        row[[axes[name] for name in names]] = True
    return members


@lru_cache(maxsize=2)  # All outputs use the same points.
def _pick_freeze_points(region: Region, sets: Sets, count: int) -> Floats:
    """The points A, the points B, and for each set A with that set's coordinates from B.

    No correlation or constraint reaches out of a set, so all follow the parameters' distribution.
    """
    a, b = sequences(region.space, count, parts=2, feasible_parts=2)
    mixed = [np.where(members, b, a) for members in _members(region, sets)]
    return np.reshape([a, b, *mixed], (-1, region.space.d))


def _pick_freeze(fit: Surrogate, points: Floats, sets: int) -> Floats:
    """By Saltelli's and Jansen's estimators, as (sequences, first-order and total, sets)."""
    values = fit(points).reshape(sets + 2, SCRAMBLES, -1)
    values = values - values[:2].mean()
    changes, variances = values[2:] - values[0], values[:2].var(axis=(0, 2))
    parts = np.array([(values[1] * changes).mean(2), (changes**2).mean(2) / 2])
    return np.moveaxis(parts / np.where(variances > 0, variances, np.inf), 2, 0)
