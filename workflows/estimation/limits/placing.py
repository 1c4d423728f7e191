"""Where the next runs for a limit go."""

import numpy as np

from workflows.estimation.limits.limit import RUNS_A_REGION, Limit
from workflows.estimation.limits.nodes import LEAST_PROBABILITY
from workflows.space import Floats

SEARCH_SHARE, LEAST_SEARCH_SHARE = 0.65, 0.15  # of a stage: at most, and at least
JUMP_SHARE, FOLLOW_UP_SHARE, REGION_SHARE = 0.5, 0.25, 0.6
BAND = 0.3  # the width of the band that is always tested, in the logarithm of the probability


def place(limit: Limit, count: int, rng: np.random.Generator) -> Floats:
    """The scores of up to `count` new runs."""
    search = limit.search
    if not limit.fitted:
        return search.place(count, rng)
    jumped = _beyond_a_jump(limit, int(JUMP_SHARE * count + rng.random()), rng)
    count -= len(jumped)
    wanted = min(search.runs_lacking + LEAST_SEARCH_SHARE * count, SEARCH_SHARE * count)
    far = search.place(int(wanted + rng.random()), rng)
    inward = _follow_up(limit, int(FOLLOW_UP_SHARE * count + rng.random()), rng)[: count - len(far)]
    around = _around_regions(limit, int(REGION_SHARE * (count - len(far) - len(inward))), rng)
    placed = np.vstack([far, inward, around])
    return np.vstack([jumped, placed, _near_the_limit(limit, count - len(placed), rng)])


def _beyond_a_jump(limit: Limit, count: int, rng: np.random.Generator) -> Floats:
    """Points that climb towards the limit within a regime that the search has met."""
    if not limit.open_regime:
        return limit.runs[:0]
    depth = limit.search.depth
    z = limit.open_regime.place(count, limit.regions[0].scores, rng).clip(-depth, depth)
    return z[np.isfinite(limit.nodes.at(z))]


def _around_regions(limit: Limit, count: int, rng: np.random.Generator) -> Floats:
    """Points on both sides of the limit, in the regions that too few runs have tested."""
    points = np.array([region.scores for region in limit.untested_regions])
    if not len(points):
        return limit.runs[:0]
    z = points[np.arange(min(count, 2 * RUNS_A_REGION * len(points))) % len(points)]
    along = z / np.linalg.norm(z, axis=1)[:, None].clip(1e-12)
    across = 0.7 * rng.standard_normal(z.shape)
    z = z + across + along * (rng.uniform(-0.6, 0.5, len(z)) - (across * along).sum(1))[:, None]
    return z[np.isfinite(limit.nodes.at(z))]


def _follow_up(limit: Limit, count: int, rng: np.random.Generator) -> Floats:
    """A run that passed the limit against the fit's word may be the far end of a likely region."""
    surprises = limit.runs[limit.tail.strata.surprising]
    if not len(surprises):
        return surprises
    z = surprises[rng.permutation(np.arange(min(count, 3 * len(surprises))) % len(surprises))]
    # Some go straight inwards. Others drop inputs, to find the ones that it takes.
    kept = np.where(
        rng.random((len(z), 1)) < 0.5,
        rng.uniform(0.55, 0.95, (len(z), 1)),
        rng.random(z.shape) < 0.65,
    )
    z = z * kept + 0.4 * rng.standard_normal(z.shape)
    return z[np.isfinite(limit.nodes.at(z))]


def _near_the_limit(limit: Limit, count: int, rng: np.random.Generator) -> Floats:
    """Points from the inputs' own distribution, under three weightings that share them equally."""
    nodes, strata = limit.nodes, limit.tail.strata
    z, shares, values, chances = nodes.unsure(limit.cut(limit.value))
    order = np.argsort(-values, kind="stable")
    z, shares, values, chances = z[order], shares[order], values[order], chances[order]
    scale = max(shares[values > limit.cut(limit.value)].sum(), LEAST_PROBABILITY)
    # If the runs near the fit's limit lie mostly on one side, the true one is further to the other.
    short, past = limit.runs_near
    scale = min(scale * np.clip(((past + 4) / (short + 4)) ** 1.5, 0.05, 5), 0.6)
    tails = np.cumsum(shares) - shares / 2
    stratum = np.searchsorted(strata.edges, values)
    variances = (strata.counted + strata.expected)[stratum]
    densities = [
        shares / tails / (1 + (np.log(tails / scale) / BAND) ** 2) ** 1.25,  # around the limit
        shares / np.bincount(stratum, shares)[stratum] * variances,  # in the least certain strata
        shares * chances,  # where the fit's own error is large
    ]
    density = sum(part / part.sum() for part in densities if part.sum() > 0)
    return z[_systematic(np.asarray(density), min(count, int(np.count_nonzero(density))), rng)]


def _systematic(density: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` different positions, evenly spread over the cumulative density."""
    chances = density / density.sum() * count
    while chances.max(initial=0) > 1 + 1e-9:
        full = chances >= 1
        chances = np.where(full, 1, chances * (count - full.sum()) / chances[~full].sum())
    found = np.searchsorted(np.cumsum(chances), np.arange(count) + rng.random())
    return np.unique(found.clip(max=len(density) - 1))
