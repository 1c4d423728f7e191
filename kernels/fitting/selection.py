"""Choose the few products of features that explain an output.

Each round screens every product of a feature with a part of a chosen term, adds the most promising
to a pool, and picks from the pool by forward and backward least squares. A term must pay a price
that grows with the number of terms as simple as it, so that a wide search does not fit noise.
"""

import numpy as np
from scipy import special

from kernels.arrays import Flags, Floats, Integers
from kernels.fitting.regression import products
from kernels.jit import fast_kernel

MAX_FACTORS = 6  # features in a term
MAX_TERMS = 160
ROUNDS = 8
NEW_CANDIDATES = 96  # terms that join the pool in each round
MIN_GAIN = 0.15  # The search ends with a round that lowers the score by less.
EXACT = 1e-14  # a share of the variance that the normal equations cannot resolve


def select_terms(
    table: Floats, axes: Integers, degrees: Integers, secondary: Flags, y: Floats
) -> Integers:
    """Choose the terms for `y`. Feature f is of degree `degrees[f]` in the coordinate `axes[f]`.

    A `secondary` feature costs more: two ways to describe one coordinate mislead the search.
    """
    n, d = len(y), axes.max() + 1
    y = y - y.mean()
    limit = min(MAX_TERMS, n - 4 - n // 8)  # for the linear terms alone
    # A price is counted in degrees of freedom: a term of price 3 must explain as much as three
    # plain coefficients. Each is about the logarithm of the number of terms as simple.
    # At half these prices the fits are no better, and their residuals three times too small.
    degree_price = 2.5 * np.log(np.maximum(degrees, 1)) + 3 * secondary
    order_price = 0.75 + np.log(special.comb(d, np.arange(MAX_FACTORS + 1)).clip(1))
    linear = np.zeros((np.count_nonzero(degrees == 1), MAX_FACTORS), np.int64)
    linear[:, -1] = np.flatnonzero(degrees == 1)

    best, best_score, residual = linear[:0], 0.0, y
    pool, patience = linear, limit
    if limit <= 0 or not len(linear) or not y.any():
        return best
    for turn in range(ROUNDS):
        if turn:
            limit = min(MAX_TERMS, max(n // 2, len(best)))
            patience = 12 + len(best) // 2
            candidates = _screen(table, axes, degrees, best, residual)
            pool = _distinct(np.vstack([best, linear[:NEW_CANDIDATES], candidates]))
        columns = products(table, pool)
        columns -= columns.mean(1, keepdims=True)
        gram, moments = columns @ columns.T, columns @ y
        prices = degree_price[pool].sum(1) + order_price[np.count_nonzero(pool, axis=1)]
        added, factor, steps, rss = _forward_selection(
            gram, moments, y @ y, prices, n, limit, patience
        )
        root = np.linalg.inv(factor)
        kept, coefficients, score = _backward_elimination(
            root @ root.T, root @ steps, rss, y @ y, prices[added], n
        )
        stalled = turn and score > best_score - MIN_GAIN
        if score < best_score:
            best, best_score = pool[added[kept]], score
            residual = y - coefficients @ columns[added[kept]]
        if stalled or residual @ residual < EXACT * (y @ y):
            break
    return best


def _distinct(terms: Integers) -> Integers:
    """Each term once, in order of first appearance."""
    rows = dict.fromkeys(map(tuple, np.sort(terms, axis=1).tolist()))
    return np.array(list(rows), np.int64)


def _screen(
    table: Floats, axes: Integers, degrees: Integers, terms: Integers, residual: Floats
) -> Integers:
    """The products of a parent and a feature that correlate best with `residual`."""
    # Degrees open up a few at a time; at least two, as a symmetric output skips every other one.
    top = np.zeros(axes.max() + 1, np.int64)
    np.maximum.at(top, axes[terms[terms > 0]], degrees[terms[terms > 0]])
    max_degree = np.maximum(4 + top + top // 2, 2 * np.sqrt(len(residual)) // len(top))
    features = np.flatnonzero((degrees > 0) & (degrees <= max_degree[axes]))

    # Parents: the chosen terms, each without one of its factors, and the simplest features.
    parts = np.repeat(terms, MAX_FACTORS, axis=0) * np.tile(
        1 - np.eye(MAX_FACTORS, dtype=int), (len(terms), 1)
    )
    simplest = np.flatnonzero(degrees <= 1)[: NEW_CANDIDATES + 1]
    seeds = np.pad(simplest[:, None], ((0, 0), (MAX_FACTORS - 1, 0)))
    parents = _distinct(np.vstack([seeds, terms, parts[terms.ravel() > 0]]))
    parents = parents[parents[:, 0] == 0]

    # Single precision is enough to rank them, and twice as fast.
    left, right = products(table, parents).astype(np.float32), table[features].astype(np.float32)
    unit = (residual / np.linalg.norm(residual)).astype(np.float32)
    gains = np.nan_to_num(((left * unit) @ right.T) ** 2 / (left**2 @ (right**2).T), posinf=0)
    taken = np.zeros((len(parents), len(top) + 1), bool)  # the constant's axis is −1
    taken[np.arange(len(parents))[:, None], axes[parents]] = True
    gains[taken[:, axes[features]]] = -1

    # A term has several parents, so the best products repeat.
    count = min(3 * NEW_CANDIDATES, int(np.count_nonzero(gains >= 0)))
    winners = np.argpartition(-gains.ravel(), count - 1)[:count]
    rows, places = np.divmod(winners[np.argsort(-gains.ravel()[winners])], len(features))
    children = parents[rows]
    children[:, 0] = features[places]
    return _distinct(children)[:NEW_CANDIDATES]


@fast_kernel
def _score(share: float, price: float, freedom: int) -> float:
    """Score a fit that leaves this `share` of the variance, much as the corrected AIC does.

    A fit with no terms scores 0, and lower is better.
    """
    return (np.log(share) if share > EXACT else -1000.0) + 2 * price / freedom


def _forward_selection(
    gram: Floats, moments: Floats, total: float, prices: Floats, n: int, limit: int, patience: int
) -> tuple[Integers, Floats, Floats, float]:
    """Add columns greedily, until `patience` columns after the score last fell.

    Gives their numbers, their Cholesky factor, the output in the orthonormal basis that this
    defines, and the residual sum of squares.
    """
    p, chosen, rows, steps, rss = _add_columns(gram, moments, total, prices, n, limit, patience)
    return chosen[:p], np.ascontiguousarray(np.triu(rows[:p, chosen[:p]])), steps[:p], rss


@fast_kernel
def _add_columns(
    gram: Floats, moments: Floats, total: float, prices: Floats, n: int, limit: int, patience: int
) -> tuple[int, Integers, Floats, Floats, float]:
    """The loop of `_forward_selection`. The first number says how many columns it has added."""
    size = len(moments)
    limit = min(limit, size)
    rows = np.zeros((limit, size))  # the Cholesky factor, continued to every column
    norms, left = np.diag(gram).copy(), moments.copy()
    chosen, steps = np.zeros(limit, np.int64), np.zeros(limit)
    rss, price, p, lowest, end = total, 0.0, 0, 0.0, patience
    while p < min(limit, end) and rss > EXACT * total:
        pick, merit = -1, np.inf
        for j in range(size):
            if norms[j] > 1e-6 * gram[j, j] + 1e-9:
                score = _score((rss - left[j] ** 2 / norms[j]) / total, prices[j], n - p - 2)
                if score < merit:
                    pick, merit = j, score
        if pick < 0:
            break
        row, root = rows[p], np.sqrt(norms[pick])
        for j in range(size):
            row[j] = gram[pick, j] / root
        for k in range(p):
            weight = rows[k, pick] / root
            for j in range(size):
                row[j] -= weight * rows[k, j]
        chosen[p], steps[p] = pick, left[pick] / root
        for j in range(size):
            norms[j] -= row[j] ** 2
            left[j] -= row[j] * steps[p]
        rss, price, p = rss - steps[p] ** 2, price + prices[pick], p + 1
        score = _score(rss / total, price, n - p - 1)
        if score < lowest:
            lowest, end = score, p + patience
    return p, chosen, rows, steps, rss


def _backward_elimination(
    inverse: Floats, coefficients: Floats, rss: float, total: float, prices: Floats, n: int
) -> tuple[Flags, Floats, float]:
    """Drop the columns one by one, the least useful first. Overwrites the `inverse` Gram matrix.

    Gives the best subset met on the way, its coefficients and its score.
    """
    dropped_at = np.zeros(len(prices), np.int64)  # the size of the last subset with each column
    best, pivot = coefficients.copy(), np.empty(len(prices))
    size, score = _drop_columns(
        inverse, coefficients, rss, total, prices, n, dropped_at, best, pivot
    )
    subset = dropped_at <= size
    return subset, best[subset], score


@fast_kernel
def _drop_columns(
    inverse: Floats,
    coefficients: Floats,
    rss: float,
    total: float,
    prices: Floats,
    n: int,
    dropped_at: Integers,
    best: Floats,
    pivot: Floats,
) -> tuple[int, float]:
    """The loop of `_backward_elimination`. Gives the size and the score of the best subset."""
    p, price = len(prices), prices.sum()
    best_size, best_score = 0, 0.0
    for kept in range(p, 0, -1):
        score = _score(rss / total, price, n - kept - 1)
        if score < best_score:
            best_size, best_score = kept, score
            for i in range(p):
                best[i] = coefficients[i]
        pick, merit = 0, np.inf
        while dropped_at[pick]:
            pick += 1
        for i in range(p):
            if not dropped_at[i]:
                loss = coefficients[i] ** 2 / inverse[i, i]
                score = _score((rss + loss) / total, -prices[i], n - kept)
                if score < merit:
                    pick, merit = i, score
        dropped_at[pick] = kept
        for j in range(p):
            pivot[j] = inverse[pick, j]
        coefficient = coefficients[pick]
        rss, price = rss + coefficient**2 / pivot[pick], price - prices[pick]
        for i in range(p):
            if not dropped_at[i]:
                weight = pivot[i] / pivot[pick]
                coefficients[i] -= weight * coefficient
                for j in range(p):
                    inverse[i, j] -= weight * pivot[j]
    return best_size, best_score
