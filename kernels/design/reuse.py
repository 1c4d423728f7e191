"""Keep the most points of any sample that fit a strict Latin hypercube, and fill in the rest.

Choosing them is a set packing: at most one kept point in each stratum of each coordinate. Two
points that share a stratum are *rivals*. `cells` numbers the strata of all coordinates in one
sequence, and has a row for each point.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse
from scipy.sparse import csgraph

from kernels.arrays import Flags, Floats, Integers
from kernels.design.expansion import expand
from kernels.design.strata import as_count, as_points, strata_of
from kernels.jit import kernel

# Limits are counts, never seconds, so that a seed fixes the result.
_LARGEST_GROUP, _EXACT_POINTS = 120, 600  # points in one integer program, and in all of them
_NODES = 300  # Branch and bound stops after this many nodes.
_TRIALS, _MOST_TRIALS = 10_000, 20_000_000  # annealing trials for each point, and in all
_REDUCTION_ROUNDS = 64  # What `_keep_safe_points` has not decided by then is left to the search.


class Reuse(NamedTuple):
    kept: Integers  # the numbers of the kept rows, in rising order
    new: Floats
    exact: bool  # whether it is proved that no more can be kept


def reuse(points: ArrayLike, n: int, *, rng: np.random.Generator) -> Reuse:
    """Choose rows of `points`, and new points, that together make a Latin hypercube of size n."""
    points, n = as_points(points), as_count(n, "n", 1)
    # Shuffled, so that the order of a file does not choose among equals.
    rows = rng.permutation(len(points))
    strata, firsts = np.unique(strata_of(points[rows], n), axis=0, return_index=True)
    rows, strata = rows[np.sort(firsts)], strata[np.argsort(firsts)]
    keep, exact = _pack(strata, n, rng)
    kept = np.sort(rows[keep])
    return Reuse(kept, expand(points[kept], n - len(kept), rng=rng), exact)


def _pack(strata: Integers, n: int, rng: np.random.Generator) -> tuple[Flags, bool]:
    """Mark the points to keep, and say whether no larger packing exists."""
    d = strata.shape[1]
    if d == 2:
        return _match(strata, n), True
    cells = strata + n * np.arange(d)
    keep, undecided = _keep_safe_points(cells)
    if not len(undecided):
        return keep, True
    keep[undecided] = _anneal_packing(cells[undecided], rng)
    exact, allowance = True, _EXACT_POINTS
    for group in _groups(cells[undecided]):
        rows = undecided[group]
        if keep[rows].sum() == min(len(np.unique(column)) for column in cells[rows].T):
            continue  # Some coordinate has no stratum left, so no more can be kept.
        if len(rows) > min(_LARGEST_GROUP, allowance):
            exact = False
            continue
        allowance -= len(rows)
        solution, proved = _solve_exactly(cells[rows])
        exact &= proved
        if solution.sum() > keep[rows].sum():
            keep[rows] = solution
    return keep, exact


def _match(strata: Integers, n: int) -> Flags:
    """In two dimensions a point is an edge between two strata, and a packing a matching."""
    graph = sparse.csr_matrix((np.ones(len(strata)), tuple(strata.T)), shape=(n, n))
    partner = csgraph.maximum_bipartite_matching(graph, perm_type="column")
    return partner[strata[:, 0]] == strata[:, 1]


def _keep_safe_points(cells: Integers) -> tuple[Flags, Integers]:
    """Mark points that some best packing keeps, and return the rows that are still undecided.

    A point that shares only one stratum is safe: at most one of its rivals could take its place.
    """
    keep, rows = np.zeros(len(cells), bool), np.arange(len(cells))
    for _ in range(_REDUCTION_ROUNDS):
        left = cells[rows]
        shared = np.bincount(left.ravel())[left] > 1
        safe = np.flatnonzero(shared.sum(axis=1) <= 1)
        if not len(safe):
            break
        contested = left[safe, shared[safe].argmax(axis=1)]
        safe = safe[np.unique(contested, return_index=True)[1]]
        keep[rows[safe]] = True
        rows = rows[~np.isin(left, left[safe]).any(axis=1)]
    return keep, rows


def _incidence(cells: Integers) -> sparse.csr_matrix:
    """Return a matrix with a row for each stratum in use and a column for each point."""
    strata = np.unique(cells.ravel(), return_inverse=True)[1]
    owners = np.repeat(np.arange(len(cells)), cells.shape[1])
    return sparse.csr_matrix((np.ones(cells.size), (strata, owners)))


def _groups(cells: Integers) -> list[Integers]:
    """Split the points into sets that share no stratum with each other."""
    incidence = _incidence(cells)
    graph = sparse.bmat([[None, incidence.T], [incidence, None]])
    labels = csgraph.connected_components(graph, directed=False)[1][: len(cells)]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _solve_exactly(cells: Integers) -> tuple[Flags, bool]:
    """The best packing that integer programming finds, and whether it is proved best."""
    result = optimize.milp(
        -np.ones(len(cells)),
        constraints=optimize.LinearConstraint(_incidence(cells), ub=1),
        integrality=np.ones(len(cells)),
        bounds=optimize.Bounds(0, 1),
        options={"node_limit": _NODES},
    )
    found = np.zeros(len(cells), bool) if result.x is None else result.x > 0.5
    return found, result.status == 0


def _anneal_packing(cells: Integers, rng: np.random.Generator) -> Flags:
    """Pack by annealing. A point may always push out one rival, and two with a falling chance."""
    holder = np.full(cells.max() + 1, -1)
    kept = np.zeros(len(cells), bool)
    best = kept.copy()
    chances = np.geomspace(0.02, 0.0005, 100)
    trials = min(_TRIALS * len(cells), _MOST_TRIALS) // len(chances)
    for chance in chances:
        _insert(
            cells, holder, kept, rng.integers(len(cells), size=trials), rng.random(trials) < chance
        )
        _insert(cells, holder, kept, np.arange(len(cells)), np.zeros(len(cells), bool))
        if kept.sum() > best.sum():
            best = kept.copy()
    return best


@kernel
def _insert(
    cells: Integers, holder: Integers, kept: Flags, entrants: Integers, may_evict_two: Flags
) -> None:
    """Let in each entrant that has at most one rival, or two where `may_evict_two`.

    `holder` has the kept point in each stratum, or −1.
    """
    d = cells.shape[1]
    for t in range(len(entrants)):
        i = entrants[t]
        if kept[i]:
            continue
        first = second = -1
        for j in range(d):
            rival = holder[cells[i, j]]
            if rival in (-1, first, second):
                continue
            if first < 0:
                first = rival
            elif second < 0 and may_evict_two[t]:
                second = rival
            else:
                break
        else:
            for rival in (first, second):
                if rival >= 0:
                    kept[rival] = False
                    for j in range(d):
                        holder[cells[rival, j]] = -1
            kept[i] = True
            for j in range(d):
                holder[cells[i, j]] = i
