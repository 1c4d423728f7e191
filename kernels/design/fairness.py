"""Whether given points could be a random sample of a region, and which part of them could.

The region is known by `reference`, many points that are spread evenly over it. Latin hypercubes and
Sobol' points are more even than random ones, so they pass unless two of their axes are correlated.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special
from scipy.spatial import KDTree

from kernels.arrays import Floats
from kernels.design.evenness import DEGREE, PAIRED

LEVEL = 0.003  # the share of random samples that each test rejects
# Rounded values leave gaps. Those with less probability than this do not count.
LEAST_END_GAP, LEAST_INNER_GAP = 0.002, 0.045
PROBES = 512  # points whose nearest neighbours are looked up
# The mean rank of n distances to a nearest neighbour scatters by about this over √n.
RANK_SCATTER = 0.5
LEAST_EQUAL_STEPS = 0.1  # Where rounding ties half of the values, a third of the steps are equal.
STRATIFIED = 0.25  # The mean squared score of a random sample's moments is 1.
MOST_MOMENTS = 200  # The weights of `thinned` correct at most this many moments.
UNCOVERED = 0.01  # the share of the region in which `thinned` may keep too few points


class Fault(Enum):
    GAP = auto()  # part of an axis has no point
    MARGINAL = auto()  # the points are not uniform along an axis
    DEPENDENCE = auto()  # two or more axes vary together
    COPIES = auto()  # the points share their coordinates on an axis
    CROWDING = auto()  # the points lie nearer to each other than fresh points do to them


class Unfairness(NamedTuple):
    fault: Fault
    axes: tuple[int, ...] = ()
    gap: float = 0.0  # the probability of the stretch that has no point


def ranks_in(points: Floats, reference: Floats) -> Floats:
    """Each coordinate as the share of the reference below it, which is uniform in a fair sample."""
    levels = (np.arange(len(reference)) + 0.5) / len(reference)
    columns = zip(points.T, np.sort(reference, axis=0).T, strict=True)
    return np.column_stack([np.interp(x, known, levels) for x, known in columns])


def widest_gap(u: Floats) -> Unfairness | None:
    """Find the widest empty stretch of an axis that chance cannot explain.

    n uniform points leave a given stretch of length g empty with the probability (1 − g)ⁿ.
    """
    n, d = u.shape
    gaps = np.diff(np.sort(u, axis=0), axis=0, prepend=0, append=1)
    at_end = np.isin(np.arange(n + 1), [0, n])[:, None]
    places = np.where(at_end, 2 * d, (n - 1) * d)
    unlikely = places * (1 - gaps) ** n < LEVEL
    gaps = gaps * (unlikely & (gaps > np.where(at_end, LEAST_END_GAP, LEAST_INNER_GAP)))
    if not gaps.any():
        return None
    return Unfairness(Fault.GAP, (int(gaps.max(0).argmax()),), float(gaps.max()))


def _polynomials(u: Floats) -> Floats:
    """Orthonormal Legendre polynomials, by point, axis and degree from 1."""
    norms = np.sqrt(2 * np.arange(1, DEGREE + 1) + 1)
    return np.asarray(np.polynomial.legendre.legvander(2 * u - 1, DEGREE)[:, :, 1:] * norms, float)


class _Moments:
    """The means of polynomials along each axis, and of the products of two axes.

    Each is given as a score, which is standard normal for a random sample.
    """

    def __init__(self, u: Floats, reference: Floats) -> None:
        n = len(u)
        blocks = np.array_split(u, 1 + u.size // 2**18)
        self.marginal = sum(_polynomials(block).sum(0) for block in blocks) / np.sqrt(n)
        ours, theirs = u[:, :PAIRED] - 0.5, reference[:, :PAIRED] - 0.5
        self.pairs = np.triu_indices(ours.shape[1], 1)
        self._means = (theirs.T @ theirs)[self.pairs] / len(theirs)
        squares = ((theirs**2).T @ theirs**2)[self.pairs] / len(theirs)
        self._stds = np.sqrt(squares - self._means**2)
        self.joint = ((ours.T @ ours)[self.pairs] / n - self._means) / self._stds * np.sqrt(n)

    def furthest_off(self, u: Floats) -> Floats:
        """Each polynomial whose score is above 1, as a column of its values at the points `u`.

        In a fair sample each column has the mean 0.
        """
        scores = np.abs(np.append(self.marginal, self.joint))
        columns = [np.zeros(len(u))]
        for k in np.argsort(-scores)[: min(MOST_MOMENTS, np.count_nonzero(scores > 1))]:
            if k < self.marginal.size:
                columns.append(_polynomials(u[:, [k // DEGREE]])[:, 0, k % DEGREE])
            else:
                pair = k - self.marginal.size
                a, b = (u[:, axes[pair]] - 0.5 for axes in self.pairs)
                columns.append((a * b - self._means[pair]) / self._stds[pair])
        return np.column_stack(columns)


def wrong_moments(u: Floats, reference: Floats) -> Unfairness | None:
    """Neyman's smooth test of each axis and of all together, and a test of each correlation."""
    moments, d = _Moments(u, reference), u.shape[1]
    by_axis = (moments.marginal**2).sum(1)
    shifted = (moments.marginal[:, 0] ** 2).sum() > special.chdtri(d, LEVEL)
    stretched = moments.marginal[:, 1].sum() ** 2 / d > special.chdtri(1, LEVEL)
    if by_axis.max() > special.chdtri(DEGREE, LEVEL / d) or shifted or stretched:
        return Unfairness(Fault.MARGINAL, (int(by_axis.argmax()),))
    by_pair = moments.joint**2
    if d > 1 and by_pair.max() > special.chdtri(1, LEVEL / len(by_pair)):
        return Unfairness(Fault.DEPENDENCE, tuple(int(j[by_pair.argmax()]) for j in moments.pairs))
    return None


def is_stratified(u: Floats, reference: Floats) -> bool:
    """Say whether the axes are covered far more evenly than by chance, as by Sobol' points."""
    return bool(np.mean(_Moments(u, reference).marginal ** 2) < STRATIFIED)


def crowding(tested: Floats, points: Floats, reference: Floats) -> Unfairness | None:
    """Whether the `tested` ones among the `points` have nearer neighbours than fresh points have.

    A fit then predicts a point that is left out better than it predicts a fresh one.
    """
    tree, tested = KDTree(points), np.random.default_rng(0).permutation(tested)[:PROBES]
    own, fresh = tree.query(tested, [2])[0][:, 0], tree.query(reference[:PROBES])[0]
    rank = np.searchsorted(np.sort(fresh), own).mean() / len(fresh)
    least = 0.5 + special.ndtri(LEVEL) * RANK_SCATTER / np.sqrt(len(tested))
    return Unfairness(Fault.CROWDING) if rank < least else None


def thinned(u: Floats, reference: Floats, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Which points to keep, so that they have the moments of a fair sample.

    The weights w ∝ exp(λ·φ) are the most even ones that bring the mean of each polynomial φ to
    within a standard error of its due value. A point is kept with the probability w / max w.
    That maximum is also taken over the region, as the points may shun the places where w is large.
    """
    moments = _Moments(u, reference)
    columns = moments.furthest_off(u)
    signed, slack = np.hstack([columns, -columns]), 1 / np.sqrt(len(u))

    def dual(factors: Floats) -> tuple[float, Floats]:
        exponents = signed @ factors
        value = special.logsumexp(exponents) + slack * factors.sum()
        return float(value), special.softmax(exponents) @ signed + slack

    start = np.zeros(signed.shape[1])
    factors = optimize.minimize(dual, start, jac=True, bounds=[(0, 10)] * len(start)).x
    slopes = np.subtract(*np.split(factors, 2))
    exponents, elsewhere = columns @ slopes, moments.furthest_off(reference) @ slopes
    largest = max(exponents.max(), np.quantile(elsewhere, 1 - UNCOVERED))
    return rng.random(len(u)) < np.exp(exponents - largest)


def has_copies(x: Floats) -> bool:
    """Whether most of these values occur more than once, and rounding does not explain that.

    Rounding that makes so many ties leaves the distinct values on a grid, with equal steps.
    """
    distinct, counts = np.unique(x, return_counts=True)
    steps = np.diff(distinct)
    if len(steps) < 2 or 2 * counts[counts > 1].sum() <= len(x):
        return False
    return bool(np.isclose(steps[1:], steps[:-1], rtol=1e-3, atol=0).mean() < LEAST_EQUAL_STEPS)


def repeats(values: Floats, but_for_one: bool = False) -> NDArray[np.bool_]:
    """Which rows equal an earlier row: in all columns, or in all `but_for_one`."""
    # Each distinct value gets a random code, so equal rows have equal sums of codes.
    rng, n = np.random.default_rng(0), len(values)
    codes = [rng.integers(2**62, size=n)[np.unique(x, return_inverse=True)[1]] for x in values.T]
    whole, repeated = np.sum(codes, axis=0), np.zeros(n, bool)
    for key in (whole - code for code in codes) if but_for_one else [whole]:
        _, first, group = np.unique(key, return_index=True, return_inverse=True)
        repeated |= first[group] < np.arange(n)
    return repeated
