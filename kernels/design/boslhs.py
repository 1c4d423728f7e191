"""Binning-optimal symmetric Latin hypercubes, after Fountzoulas's thesis (2012).

The design starts as 2d points on orthogonal axes and doubles: each point is sent to an octant and
gets a mirror image in the opposite one. Neighbours in Z-order go to octants far apart.
"""

import numpy as np
from numpy.typing import ArrayLike

from kernels.arrays import Floats, Integers
from kernels.design.criteria import centered_discrepancy
from kernels.design.orientations import hadamard_words, spaced_leaders
from kernels.design.strata import as_count, as_points, place, strata_of

MAX_DIMENSIONS = 32
MAX_SIZE = 2**20  # `orientations.py` lists enough octants for this size in 32 dimensions.
# Each doubling is drawn up to _DRAWS times, while draws·n²·d stays below _DRAW_WORK.
_DRAWS, _DRAW_WORK = 16, 2**31


def boslhs(n: int, d: int, *, rng: np.random.Generator) -> Floats:
    """A cell-centred BOSLHS of n = 2^k points.

    Where d is no power of two, it is the first d columns of the design for the next one: still a
    symmetric Latin hypercube, but binning optimal only in the full dimension.
    """
    n = as_count(n, "n")
    least, above = valid_size(0, d), valid_size(min(n, MAX_SIZE), d)
    if above != n:
        nearest = f"{above // 2} or {above}" if least < n < above else above
        raise ValueError(
            f"the size of a BOSLHS in {d} dimensions is a power of two from {least} to {MAX_SIZE}, "
            f"not {n}; use {nearest}"
        )
    axes = orthogonal_axes(_full_dimension(d))
    strata = (np.vstack([axes, -axes]) + 2 * len(axes)) // 2
    while len(strata) < n:
        strata = _best_doubling(strata, rng)
    return place(strata[rng.permutation(n), :d], 0.5, n)


def valid_size(n: int, d: int) -> int:
    """The smallest size, from n up, that a BOSLHS in d dimensions can have."""
    if n > MAX_SIZE:
        raise ValueError(f"a BOSLHS has at most {MAX_SIZE} points, not {n}")
    return max(2 * _full_dimension(d), 1 << max(int(n) - 1, 0).bit_length())


def orthogonal_axes(d: int) -> Integers:
    """d orthogonal vectors whose entries are ±1, ±3... ±(2d − 1) (Eq. 3 to 6 of the thesis)."""
    j = np.arange(d)
    # Reversing the order within groups of 2^(b+1) entries XORs the position with 2^(b+1) − 1.
    reversal = np.bitwise_xor.reduce([j >> shift for shift in range(d.bit_length())])
    return (2 * (reversal[:, None] ^ j) + 1) * (1 - 2 * (hadamard_words(d)[::-1, None] >> j & 1))


def z_values(bins: Integers, depth: int) -> Integers:
    """Each row's place in Z-order: the `depth` bits of its bin numbers, interleaved."""
    d = bins.shape[1]
    values = np.zeros(len(bins), np.int64)
    for level in range(depth):
        values |= (bins >> level & 1) @ (1 << np.arange(d)) << (level * d)
    return values


def is_binning_optimal(points: ArrayLike) -> bool:
    """Test whether points are spread as evenly as possible over cubic bins.

    Let P = ⌈log₂(n) / d⌉. No bin of side 2^−P may hold two points, and all bins of twice that side
    must hold equally many.

    Parameters
    ----------
    points : array_like of shape (n, d)
        Points in the unit cube.

    Returns
    -------
    bool
        Whether both conditions are met.

    Examples
    --------
    >>> from orchestrator import design
    >>> design.is_binning_optimal(design.grid(16, 2))
    True
    """
    points = as_points(points)
    n, d = points.shape
    if n < 2:
        return True
    depth = _depth(n, d)
    bins = strata_of(points, 2**depth)
    coarse = np.unique(bins >> 1, axis=0, return_counts=True)[1]
    even = len(coarse) == 2 ** ((depth - 1) * d) and coarse.min() == coarse.max()
    return bool(even) and len(np.unique(bins, axis=0)) == n


def _full_dimension(d: int) -> int:
    """Round d up to a power of two."""
    if as_count(d, "d", 1) > MAX_DIMENSIONS:
        raise ValueError(
            f"a BOSLHS has at most {MAX_DIMENSIONS} dimensions, not {d}; use a Latin hypercube"
        )
    return 1 << (int(d) - 1).bit_length()


def _depth(n: int, d: int) -> int:
    """⌈log₂(n) / d⌉: how often each axis must be halved to give n bins."""
    return -(-(n - 1).bit_length() // d)


def _best_doubling(strata: Integers, rng: np.random.Generator) -> Integers:
    """The thesis draws the octants once. The best of a few draws has a CL2 about 10% lower."""
    n, d = 2 * len(strata), strata.shape[1]
    draws = min(_DRAWS, _DRAW_WORK // (n * n * d))
    if draws < 2:
        return _double(strata, rng)
    doublings = (_double(strata, rng) for _ in range(draws))
    return min(doublings, key=lambda doubled: centered_discrepancy(place(doubled, 0.5, n)))


def _double(strata: Integers, rng: np.random.Generator) -> Integers:
    """Send each point to an octant of a grid twice as fine, and add its mirror image."""
    n, d = strata.shape
    depth = _depth(n, d)
    strata = strata[np.argsort(z_values(strata * 2**depth // n, depth))]
    # Each d neighbours share an orientation, and all orientations are used before any is repeated.
    # A random translation keeps their spacing.
    orientations = np.resize(spaced_leaders(d), n // d) ^ rng.integers(2**d)
    octants = orientations[:, None] ^ rng.permuted(np.tile(hadamard_words(d), (n // d, 1)), axis=1)
    negated = octants.reshape(n, 1) >> np.arange(d) & 1
    half = np.where(negated, n - 1 - strata, n + strata)
    return np.vstack([half, 2 * n - 1 - half])
