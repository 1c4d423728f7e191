"""Pair the new points' coordinates so that the whole design has a low discrepancy.

The discrepancy is Σ K(x, y) over all pairs of points, for the unanchored Sobolev kernel

    K(x, y) = Π_j [1 + γ·k(x_j, y_j)],   k(u, v) = 1/3 + (u² + v²)/2 − max(u, v).

Two new points swap one coordinate whenever that lowers it. Because k splits at u = v, one pass
over the sorted coordinate prices every swap within a block of points, in O(1) each.

The terms K(x, x) are largest near corners. Minimised freely, they thin out the corners and bias
the mean; left out, they crowd them. So they count only while their sum has an *excess* over what a
random pairing expects, which holds that sum at its unbiased value.
"""

import math

import numpy as np
from scipy.stats import qmc

from kernels.arrays import Floats, Integers
from kernels.jit import kernel

_BLOCK = 64  # points that can swap with each other at a time
_SWEEPS = 6  # Each new point is visited this often. More visits lower the error by under 5%.
_ROUNDS = 3  # swaps that a point may start in one coordinate in one visit
_WORK = 5 * 10**7  # kernel factors that one stage may evaluate
_LARGEST = 2**17  # A design with more points is not searched, as that takes too much memory.


def pair(points: Floats, new: Floats, rng: np.random.Generator) -> Floats:
    """Permute each column of `new` to lower the discrepancy of `points` and `new` together."""
    m, d = new.shape
    n = len(points) + m
    if m < 2 or d < 2:
        return new
    if m > _BLOCK and d <= qmc.Sobol.MAXDIM:
        new = _sobol_paired(new, rng)
    blocks = _blocks(n, m, d, rng)
    if blocks:
        x = np.ascontiguousarray(np.vstack([points, new]).T)
        order = np.argsort(x, axis=1)
        weight = kernel_weight(d)
        diagonal = 1 + weight * (1 / 3 + x * x - x)
        excess = float(diagonal.prod(axis=0).sum() - n * diagonal.mean(axis=1).prod()) / weight
        for block in blocks:
            excess = _improve_block(x, order, block, weight, excess)
        new = x[:, n - m :].T
    return new[rng.permutation(m)]


def kernel_weight(d: int) -> float:
    """Return γ. It falls as 1/d, which favours low-order interactions and keeps K < e^(16/3)."""
    return min(3.0, 16 / d)


def _sobol_paired(new: Floats, rng: np.random.Generator) -> Floats:
    """Rank the columns as in a scrambled Sobol' set. That is a good pairing with no search."""
    m, d = new.shape
    sobol = qmc.Sobol(d, rng=int(rng.integers(2**63))).random_base2((m - 1).bit_length())[:m]
    # Shuffled, so that Sobol's poor projections fall on other parameters in each stage.
    ranking = np.argsort(sobol.T[rng.permutation(d)], axis=1)
    paired = np.empty((d, m))
    np.put_along_axis(paired, ranking, np.sort(new.T, axis=1), axis=1)
    return paired.T


def _blocks(n: int, m: int, d: int, rng: np.random.Generator) -> list[Integers]:
    """Random groups of the last m of n points, as many as the work limit allows."""
    count = math.ceil(m / _BLOCK)
    size = math.ceil(m / count)
    # A block's own swaps cost about as much as 10 more points a member.
    allowed = math.ceil(_WORK / (size * d * (n + 10 * size))) if n <= _LARGEST else 0
    sweeps = min(_SWEEPS, math.ceil(allowed / count))
    groups = [np.array_split(n - m + rng.permutation(m), count) for _ in range(sweeps)]
    return [block for sweep in groups for block in sweep][:allowed]


@kernel
def _factor(u: float, v: float, weight: float) -> float:
    """1 + γ·k(u, v)."""
    return (1 + weight * (1 / 3 + 0.5 * v * v)) + weight * (0.5 * u * u - (u if u > v else v))


@kernel
def _improve_block(
    x: Floats, order: Integers, block: Integers, weight: float, excess: float
) -> float:
    """Swap within `block`, a coordinate at a time. Updates x (d, n) and its sorting `order`."""
    d, n = x.shape
    size = len(block)
    member = np.full(n, -1)
    own = np.empty((d, size))
    for a in range(size):
        member[block[a]] = a
        for j in range(d):
            own[j, a] = x[j, block[a]]
    # products[i, a] is K(point i, member a) without one coordinate: at first the last.
    products = np.ones((n, size))
    for i in range(n):
        row = products[i]
        for j in range(d - 1):
            here, values = x[j, i], own[j]
            for a in range(size):
                row[a] *= _factor(values[a], here, weight)
    for j in range(d):
        cost, position, ranks = _price(x, order[j], j, own, member, products, weight)
        excess = _swap(cost, position, own[j], products, block, excess)
        for a in range(size):
            x[j, block[a]] = own[j, a]
            order[j, ranks[position[a]]] = block[a]
    return excess


@kernel
def _price(
    x: Floats,
    order: Integers,
    j: int,
    own: Floats,
    member: Integers,
    products: Floats,
    weight: float,
) -> tuple[Floats, Integers, Integers]:
    """Make coordinate j the one that `products` omits, and price each member in each position.

    Positions are the members' values of coordinate j in rising order. cost[s, a] is
    Σ_i products[i, a]·k(position s, x[j, i]) over the other points, less a constant for each a.
    Also returned: each member's position, and each position's rank among all points.
    """
    size = own.shape[1]
    cost = np.empty((size, size))
    position, ranks = np.empty(size, np.int64), np.empty(size, np.int64)
    mass, moment = np.zeros(size), np.zeros(size)  # Σ products and Σ products·x so far
    entering, leaving = own[j - 1], own[j]
    s = 0
    for rank in range(len(order)):
        i = order[rank]
        row, here, there = products[i], x[j, i], x[j - 1, i]
        for a in range(size):
            q = row[a] * _factor(entering[a], there, weight) / _factor(leaving[a], here, weight)
            row[a] = q
            mass[a] += q
            moment[a] += q * here
        b = member[i]
        if b >= 0:
            mass[b] -= row[b]
            moment[b] -= row[b] * here
            for a in range(size):
                cost[s, a] = moment[a] - here * mass[a]
            position[b], ranks[s] = s, rank
            s += 1
    for b in range(size):
        for a in range(size):
            cost[position[b], a] += 0.5 * leaving[b] ** 2 * mass[a]
    return cost, position, ranks


@kernel
def _swap(
    cost: Floats,
    position: Integers,
    values: Floats,
    products: Floats,
    block: Integers,
    excess: float,
) -> float:
    """Give each member in turn its best swap of `values`, and return the new excess."""
    size = len(block)
    diagonal, change = np.empty(size), np.empty(size)
    for a in range(size):
        diagonal[a] = products[block[a], a]
    for turn in range(_ROUNDS * size):
        a = turn % size
        u, row = values[a], products[block[a]]
        b, best, best_excess = -1, -1e-12, excess
        for c in range(size):
            v = values[c]
            after = excess + (diagonal[a] - diagonal[c]) * (v - u) * (v + u - 1)
            delta = (
                cost[position[c], a]
                + cost[position[a], c]
                - cost[position[a], a]
                - cost[position[c], c]
            )
            delta += 0.5 * (max(after, 0.0) - max(excess, 0.0)) - row[c] * abs(u - v)
            if delta < best:
                b, best, best_excess = c, delta, after
        if b < 0:
            continue
        for c in range(size):
            change[c] = row[c] - products[block[b], c]
        change[a], change[b] = -row[b], row[b]
        for e in range(size):
            step = _factor(values[b], values[e], 1.0) - _factor(u, values[e], 1.0)
            prices = cost[position[e]]
            for c in range(size):
                prices[c] += step * change[c]
        position[a], position[b] = position[b], position[a]
        values[a], values[b] = values[b], u
        excess = best_excess
    return excess
