"""Strata: the n equal intervals of each coordinate, and how well a design fills them."""

import operator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.arrays import Floats, Integers
from kernels.jit import kernel, parallel_map

THREADED_COORDINATES = 200_000  # Below this many, starting threads costs more than it saves.
_PARTS = 4  # A large design is split into this many parts, for threads.
_EPSILON = float(np.finfo(float).eps)
BELOW_ONE = 1 - _EPSILON / 2


def as_points(points: ArrayLike) -> Floats:
    """Return a C-ordered (n, d) array, after checking that it lies in the closed unit cube."""
    array = np.asarray(points, dtype=float)
    if array.ndim != 2 or array.shape[1] == 0:
        raise ValueError(f"points must have shape (n, d) with d >= 1, not {array.shape}")
    if array.size and not (array.min() >= 0 and array.max() <= 1):
        row, column = np.argwhere(~((array >= 0) & (array <= 1)))[0]
        raise ValueError(
            f"points[{row}, {column}] is {array[row, column]}; scale the points to the unit cube"
        )
    # Numba would compile each kernel again for another layout, or for a read-only array.
    return np.require(array, requirements=["C", "W"])


def as_count(value: int, name: str, least: int = 0) -> int:
    """Return `value` as an int, after checking that it is whole and at least `least`."""
    try:
        count = operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, not {value!r}") from None
    if count < least:
        raise ValueError(f"{name} must be at least {least}, not {count}")
    return count


def strata_of(points: Floats, n: int) -> Integers:
    """The stratum, of n, that holds each coordinate; 1.0 belongs to the last."""
    return np.minimum((points * n).astype(np.int64), n - 1)


def place(strata: NDArray[np.integer], offsets: Floats | float, n: int) -> Floats:
    """Return the coordinates (strata + offsets) / n, kept strictly inside their strata."""
    margin = 4 * n * _EPSILON  # more than (q + u) / n * n can lose to rounding
    coordinates = strata + np.clip(offsets, margin, 1 - margin)
    coordinates /= n
    return coordinates


def jitter(points: ArrayLike, *, rng: np.random.Generator) -> Floats:
    """A copy with each coordinate drawn again, uniformly within its stratum."""
    points = as_points(points)
    n = len(points)
    return place(strata_of(points, n), rng.random(points.shape), n)


def occupancy(points: Floats, n: int) -> NDArray[np.bool_]:
    """Mark each stratum that holds a point, in an array of shape (d, n)."""
    parts = np.array_split(points, _PARTS if points.size > THREADED_COORDINATES else 1)
    bits = np.bitwise_or.reduce(parallel_map(lambda part: _occupied_bits(part, n), parts))
    return np.unpackbits(bits, axis=1, count=n, bitorder="little").view(np.bool_)


def grade(points: ArrayLike, m: int = 0) -> float:
    """Compute the share of strata that hold a point (Eq. 6 and 7 of the eLHS thesis).

    Parameters
    ----------
    points : array_like of shape (n, d)
        Points in the unit cube.
    m : int, default 0
        Cut each axis into n + m strata, as an expansion by m points would.

    Returns
    -------
    float
        At most n / (n + m). With m = 0 it is 1 exactly for a Latin hypercube.

    Examples
    --------
    >>> from orchestrator import design
    >>> design.grade([[0.1, 0.2], [0.7, 0.4]])
    0.75
    """
    points = as_points(points)
    n = len(points) + as_count(m, "m")
    if n == 0:
        raise ValueError("an empty design has no grade")
    return int(np.count_nonzero(occupancy(points, n))) / (n * points.shape[1])


@kernel
def _occupied_bits(points: Floats, n: int) -> NDArray[np.uint8]:
    """A bit for each stratum, since bytes for a million would not stay in the CPU's cache."""
    bits = np.zeros((points.shape[1], (n + 7) // 8), np.uint8)
    for i in range(len(points)):
        for j in range(points.shape[1]):
            stratum = min(int(points[i, j] * n), n - 1)
            bits[j, stratum >> 3] |= 1 << (stratum & 7)
    return bits
