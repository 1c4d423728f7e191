"""Weighted nodes that resolve where a cheap function of standard normal scores is rarely high.

Subset simulation (Au and Beck, 2001) climbs to the rare region. Importance sampling then measures
it, from a mixture of unit normal distributions around what was found, and of wide ones.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from kernels.arrays import Floats

Function = Callable[[Floats], Floats]  # of rows of scores; −inf where it has no value

SEQUENCES = 8  # independent Sobol' sequences, whose spread gives the error
BLOCKS = 32  # Each sequence is cut into these, and each block has one component of the mixture.
LARGEST_SCORE = 8.0  # Beyond it a probability rounds to 1.
KEPT = 1 / 6  # This share of the particles goes on from one level to the next.
MAX_CENTRES = 10
LIKELY = 0.05  # From this probability on, plain Sobol' points do better than any mixture.
MANY_DIMENSIONS = 12


class Climb(NamedTuple):
    """The outcome of subset simulation."""

    particles: Floats  # a rough sample of the scores at which the function reaches `level`
    level: float
    probability: float  # a rough estimate of the probability that it does


def climb(
    function: Function, d: int, level: float, least: float, count: int, rng: np.random.Generator
) -> Climb:
    """Move `count` particles up to `level`, or until going higher is less likely than `least`."""
    z = rng.standard_normal((count, d))
    values, probability, step = function(z), 1.0, 0.6
    while True:
        share = max(KEPT, least / probability)
        reached = min(level, float(np.quantile(values, 1 - share, method="higher")))
        # On a plateau, only the particles above it lead on.
        kept = values > reached if (values > reached).any() else values >= reached
        probability *= kept.mean()
        if reached >= level or share > KEPT or kept.all() or probability <= least:
            return Climb(z[kept], reached, probability)
        starts = rng.choice(np.flatnonzero(kept), round(count * KEPT), kept.sum() < count * KEPT)
        chains, floor = [(z[starts], values[starts])], values[kept].min()
        for _ in range(round(1 / KEPT)):
            # This proposal leaves the normal distribution as it is, in any number of dimensions.
            here, at_here = chains[-1]
            there = np.sqrt(1 - step**2) * here + step * rng.standard_normal(here.shape)
            at_there = function(there)
            moved = at_there >= floor
            chains.append(
                (np.where(moved[:, None], there, here), np.where(moved, at_there, at_here))
            )
            step = float(np.clip(step * np.exp(moved.mean() - 0.4), 0.02, 0.95))
        z, values = (np.concatenate(part) for part in zip(*chains[1:], strict=True))


def centres_of(z: Floats, weights: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The means of a few clusters of weighted points, by k-means, and the weight of each."""
    weights = weights / weights.sum()
    # Drawing by the root of the weights keeps small regions among the points that are clustered.
    drawn = rng.choice(len(z), 1024, p=np.sqrt(weights) / np.sqrt(weights).sum())
    z, weights = z[drawn], np.sqrt(weights[drawn])
    centres = z[:1]
    while (
        len(centres) < MAX_CENTRES and (gaps := squared_distances(z, centres).min(1)).max() > 1e-6
    ):
        centres = np.vstack([centres, z[rng.choice(len(z), p=gaps**2 / (gaps**2).sum())]])
    for _ in range(5):
        members = weights * (squared_distances(z, centres).argmin(1) == np.c_[: len(centres)])
        members = members[members.any(1)]
        members /= (shares := members.sum(1))[:, None]
        centres = members @ z
    # In many dimensions most coordinates of a mean are noise, which would spoil the weights.
    overall = shares @ centres / shares.sum()
    overall[np.abs(overall) < 0.15] = 0
    noise = np.sqrt(np.log(max(z.shape[1] / 4, 1)) * np.maximum(8 * (members**2).sum(1), 0.3))
    return np.where(np.abs(centres - overall) > noise[:, None], centres, overall), shares


def squared_distances(a: Floats, b: Floats) -> Floats:
    return ((a**2).sum(1)[:, None] - 2 * a @ b.T + (b**2).sum(1)).clip(0)


class Mixture(NamedTuple):
    """A normal distribution for each block."""

    centres: Floats
    spreads: Floats

    def nodes(self, start: int, end: int) -> tuple[Floats, Floats]:
        """Return nodes `start` to `end` as (sequences, nodes, d), and their likelihood ratios."""
        d = self.centres.shape[1]
        block = np.arange(end - start) * BLOCKS // (end - start)
        z = self.centres[block] + self.spreads[block, None] * _normal_nodes(d, start, end)
        flat = z.reshape(-1, d)
        distinct, counts = np.unique(np.c_[self.centres, self.spreads], axis=0, return_counts=True)
        centres, spreads = distinct[:, :-1], distinct[:, -1]
        logs = (flat**2).sum(1)[:, None] / 2 - squared_distances(flat, centres) / (2 * spreads**2)
        ratios = np.exp(np.minimum(logs - d * np.log(spreads), 600)) @ (counts / BLOCKS)
        return z.clip(-LARGEST_SCORE, LARGEST_SCORE), 1 / ratios.reshape(SEQUENCES, -1)


def mixture_around(centres: Floats, shares: Floats) -> Mixture:
    """Put most blocks at the centres, a few on the way there, and wide ones at the origin."""
    d, reach = centres.shape[1], np.sqrt(shares @ (centres**2).sum(1) / shares.sum())

    def spread_over(blocks: int) -> Floats:
        edges = np.cumsum(np.sqrt(shares)) / np.sqrt(shares).sum()
        return centres[np.searchsorted(edges, (np.arange(blocks) + 0.5) / blocks)]

    wide = np.sqrt(1 + max(reach, 2) ** 2 / d * np.array([0, 0, 0.3, 0.3, 0.7, 0.7, 1.2, 1.2]))
    inner = 4
    outer = BLOCKS - inner - len(wide)
    return Mixture(
        np.vstack([spread_over(outer), 0.6 * spread_over(inner), np.zeros((len(wide), d))]),
        np.concatenate([np.ones(outer + inner), wide]),
    )


def adapted_mixture(
    function: Function, found: Climb, hints: Floats, count: int, rng: np.random.Generator
) -> Mixture:
    """Make a mixture around the climb's particles, and adapt it.

    It is tried on `count` nodes of each sequence, and moved to where those reach the climb's level.
    The `hints` are points in regions that the climb may have lost.
    """
    if found.probability > LIKELY:
        return mixture_around(np.zeros((1, found.particles.shape[1])), np.ones(1))
    centres, shares = centres_of(found.particles, np.ones(len(found.particles)), rng)
    if len(hints):
        more, weights = centres_of(hints, np.ones(len(hints)), rng)
        centres, shares = np.vstack([centres, more]), np.append(shares, weights / 8)
    mixture = mixture_around(_straightened(function, centres), shares)
    for _ in range(2):
        z, ratios = mixture.nodes(0, count)
        z, ratios = z.reshape(-1, z.shape[2]), ratios.ravel()
        high = (function(z) >= found.level) & (ratios > 0)
        if not high.any():
            break
        mixture = mixture_around(*centres_of(z[high], ratios[high], rng))
        if ratios[high].max() < 0.02 * ratios[high].sum():  # No region rests on a few nodes.
            break
    return mixture


def differences(function: Function, z: Floats, step: float) -> Floats:
    """Central differences at each row of z, along each axis; 0 where the function has no value."""
    d, parts = z.shape[1], []
    steps = step * np.array([np.eye(d), -np.eye(d)])[:, None]
    for some in np.array_split(z, min(len(z), 1 + len(z) * d**2 // 2**20)):
        up, down = function((some[:, None] + steps).reshape(-1, d)).reshape(2, -1, d)
        parts.append(np.nan_to_num(up - down, posinf=0, neginf=0))
    return np.vstack(parts)


def _straightened(function: Function, centres: Floats) -> Floats:
    """Project each centre onto the function's slope, if the part across the slope is only noise."""
    if centres.shape[1] < MANY_DIMENSIONS:
        return centres
    slopes = differences(function, centres, 0.5)
    along = (slopes * centres).sum(1) / (slopes**2).sum(1).clip(1e-300)
    moved = along[:, None] * slopes
    return np.where((function(1.1 * moved) >= function(centres))[:, None], moved, centres)


@lru_cache(maxsize=6)
def _normal_nodes(d: int, start: int, end: int) -> Floats:
    engines = (qmc.Sobol(d, rng=seed) for seed in range(SEQUENCES))
    return special.ndtri(np.array([engine.random(end)[start:] for engine in engines]) + 2.0**-31)
