"""The exchange search: simulated annealing on any criterion, a coordinate at a time.

The *energy* is the sum over pairs that the criterion is built from. A move swaps one coordinate
between two points, which keeps every stratum as it is, or in a *free* search shifts one coordinate
of one point. The moving points' pair values are kept, so a trial costs O(n).
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Integers
from kernels.design.criteria import (
    CENTERED,
    DEFAULT_P,
    DISTANCE,
    PROJECTION,
    centered_factor,
    centered_singles,
    kind_of,
    nearest_distances,
    pair_values,
    row_energy,
)
from kernels.design.strata import BELOW_ONE
from kernels.jit import fast_kernel

WORK = 10**9  # A search may update this many pair values, unless `iterations` is given.
_KEPT_VALUES = 2**21  # If the pair values need more than these 16 MB, the points move in blocks.
_TRIALS = 100  # Each coordinate that may move gets this many trials.
_FEWEST_TRIALS = 100_000
_STEPS = 50  # temperatures in one cooling
_MOST_ROUNDS = 8  # of cooling
_UNDERFLOW = 1e-200  # MaxPro's products get near it for a few points in hundreds of dimensions
_DESCENT = np.zeros(5)  # steps at temperature 0, before and after each cooling
# Temperatures as shares of the first one.
PROFILES = {
    "geometric": np.geomspace(1, 0.01, _STEPS),
    "linear": np.linspace(1, 0, _STEPS),
}


class _Block(NamedTuple):
    """Points that move together, and what their trials need."""

    kind: int  # the kind of pair value
    p: int  # the exponent of φp
    x: Floats  # (d, n), all points
    rows: Integers  # the points that move
    values: Floats  # (rows, n) pair values; a point's own entry adds no energy
    own: Floats  # CL2's kernel K(x, x) at each moving point x
    mean: Floats  # the mean of K(x, ·) over the cube


class _Moves(NamedTuple):
    """Trial moves. Points are given by their positions in `_Block.rows`."""

    firsts: Integers
    seconds: Integers  # the partner in a swap, or −1 for a shift
    axes: Integers
    shifts: Floats  # empty unless the search is free


def anneal(
    points: Floats,
    first: int,
    criterion: str,
    *,
    free: bool = False,
    profile: str = "geometric",
    iterations: int | None = None,
    work: int = WORK,
    p: int = DEFAULT_P,
    rng: np.random.Generator,
) -> Floats:
    """Return `points[first:]`, moved so that `criterion` of all the points is no worse."""
    kind = kind_of(criterion)
    if profile not in PROFILES:
        raise ValueError(f"profile must be one of {', '.join(PROFILES)}, not {profile!r}")
    n, d = points.shape
    m = n - first
    if n < 2 or m < 1 or (not free and (m < 2 or d < 2)):
        return points[first:].copy()
    size = max(2, _KEPT_VALUES // n)
    # Not every block may be visited, so crowded points go first where they are cheap to find.
    if kind == DISTANCE and m > size and (d <= 5 or m * n * d <= 25 * work):
        moving = first + np.argsort(nearest_distances(points, first), kind="stable")
    else:
        moving = first + rng.permutation(m)
    if iterations is None:
        iterations = min(max(_TRIALS * m * d, _FEWEST_TRIALS), work // n)
    count = max(1, min(-(-m // size), m // 2))
    # Setting a block up costs about as much as d + 10 trials a point, and must repay that.
    visits = min(count, max(1, iterations // (size * (d + 10))))
    x = points.T.copy()
    for rows in np.array_split(moving, count)[:visits]:
        block = _block_of(kind, p, x, rows)
        _cool(block, criterion == "maximin", free, PROFILES[profile], iterations // visits, rng)
    return np.ascontiguousarray(x[:, first:].T)


def _block_of(kind: int, p: int, x: Floats, rows: Integers) -> _Block:
    n = x.shape[1]
    values = np.empty((len(rows), n))
    for i, row in zip(rows, values, strict=True):
        pair_values(kind, x, i, 0, row)
        row[i] = np.inf if kind == DISTANCE else 0.0
    if kind == PROJECTION and not np.isfinite(values).all():
        raise ValueError("maxpro is infinite where two points share a coordinate's value")
    if kind == PROJECTION and values.max() < _UNDERFLOW:
        raise ValueError(f"maxpro underflows for {n} points in {len(x)} dimensions; use maximin")
    singles = centered_singles(x[:, rows].T) if kind == CENTERED else np.zeros((2, len(rows)))
    return _Block(kind, p, x, rows, values, singles[0], singles[1])


def _cool(
    block: _Block,
    by_distance: bool,
    free: bool,
    profile: Floats,
    iterations: int,
    rng: np.random.Generator,
) -> None:
    """Descend, take the first temperature from the uphill trials there, cool, and descend again.

    The best design after any step is kept. It is judged by its least distance if `by_distance`,
    and otherwise by its energy.
    """
    d, size = len(block.x), len(block.rows)
    length = iterations / (_TRIALS * size * d)  # 1 for a search of the usual length
    # Trials to spare go to more rounds, each from a shuffled design. A short search has no time to
    # recover from a high temperature, nor to measure the energy often.
    rounds = int(np.clip(length // 4, 1, _MOST_ROUNDS))
    shares = np.tile([np.inf, *_DESCENT, *profile, *_DESCENT], rounds)[1:]
    shares = shares[:: max(1, len(shares) * size // max(iterations, 1))]
    start_factor = 2 * min(length, 1.0)
    temperature = 0.0
    energies = np.empty(size)
    scale, energy = _total_energy(block, energies)
    best, best_x = _loss(block, by_distance, scale, energy), block.x[:, block.rows]
    for share, trials in zip(shares.tolist(), _equal_parts(iterations, len(shares)), strict=True):
        moves = _propose(block, energies, trials, free, rng)
        rises = share * temperature * rng.standard_exponential(trials)
        _try_moves(block, *moves, rises, scale, energy)
        uphill = rises[(rises > 0) & (rises < np.inf)]
        if share == 0 and len(uphill):
            temperature = start_factor * float(np.quantile(uphill, 0.3 if free else 0.1))
        scale, energy = _total_energy(block, energies)
        loss = _loss(block, by_distance, scale, energy)
        if loss <= best:
            best, best_x = loss, block.x[:, block.rows]
        if block.kind == PROJECTION and energy < _UNDERFLOW:
            break
    block.x[:, block.rows] = best_x


def _propose(
    block: _Block, energies: Floats, trials: int, free: bool, rng: np.random.Generator
) -> _Moves:
    size = len(block.rows)
    axes, firsts = rng.integers(len(block.x), size=trials), rng.integers(size, size=trials)
    if block.kind != CENTERED:  # Half of the trials favour the points with most energy.
        aimed = rng.multinomial(len(firsts[::2]), energies / energies.sum())
        firsts[::2] = rng.permutation(np.repeat(np.arange(size), aimed))
    if free:
        shifts = rng.normal(size=trials) * 10 ** rng.uniform(-3, 0, trials)
        return _Moves(firsts, np.full(trials, -1), axes, shifts)
    # Late in a search, swaps succeed mostly between values about as far from the centre.
    order = np.argsort(np.abs(block.x[:, block.rows] - 0.5), axis=1)
    u = rng.uniform(-1, 1, trials)
    gaps = (np.copysign(1, u) + (size - 1) * u * u * u).astype(np.int64)
    ranks = np.argsort(order, axis=1)[axes, firsts] + gaps
    return _Moves(firsts, order[axes, ranks % size], axes, np.empty(0))


def _equal_parts(total: int, parts: int) -> Integers:
    return np.diff(np.arange(parts + 1) * total // parts)


def _loss(block: _Block, by_distance: bool, scale: float, energy: float) -> float:
    """A number that rises with the criterion. Unlike the energy, it does not depend on `scale`."""
    if block.kind != DISTANCE:
        return energy
    return -scale if by_distance else math.log(energy) - block.p / 2 * math.log(scale)


@fast_kernel
def _total_energy(block: _Block, energies: Floats) -> tuple[float, float]:
    """Return the least squared distance, and the energy of all terms with a moving point.

    That distance is the `scale` of `row_energy`. Each moving point's part goes into `energies`.
    Summing afresh is what keeps φp stable at large p.
    """
    kind, p, x, rows, values, own, mean = block
    scale = 1.0
    if kind == DISTANCE:
        scale = np.inf
        for value in values.ravel():
            scale = min(scale, value)
        if scale < 1e-14:  # Points that meet are held a rounding error apart.
            scale = 1e-14
            np.maximum(values, scale, values)
    total = 0.0
    inner = np.empty(len(rows))
    for a in range(len(rows)):
        for b in range(len(rows)):
            inner[b] = values[a, rows[b]]
        energies[a] = row_energy(kind, values[a], scale, p)
        total += energies[a] - 0.5 * row_energy(kind, inner, scale, p)
        total += 0.5 * own[a] - x.shape[1] * mean[a]
    return scale, total


@fast_kernel
def _moved_row(kind: int, row: Floats, column: Floats, u: float, v: float, moved: Floats) -> None:
    """Fill `moved` with a point's pair values after its value in `column` goes from u to v."""
    if kind == CENTERED:
        for k in range(len(row)):
            moved[k] = row[k] * centered_factor(v, column[k]) / centered_factor(u, column[k])
    elif kind == DISTANCE:
        for k in range(len(row)):
            moved[k] = row[k] + (v - u) * (v + u - 2 * column[k])
    else:
        for k in range(len(row)):
            moved[k] = row[k] * ((u - column[k]) / (v - column[k])) ** 2


@fast_kernel
def _try_moves(
    block: _Block,
    firsts: Integers,
    seconds: Integers,
    axes: Integers,
    shifts: Floats,
    rises: Floats,
    scale: float,
    energy: float,
) -> None:
    """Make each move whose rise is below its entry in `rises`, and overwrite that with the rise.

    For CL2 the rise is that of the energy. The other energies span many orders of magnitude, so
    the rise is that of their logarithm. A second point of −1 means a shift.
    """
    kind, p, x, rows, values, own, mean = block
    n = x.shape[1]
    moved, singles = np.empty((2, n)), np.empty((2, 2))
    peak = energy
    for t in range(len(axes)):
        pair, column = (firsts[t], seconds[t]), x[axes[t]]
        count = 1 if seconds[t] < 0 else 2
        i, other = rows[pair[0]], rows[pair[count - 1]]
        start = column[i]
        end = column[other] if count == 2 else min(max(start + shifts[t], 0.0), BELOW_ONE)
        change = 0.0
        for side in range(count):
            a = pair[side]
            u, v = (start, end) if side == 0 else (end, start)
            _moved_row(kind, values[a], column, u, v, moved[side])
            # A swap leaves the value between its two points as it is.
            moved[side, i], moved[side, other] = values[a, i], values[a, other]
            change += row_energy(kind, moved[side], scale, p)
            change -= row_energy(kind, values[a], scale, p)
            if kind == CENTERED:
                y, z = abs(u - 0.5), abs(v - 0.5)
                singles[side, 0] = own[a] * (1 + z) / (1 + y)
                singles[side, 1] = mean[a] * (2 + z * (1 - z)) / (2 + y * (1 - y))
                change += 0.5 * (singles[side, 0] - own[a]) - n * (singles[side, 1] - mean[a])
        rise = change if kind == CENTERED else math.log1p(max(change / energy, -1.0))
        allowed, rises[t] = rises[t], rise
        if not rise < allowed:
            continue
        column[other] = start
        column[i] = end
        for side in range(count):
            a = pair[side]
            if kind == CENTERED:
                own[a], mean[a] = singles[side, 0], singles[side, 1]
            for k in range(n):
                values[a, k] = moved[side, k]
            for b in range(len(rows)):
                values[b, rows[a]] = moved[side, rows[b]]
        energy += change
        peak = max(peak, energy)
        if kind != CENTERED and energy < 1e-6 * peak:  # The running sum has lost its digits.
            scale, energy = _total_energy(block, np.empty(len(rows)))
            peak = energy
