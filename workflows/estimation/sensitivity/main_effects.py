"""The share of the variance that knowing one parameter explains: Var(E[y | x]) / Var(y).

That is the first-order index of an independent parameter, and else its correlation ratio. It is
found from the means within narrow bins of the parameter, so it needs no independence.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from kernels.arrays import Integers
from workflows.estimation.distribution import Distribution
from workflows.estimation.sensitivity.shares import Indices, Shares, Variance
from workflows.space import Floats, Parameter, Space
from workflows.surrogates.bases import level_edges
from workflows.surrogates.region import FIRST_NODES, Region

BIN_EDGES = special.ndtr(np.linspace(-3.2, 3.2, 65))  # narrower in probability towards the tails
BINS = len(BIN_EDGES) + 1
# The runs are averaged in fewer bins: the root of their number, within these limits.
RUN_BINS = 4, 24
# The most runs times parameters that are binned, for a fit of its own and for a shared one.
MAX_BINNED, MAX_BINNED_SHARED = 2**22, 2**16


class BinMeans(NamedTuple):
    """Each is (parameters, bins)."""

    probabilities: Floats
    means: Floats  # of the fit, less its overall mean

    def variances(self) -> Floats:
        return (self.probabilities * self.means**2).sum(1)

    def merged(self, into: Integers) -> "BinMeans":
        """With each bin made part of the wider bin that `into` names."""
        probabilities = _sums(into, self.probabilities)
        sums = _sums(into, self.probabilities * self.means)
        return BinMeans(probabilities, sums / probabilities.clip(1e-300))


def correlation_ratios(distribution: Distribution, variance: Variance) -> Shares:
    """The correlation ratios of an output with a good fit."""
    fine, fit_variance = _bin_means(distribution, distribution.at_nodes)
    space = distribution.output.training.features.space
    ratios = fine.variances() / fit_variance
    coarse = fine.merged(_wider(space, np.arange(BINS) // 2)).variances() / fit_variance
    # Wider bins show what the bins' width loses. Chance adds about one part for each bin, and
    # makes the ratio scatter about as a regression's R² does.
    count = np.count_nonzero(distribution.weights)
    scatter = 2 * np.sqrt(ratios * (1 - ratios).clip(0) / count)
    errors = np.abs(ratios - coarse) + BINS / count + scatter
    return variance.shares(Indices(ratios, errors), distribution.output.fit)


def noisy_first_order(distribution: Distribution, variance: Variance) -> Shares:
    """Shares of the whole variance, where much of it is noise or is missed by the fit.

    In each bin, the mean of the held-out residuals corrects the mean of the fit. So an effect that
    the fit has missed is still found, unless it changes faster than the bins can follow.
    """
    output, space = distribution.output, distribution.output.training.features.space
    most = MAX_BINNED if output.fit.max_nodes > FIRST_NODES else MAX_BINNED_SHARED
    rows = np.flatnonzero(output.training.usable)
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), most // space.d)).astype(int)]
    n, y = len(rows), output.y[rows] - distribution.mean
    residuals = output.y[rows] - output.fit.held_out[rows]
    residuals -= residuals.mean()

    at_nodes = distribution.at_nodes
    if not np.array_equal(distribution.everywhere, output.fit.held_out):
        # Those values are rounded to what the output can take, but a mean of counts need not be.
        at_nodes = output.training.region.tabulate(output.fit, at_nodes.shape[1])[0]
    fine, fit_variance = _bin_means(distribution, at_nodes)
    count = int(np.clip(round(n**0.5), *RUN_BINS))
    into = _wider(space, np.minimum(count * np.append(0, BIN_EDGES), count - 1).astype(int))
    coarse = fine.merged(into)
    bins = np.take_along_axis(into, _bins(space, output.training.points[rows]), axis=1)
    runs = _sums(bins, np.ones(n)).clip(1)
    means = coarse.means + _sums(bins, residuals) / runs
    # Each mean has an error, whose variance adds to its square on average.
    noise = coarse.probabilities * _sums(bins, residuals**2) / runs**2
    between = (coarse.probabilities * means**2 - noise).sum(1)
    within = fine.variances() - coarse.variances()
    values = np.clip((between + within) / variance.value, 0, 1)

    # By the delta method, each run moves a share by this much, through its residual.
    effects = np.take_along_axis(means, bins, axis=1)
    influence = residuals * (2 * effects - values[:, None] * (2 * y - residuals)) / variance.value
    t, inflation = variance.quantile, output.fit.inflation
    sampling = t * influence.std(1) * np.sqrt(inflation / n)
    of_noise = t * np.sqrt(2 * (noise**2).sum(1)) / variance.value
    of_variance = variance.relative_error * values * (1 - values) / 2
    half = np.linalg.norm([sampling, of_noise, of_variance], axis=0)
    of_nodes = BINS / np.count_nonzero(distribution.weights) * fit_variance / variance.value
    # A share is a square, so its error is larger at the upper end: (√S + t·σ/√n)².
    skew = t**2 * np.mean(residuals**2) / variance.value / n
    return Shares(values, values - half - of_nodes, values + half + skew)


def _bin_means(distribution: Distribution, at_nodes: Floats) -> tuple[BinMeans, float]:
    """The means of the fit's values `at_nodes` in the narrow bins, and their variance."""
    weights = distribution.weights.ravel() / len(distribution.weights)
    deviations = at_nodes.ravel() - weights @ at_nodes.ravel()
    bins = _node_bins(distribution.output.training.region, at_nodes.shape[1])
    probabilities = _sums(bins, weights)
    means = _sums(bins, weights * deviations) / probabilities.clip(1e-300)
    return BinMeans(probabilities, means), float(weights @ deviations**2)


@lru_cache(maxsize=1)  # All outputs use the same nodes.
def _node_bins(region: Region, count: int) -> Integers:
    return _bins(region.space, region.nodes(count).reshape(-1, region.space.d))


def _bins(space: Space, points: Floats) -> Integers:
    """The narrow bin of each point, in a row for each parameter."""
    edges = (level_edges(p) if _has_few_levels(p) else BIN_EDGES for p in space.parameters)
    columns = zip(edges, space.correlate(points).T, strict=True)
    return np.array([np.searchsorted(*column) for column in columns], np.int8)


def _has_few_levels(parameter: Parameter) -> bool:
    return parameter.levels is not None and len(parameter.levels) <= BINS


def _wider(space: Space, into: Integers) -> Integers:
    """`into` for each parameter, except that each of a few levels keeps a bin of its own."""
    few = np.array([_has_few_levels(parameter) for parameter in space.parameters])
    return np.where(few[:, None], np.arange(BINS), into)


def _sums(bins: Integers, values: Floats) -> Floats:
    """The sum of `values` in each bin, in a row for each row of `bins`."""
    rows = zip(bins, np.broadcast_to(values, bins.shape), strict=True)
    return np.array([np.bincount(row, weights, BINS) for row, weights in rows])
