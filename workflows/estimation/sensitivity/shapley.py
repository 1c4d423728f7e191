"""Shapley effects: shares of the variance that sum to 1, also for dependent parameters.

Let the parameters become known one by one. A parameter's effect is the rise in Var(E[y | known])
at its turn, averaged over all orders (Owen, 2014; Song, Nelson and Staum, 2016).
"""

from functools import lru_cache

import numpy as np

from workflows.estimation.distribution import Distribution
from workflows.estimation.output import Output
from workflows.estimation.sensitivity.dependence import dependence
from workflows.estimation.sensitivity.expansion import terms_of
from workflows.estimation.sensitivity.sampling import (
    control_of,
    most_precise,
    pair_count,
    polynomial_suffices,
)
from workflows.estimation.sensitivity.shares import Indices, Shares, Unavailable, Variance
from workflows.estimation.sensitivity.walks import Walks, normal_scores, walks_in
from workflows.space import Floats
from workflows.surrogates.protocol import Surrogate
from workflows.surrogates.region import FIRST_NODES, SCRAMBLES, Region

# The fit is evaluated about so often, and then more often if the sampling error is what limits the
# effects, and is above GOOD_ENOUGH.
EVALUATIONS, MOST_EVALUATIONS = 2**15, 2**17
GOOD_ENOUGH = 0.02
MAX_UNMET = 0.05  # the share of the walks that may find no point at a step


def shapley_effects(distribution: Distribution, variance: Variance) -> Shares:
    output = distribution.output
    fit: Surrogate = output.fit
    if output.polynomial and polynomial_suffices(output):
        fit = output.polynomial
        effects = Indices(terms_of(output.polynomial.expansion).shapley(), 0.0)
    else:
        other_errors = max(variance.relative_error / 2, variance.unexplained_by(fit))
        effects = _sampled(distribution, max(GOOD_ENOUGH, other_errors))
    values = effects.values.clip(0)
    if not values.any():
        raise Unavailable("the fit that would give them does not depend on any parameter")
    values /= values.sum()
    errors = effects.errors + _missing_region_error(output, variance, values)
    # The effects share out the part that the fit explains, so they are not scaled down by the rest.
    return variance.shares(Indices(values, errors), fit)._replace(values=values)


def _sampled(distribution: Distribution, accuracy: float) -> Indices:
    """From a small sample of the fit, or from a larger one if that misses `accuracy`."""
    output, region = distribution.output, distribution.output.training.region
    steps, room = region.space.d + 1, min(1, 4 * region.space.feasible_share)
    few = pair_count(output, round(EVALUATIONS * room), steps)
    walks = walks_in(region, few)
    if walks.unmet > MAX_UNMET:
        raise Unavailable(
            "the constraints or the correlated discrete parameters leave too little room to vary "
            "some parameters while the others are held"
        )
    effects = _along(walks, distribution)
    many = pair_count(output, round(MOST_EVALUATIONS / max(1, walks.draws)), steps)
    if many > few and np.max(effects.errors) > accuracy:
        return _along(walks_in(region, many), distribution)
    return effects


def _along(walks: Walks, distribution: Distribution) -> Indices:
    output, space = distribution.output, distribution.output.training.features.space
    rises = _rises(output.fit(walks.points), walks)
    trials = [rises]
    # A function whose effects are known serves as a control variate.
    if output.polynomial and not dependence(space):
        control = _rises(control_of(output)(walks.points), walks)
        exact = terms_of(output.polynomial.expansion).shapley()
        trials.append(rises - control + exact * control.sum(1, keepdims=True))
    elif not walks.draws:
        trials.append(rises - _error_of_plane(distribution, walks))
    values, errors = most_precise([*map(_normalised, trials)], len(walks.turns) // SCRAMBLES)
    return Indices(values, errors + walks.unmet)


def _rises(values: Floats, walks: Walks) -> Floats:
    """For each sequence and parameter, the mean rise in the explained variance at its turn.

    Half the squared distance of a value from the walk's last one estimates the variance that is
    still unexplained. `values` are those of a function at the points of the walks.
    """
    values = values.reshape(len(walks.turns), -1)
    left = (values - values[:, -1:]) ** 2 / 2
    return _by_sequence(np.take_along_axis(-np.diff(left), walks.turns, axis=1))


def _by_sequence(rises: Floats) -> Floats:
    return rises.reshape(SCRAMBLES, -1, rises.shape[1]).mean(1)


def _normalised(rises: Floats) -> Floats:
    """Each sequence's shares, linearised so that their mean is the share over all sequences."""
    total = rises.sum(1).mean()
    if not total > 0:
        raise Unavailable("the fit varies in too small a region to be sampled")
    shares = rises.mean(0) / total
    return shares + (rises - shares * rises.sum(1, keepdims=True)) / total


def _error_of_plane(distribution: Distribution, walks: Walks) -> Floats:
    """What `_rises` gets wrong for the plane in the normal scores that lies nearest the fit.

    Along a walk the plane is a sum of slopes times ξ, so a parameter's rise is its squared slope.
    """
    region, at_nodes = distribution.output.training.region, distribution.at_nodes[:, :FIRST_NODES]
    plane, axes = (
        _plane_solver(region) @ (at_nodes - at_nodes.mean()).ravel(),
        region.space.copula[0],
    )
    slopes = np.tile(plane, (len(walks.turns), 1))
    slopes[:, axes] = plane[axes] @ walks.factors
    values = np.zeros((len(slopes), len(plane) + 1))
    np.put_along_axis(values, walks.turns + 1, slopes * walks.moves, axis=1)
    return _rises(values.cumsum(1), walks) - _by_sequence(slopes**2)


@lru_cache(maxsize=1)
def _plane_solver(region: Region) -> Floats:
    """The matrix that turns values at the first nodes into slopes in the normal scores."""
    nodes = region.nodes(FIRST_NODES).reshape(-1, region.space.d)
    return np.linalg.pinv(normal_scores(region.space.correlate(nodes))).astype(float)


def _missing_region_error(output: Output, variance: Variance, effects: Floats) -> Floats | float:
    """The fit goes on through a small region without values, though the effects leave it out.

    They can move by about the share of the probability and of the variance that lies there.
    """
    if not output.missing:
        return 0.0
    there = output.fit.fitted[~output.training.usable] - output.values.mean()
    share = np.sum(1 + there**2 / variance.value) / len(output.values)
    return share * np.sqrt(effects * (1 - effects) + share)
