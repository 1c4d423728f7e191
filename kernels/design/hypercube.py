"""Latin hypercubes of a fixed size: plain, centred, or optimised for a criterion."""

import numpy as np
from numpy.typing import ArrayLike

from kernels.arrays import Floats
from kernels.design.criteria import DEFAULT_P, as_power, loss
from kernels.design.exchange import anneal
from kernels.design.expansion import as_criterion, best_draw
from kernels.design.strata import as_count, as_points, jitter, place

# `_redraw_offsets` makes up to _REDRAWS trials, while trials·n²·d stays below _REDRAW_WORK.
_REDRAWS, _REDRAW_WORK = 64, 10**8


def latin_hypercube(
    n: int,
    d: int,
    *,
    criterion: str | None = None,
    centered: bool = False,
    throws: int | None = None,
    p: int = DEFAULT_P,
    rng: np.random.Generator,
) -> Floats:
    """Put a point in each of n strata of each coordinate, at its centre or anywhere within it.

    A criterion is optimised by annealing or, with `throws`, by the best of that many draws.
    """
    n, d, p = as_count(n, "n"), as_count(d, "d", 1), as_power(p)
    criterion = as_criterion(criterion)

    def draw() -> Floats:
        strata = rng.permuted(np.tile(np.arange(n), (d, 1)), axis=1).T
        return np.ascontiguousarray(place(strata, 0.5 if centered else rng.random((n, d)), n))

    if criterion is None or n < 2:
        return draw()
    if throws is not None:
        draws = (draw() for _ in range(as_count(throws, "throws", 1)))
        return best_draw(np.empty((0, d)), draws, criterion, p)
    points = anneal(draw(), 0, criterion, p=p, rng=rng)
    return points if centered else _redraw_offsets(points, criterion, p, rng)


def optimize(
    points: ArrayLike,
    criterion: str,
    *,
    profile: str = "geometric",
    iterations: int | None = None,
    p: int = DEFAULT_P,
    rng: np.random.Generator,
) -> Floats:
    """Return an annealed copy of `points`, in which each column holds the same values."""
    if iterations is not None:
        iterations = as_count(iterations, "iterations")
    return anneal(
        as_points(points),
        0,
        criterion,
        profile=profile,
        iterations=iterations,
        p=as_power(p),
        rng=rng,
    )


def _redraw_offsets(points: Floats, criterion: str, p: int, rng: np.random.Generator) -> Floats:
    """Draw a column's places within its strata again, and keep them where that is better.

    Swaps cannot mend an unlucky draw of these, which can outweigh the last gains of annealing.
    """
    n, d = points.shape
    redraws = min(_REDRAWS, _REDRAW_WORK // (n * n * d))
    best = loss(criterion, points, 0, p) if redraws else 0.0
    for turn in range(redraws):
        trial = points.copy()
        trial[:, [turn % d]] = jitter(points[:, [turn % d]], rng=rng)
        if (value := loss(criterion, trial, 0, p)) < best:
            points, best = trial, value
    return points
