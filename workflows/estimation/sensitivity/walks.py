"""The points from which Shapley effects are estimated (Goda, 2021, extended to dependent inputs).

A walk leads from one random point to another, its end. At each step one more parameter, in a
random order, takes the end's value. The parameters that have not yet had their turn follow their
distribution given those that have. So after k steps, the walk and its end are two independent
draws that share k parameters.

For correlated parameters, the normal scores are z = L·ξ, where L is the Cholesky factor of their
correlations in the order of the walk. The first k of the independent ξ then fix the first k scores.
Constraints and correlated discrete parameters are met by drawing again until a point fits.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from kernels.arrays import Flags, Integers
from workflows.estimation.sensitivity.sampling import sequences
from workflows.parameter import EDGE, Floats, Parameter
from workflows.space import Space
from workflows.surrogates.bases import level_edges
from workflows.surrogates.region import Region

MAX_DRAWS = 256  # of one point
MAX_TESTED = 2**22  # coordinates of all draws, unless that allows under 8 for each point
# A discrete parameter whose likeliest value is less probable than this counts as continuous.
FINE_LEVELS = 0.02


class Walks(NamedTuple):
    points: Floats  # the d + 1 points of each walk in turn; the walks go by Sobol' sequence
    turns: Integers  # (walks, d): how many parameters come before each
    factors: Floats  # (walks, k, k): L for the k correlated parameters, in their usual order
    moves: Floats  # (walks, d): the change in each ξ, or in an uncorrelated parameter's score
    draws: float  # how many were tested for each point on average; 0 where all are sure to fit
    unmet: float  # the largest share of the walks that found no point at one step


@lru_cache(maxsize=2)  # All outputs use the same walks.
def walks_in(region: Region, count: int) -> Walks:
    """About `count` walks from each Sobol' sequence."""
    space, (axes, _) = region.space, region.space.copula
    ends, starts, keys = sequences(space, count, parts=3, feasible_parts=1)
    # Half of the orders are the reverse of the others, which balances every pair of parameters.
    half = keys.shape[1] // 2
    keys[:, half : 2 * half] = -keys[:, :half]
    ends, starts, keys = (x.reshape(-1, space.d) for x in (ends, starts, keys))
    turns = keys.argsort(1).argsort(1)
    held = turns[:, None, :] < np.arange(space.d + 1)[:, None]  # (walks, points, d)

    # A discrete value does not fix its score. Such parameters come last in L and are always drawn.
    coarse = np.array([_is_coarse(space.parameters[j]) for j in axes], bool)
    factors = _ordered_factors(space, turns[:, axes] + space.d * coarse)
    bridge = _Bridge(space, ends, held, factors, coarse)
    points = bridge.points(np.arange(len(ends)), starts)
    moves = normal_scores(ends) - normal_scores(starts)
    moves[:, axes] = bridge.moves(np.arange(len(ends)), starts)

    draws, unmet = bridge.redraw(points) if space.constrained or coarse.any() else (0.0, 0.0)
    points[:, -1] = ends
    return Walks(points.reshape(-1, space.d), turns, factors, moves, draws, unmet)


class _Bridge:
    """Makes the points between fresh starts and the fixed ends of the walks."""

    def __init__(
        self, space: Space, ends: Floats, held: Flags, factors: Floats, coarse: Flags
    ) -> None:
        self.space, self.ends, self.held = space, ends, held
        self.factors, self.inverses, self.coarse = factors, np.linalg.inv(factors), coarse
        self.axes, self.mixing = space.copula

    def moves(self, walks: Integers, starts: Floats) -> Floats:
        """The change in ξ from the start to the end of each of these walks."""
        apart = normal_scores(self.ends[walks][:, self.axes]) - normal_scores(starts[:, self.axes])
        return np.einsum("wij,wj->wi", self.inverses[walks], apart @ self.mixing.T)

    def points(self, walks: Integers, starts: Floats) -> Floats:
        """The points of these walks in the unit cube, as (walks, d + 1, d)."""
        held = self.held[walks]
        points = np.where(held, self.ends[walks, None], starts[:, None])
        if self.axes:
            made = (held[..., self.axes] & ~self.coarse) * self.moves(walks, starts)[:, None]
            unmixed = np.linalg.inv(self.mixing) @ self.factors[walks]
            scores = normal_scores(starts[:, None, self.axes]) + made @ unmixed.transpose(0, 2, 1)
            points[..., self.axes] = special.ndtr(scores)
        return points

    def redraw(self, points: Floats) -> tuple[float, float]:
        """Replace the points that do not fit. Returns `Walks.draws` and `Walks.unmet`.

        All points of a walk try the same starts, so a parameter with no effect gets exactly none.
        """
        rng, levels = np.random.default_rng(0), self._levels(self.ends)
        unmet, work = np.ones(points.shape[:2], bool), 0
        unmet[:, -1] = False
        walks, tried = np.arange(len(points)), points
        for _ in range(MAX_DRAWS):
            rows, steps = np.nonzero(unmet[walks])
            candidates, owners = tried[rows, steps], walks[rows]
            held = self.held[owners, steps][:, self.axes][:, self.coarse]
            fits = ((self._levels(candidates) == levels[owners]) | ~held).all(1)
            fits[fits] = self.space.feasible(candidates[fits])
            points[owners[fits], steps[fits]] = candidates[fits]
            unmet[owners[fits], steps[fits]] = False
            walks, work = np.flatnonzero(unmet.any(1)), work + candidates.size
            if not len(walks) or work > max(MAX_TESTED, 8 * points.size):
                break
            tried = self.points(walks, rng.random((len(walks), self.space.d)))
        # So little room is left to these points that they would lie near the end in any case.
        points[unmet] = self.ends[np.nonzero(unmet)[0]]
        return work / points.size, float(unmet.mean(0).max())

    def _levels(self, points: Floats) -> Floats:
        """A column for each correlated discrete parameter, which tells its values apart."""
        u = special.ndtr(normal_scores(points[:, self.axes]) @ self.mixing[self.coarse].T)
        for column, j in zip(u.T, np.compress(self.coarse, self.axes), strict=True):
            parameter = self.space.parameters[j]
            if parameter.levels is None:
                column[:] = parameter.quantile(column)
            else:
                column[:] = np.searchsorted(level_edges(parameter), column)
        return u


def normal_scores(points: Floats) -> Floats:
    return special.ndtri(points.clip(EDGE, 1 - EDGE))


def _is_coarse(parameter: Parameter) -> bool:
    if not parameter.discrete:
        return False
    values = parameter.quantile(np.arange(FINE_LEVELS / 2, 1, FINE_LEVELS))
    return len(np.unique(values)) < len(values)


def _ordered_factors(space: Space, keys: Integers) -> Floats:
    """For each row of `keys`, a root of the correlations that is triangular in their order."""
    mixing, order = space.copula[1], keys.argsort(1)
    factors = np.linalg.cholesky((mixing @ mixing.T)[order[:, :, None], order[:, None]]).astype(
        float
    )
    places = order.argsort(1)
    return factors[np.arange(len(keys))[:, None, None], places[:, :, None], places[:, None]]
