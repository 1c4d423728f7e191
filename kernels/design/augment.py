"""Add points that lie far from a fixed design and from each other, with no regard to strata."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from kernels.arrays import Floats, Integers
from kernels.design.criteria import CENTERED, DEFAULT_P, KINDS, as_power
from kernels.design.exchange import anneal
from kernels.design.strata import as_count, as_points

# Each pass tries to exchange every chosen candidate for a better one. These limit the passes, and
# the coordinates that all of them may visit.
_PASSES, _WORK = 20, 10**9


def augment(
    points: ArrayLike,
    m: int,
    *,
    criterion: str = "maximin",
    candidates: ArrayLike | None = None,
    p: int = DEFAULT_P,
    rng: np.random.Generator,
) -> Floats:
    """Return m new points, which lie anywhere in the cube or are rows of `candidates`."""
    points, m = as_points(points), as_count(m, "m")
    allowed = [name for name, kind in KINDS.items() if kind != CENTERED]
    if criterion not in allowed:
        raise ValueError(f"criterion must be one of {', '.join(allowed)}, not {criterion!r}")
    if candidates is None:
        whole = np.vstack([points, rng.random((m, points.shape[1]))])
        return anneal(whole, len(points), criterion, free=True, p=as_power(p), rng=rng)
    if criterion != "maximin":
        raise ValueError(f"candidates are chosen by 'maximin' only, not by {criterion!r}")
    candidates = as_points(candidates)
    return candidates[choose_candidates(points, m, candidates, rng)]


def choose_candidates(
    points: Floats, m: int, candidates: Floats, rng: np.random.Generator
) -> Integers:
    """Return the numbers of m rows of `candidates`.

    Each is first chosen as the farthest from all earlier points. Later passes
    exchange it if another lies farther from the rest.
    """
    if candidates.shape[1] != points.shape[1]:
        raise ValueError(
            f"the candidates have {candidates.shape[1]} columns, the points {points.shape[1]}"
        )
    rows = rng.permutation(np.unique(candidates, axis=0, return_index=True)[1])
    to_fixed = np.full(len(rows), np.inf)
    if len(points):
        to_fixed = KDTree(points).query(candidates[rows])[0]
    rows, to_fixed = rows[to_fixed > 0], to_fixed[to_fixed > 0]
    if m > len(rows):
        raise ValueError(f"only {len(rows)} distinct candidates are not in the design; m is {m}")
    pool = candidates[rows]
    clearance = to_fixed.copy()  # each candidate's distance to the nearest point of the design
    chosen = np.empty(m, np.int64)

    def take(position: int) -> None:
        chosen[position] = np.argmax(clearance)
        np.minimum(clearance, np.linalg.norm(pool - pool[chosen[position]], axis=1), out=clearance)

    for position in range(m):
        take(position)
    passes = min(_PASSES, _WORK // max(1, 10 * m * pool.size)) if m > 1 else 0
    for _ in range(passes):
        before = chosen.copy()
        for position in range(m):
            # Take one point out. Only the candidates that it was nearest to gain clearance.
            freed = np.linalg.norm(pool - pool[chosen[position]], axis=1) <= clearance * (1 + 1e-9)
            others = KDTree(pool[np.delete(chosen, position)])
            clearance[freed] = np.minimum(to_fixed[freed], others.query(pool[freed])[0])
            take(position)
        if np.array_equal(before, chosen):
            break
    return rows[chosen]
