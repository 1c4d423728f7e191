"""What makes a design good: CL2, minimum distance, φp and MaxPro.

Each is built from one value for each pair of points, a product or a sum over the coordinates.
The exchange search keeps those same values and updates them a coordinate at a time.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from kernels.arrays import Floats
from kernels.design.strata import THREADED_COORDINATES, as_count, as_points
from kernels.jit import fast_kernel, parallel_map, thread_count

# The kinds of pair value are CL2's kernel, the squared distance, and MaxPro's product.
CENTERED, DISTANCE, PROJECTION = range(3)
KINDS = {"discrepancy": CENTERED, "maximin": DISTANCE, "phi_p": DISTANCE, "maxpro": PROJECTION}
DEFAULT_P = 50
_LARGEST_P = 127  # `row_energy` raises to the power p by its 7 bits
# The geometric mean of (u − v)² for uniform u and v: the unit that keeps MaxPro in range.
_TYPICAL_SQUARE = math.exp(-3)
_TREE_DIMENSIONS = 12  # in more, a k-d tree is slower than trying every pair
_TILE = 512  # points whose coordinates stay in the CPU's cache together


def kind_of(criterion: str) -> int:
    """The pair value that `criterion` is built from."""
    if criterion not in KINDS:
        raise ValueError(f"criterion must be one of {', '.join(KINDS)}, not {criterion!r}")
    return KINDS[criterion]


def as_power(p: int) -> int:
    """Check the exponent of φp."""
    if as_count(p, "p", 1) > _LARGEST_P:
        raise ValueError(f"p must be at most {_LARGEST_P}; for more, use the minimum distance")
    return int(p)


def centered_discrepancy(points: ArrayLike) -> float:
    """Measure how unevenly points fill the cube, by Hickernell's centred L2 discrepancy.

    Parameters
    ----------
    points : array_like of shape (n, d)
        Points in the unit cube.

    Returns
    -------
    float
        CL2, which is lower for a more even design. SciPy's ``qmc.discrepancy`` is its square.

    Examples
    --------
    >>> from orchestrator import design
    >>> round(design.centered_discrepancy([[0.25], [0.75]]), 4)
    0.1443
    """
    points = _as_points_at_least(points, 1)
    n, d = points.shape
    square = (13 / 12) ** d + 2 * _centered_sum(points, 0) / n**2
    return math.sqrt(max(square, 0.0))


def min_distance(points: ArrayLike) -> float:
    """Find the least Euclidean distance between two points.

    Parameters
    ----------
    points : array_like of shape (n, d)
        Points in the unit cube.

    Returns
    -------
    float
        The distance, which a maximin design makes as large as it can.

    Examples
    --------
    >>> from orchestrator import design
    >>> round(design.min_distance([[0.0, 0.0], [0.3, 0.4], [0.9, 0.9]]), 4)
    0.5
    """
    return float(nearest_distances(_as_points_at_least(points, 2), 0).min())


def phi_p(points: ArrayLike, p: int = DEFAULT_P) -> float:
    """Compute Morris and Mitchell's criterion φp = (Σ distance^−p)^(1/p), over all pairs.

    Parameters
    ----------
    points : array_like of shape (n, d)
        Points in the unit cube.
    p : int, default 50
        The exponent of φp, from 1 to 127.

    Returns
    -------
    float
        Lower for points that lie further apart, and infinite if two coincide.

    Examples
    --------
    >>> from orchestrator import design
    >>> round(design.phi_p([[0.0, 0.0], [0.3, 0.4]]), 4)
    2.0
    """
    return loss("phi_p", _as_points_at_least(points, 2), 0, as_power(p))


def maxpro(points: ArrayLike) -> float:
    """Compute the MaxPro criterion: (the mean over pairs of Π_j (x_j − y_j)^−2)^(1/d).

    Parameters
    ----------
    points : array_like of shape (n, d)
        Points in the unit cube.

    Returns
    -------
    float
        Lower for points that lie further apart in every projection.

    Examples
    --------
    >>> from orchestrator import design
    >>> round(design.maxpro([[0.25, 0.25], [0.75, 0.75]]), 4)
    4.0
    """
    points = _as_points_at_least(points, 2)
    mean = loss("maxpro", points, 0) / math.comb(len(points), 2)
    return float(mean ** (1 / points.shape[1]) / _TYPICAL_SQUARE)


def loss(criterion: str, points: Floats, first: int, p: int = DEFAULT_P) -> float:
    """A number that ranks designs with the same `points[:first]`. Lower is better.

    Pairs among those first points are left out, as they are the same in all the designs.
    """
    if criterion == "discrepancy":
        return _centered_sum(points, first)
    if criterion == "maxpro":
        return _pair_sum(PROJECTION, points, first)
    least = float(nearest_distances(points, first).min())
    if criterion == "maximin":
        return -least
    if least == 0:
        return math.inf
    # In units of the least distance no term exceeds 1, whatever p is.
    return float(_pair_sum(DISTANCE, points, first, least**2, p) ** (1 / p) / least)


def nearest_distances(points: Floats, first: int) -> Floats:
    """The distance from each of `points[first:]` to its nearest neighbour among all."""
    threaded = 10 * points[first:].size > THREADED_COORDINATES
    if points.shape[1] <= _TREE_DIMENSIONS:
        workers = thread_count() if threaded else 1
        return KDTree(points).query(points[first:], k=[2], workers=workers)[0][:, 0]
    x, starts = np.ascontiguousarray(points.T), range(first, len(points), _TILE)
    squares = parallel_map(lambda start: _nearest_squares(x, start), starts, threaded=threaded)
    return np.sqrt(np.concatenate(squares))


def centered_singles(points: Floats) -> tuple[Floats, Floats]:
    """For each point x, return CL2's kernel K(x, x) and the mean of K(x, ·) over the cube."""
    z = np.abs(points - 0.5)
    return np.prod(1 + z, axis=1), np.prod(1 + 0.5 * z * (1 - z), axis=1)


def _as_points_at_least(points: ArrayLike, count: int) -> Floats:
    points = as_points(points)
    if len(points) < count:
        raise ValueError(f"this criterion needs at least {count} point(s), not {len(points)}")
    return points


def _centered_sum(points: Floats, first: int) -> float:
    """The terms of n²·CL2²/2 that depend on `points[first:]`."""
    own, mean = centered_singles(points[first:])
    return _pair_sum(CENTERED, points, first) + float(np.sum(0.5 * own - len(points) * mean))


def _pair_sum(kind: int, points: Floats, first: int, scale: float = 1.0, p: int = 2) -> float:
    x, n = np.ascontiguousarray(points.T), len(points)
    sums = parallel_map(
        lambda start: _tile_sum(kind, x, first, start, scale, p),
        range(0, n, _TILE),
        threaded=(n - first) * x.size > 20 * THREADED_COORDINATES,
    )
    return math.fsum(sums)


@fast_kernel
def _tile_sum(kind: int, x: Floats, first: int, start: int, scale: float, p: int) -> float:
    """The sum over pairs k < i with k in the tile at `start` and i >= first."""
    values = np.empty(_TILE)
    total = 0.0
    for i in range(max(first, start + 1), x.shape[1]):
        row = values[: min(_TILE, i - start)]
        pair_values(kind, x, i, start, row)
        total += row_energy(kind, row, scale, p)
    return total


@fast_kernel
def _nearest_squares(x: Floats, start: int) -> Floats:
    """The squared distance from each point in the tile at `start` to its nearest neighbour."""
    n = x.shape[1]
    least, row = np.full(min(_TILE, n - start), np.inf), np.empty(min(_TILE, n - start))
    for i in range(n):
        pair_values(DISTANCE, x, i, start, row)
        for k in range(len(row)):
            least[k] = least[k] if start + k == i else min(least[k], row[k])
    return least


@fast_kernel
def centered_factor(u: float, v: float) -> float:
    """CL2's kernel in one coordinate."""
    return (1 + 0.5 * abs(u - 0.5)) + 0.5 * (abs(v - 0.5) - abs(u - v))


@fast_kernel
def pair_values(kind: int, x: Floats, i: int, start: int, row: Floats) -> None:
    """Fill `row` with the values between point i and points start, start + 1... of x (d, n)."""
    for k in range(len(row)):
        row[k] = 0.0 if kind == DISTANCE else 1.0
    for j in range(len(x)):
        u, others = x[j, i], x[j, start:]
        if kind == CENTERED:
            for k in range(len(row)):
                row[k] *= centered_factor(u, others[k])
        elif kind == DISTANCE:
            for k in range(len(row)):
                row[k] += (u - others[k]) ** 2
        else:
            for k in range(len(row)):
                row[k] *= _TYPICAL_SQUARE / (u - others[k]) ** 2


@fast_kernel
def row_energy(kind: int, row: Floats, scale: float, p: int) -> float:
    """Sum the pair values in `row`. For squared distances, sum (scale / value)^(p/2)."""
    total = 0.0
    if kind != DISTANCE:
        for k in range(len(row)):
            total += row[k]
        return total
    for k in range(len(row)):
        base = scale / abs(row[k])  # updates can round a zero distance to below zero
        power = 1.0
        for bit in range(6):  # by squaring, since pow() does not vectorise
            power *= power * (base if p & (64 >> bit) else 1.0)
        total += power * math.sqrt(base) if p & 1 else power
    return total
