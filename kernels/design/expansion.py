"""eLHS-F: grow a design by any number of points, each in vacant strata only."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from kernels.arrays import Floats
from kernels.design.criteria import DEFAULT_P, kind_of, loss
from kernels.design.exchange import WORK, anneal
from kernels.design.pairing import pair
from kernels.design.strata import as_count, as_points, occupancy
from kernels.design.vacancies import VACANCIES, fill_vacancies


def expand(
    points: ArrayLike,
    m: int,
    *,
    vacancies: str = "balanced",
    criterion: str | None = "discrepancy",
    throws: int | None = None,
    rng: np.random.Generator,
) -> Floats:
    """Return m points to add to `points`, in random order. For a first stage, pass shape (0, d).

    With `throws` they are the best of that many random draws, and otherwise the result of a search.
    """
    points = as_points(points)
    m = as_count(m, "m")
    if vacancies not in VACANCIES:
        raise ValueError(f"vacancies must be one of {', '.join(VACANCIES)}, not {vacancies!r}")
    criterion = as_criterion(criterion)
    draws = 1 if throws is None else as_count(throws, "throws", 1)
    if m == 0:
        return np.empty((0, points.shape[1]))
    if criterion is None:
        return fill_vacancies(points, m, vacancies, rng)
    if throws is not None:
        return best_draw(
            points, (fill_vacancies(points, m, vacancies, rng) for _ in range(draws)), criterion
        )
    new = fill_vacancies(points, m, vacancies, rng)
    if criterion == "discrepancy":
        return pair(points, new, rng)
    # A campaign expands many times, so each search gets less work than a design made once.
    return anneal(np.vstack([points, new]), len(points), criterion, work=WORK // 5, rng=rng)


def as_criterion(criterion: str | None) -> str | None:
    """Check the name of a criterion. The word "none" becomes None."""
    if criterion is None or criterion == "none":
        return None
    kind_of(criterion)
    return criterion


def best_draw(
    points: Floats, draws: Iterable[Floats], criterion: str, p: int = DEFAULT_P
) -> Floats:
    """Return the draw that makes the best design together with `points`."""
    return min(draws, key=lambda new: loss(criterion, np.vstack([points, new]), len(points), p))


def grown_grade(points: Floats, m: int) -> float:
    """The grade that `points` will have once expanded by m: each new point fills a vacancy."""
    n, d = len(points) + m, points.shape[1]
    return (int(np.count_nonzero(occupancy(points, n))) + m * d) / (n * d)
