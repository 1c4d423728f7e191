"""Designs with one point in each cell of a regular grid."""

import numpy as np

from kernels.arrays import Floats
from kernels.design.strata import as_count, place


def grid(n: int, d: int, *, jittered: bool = False, rng: np.random.Generator) -> Floats:
    """Return n = k^d points, at the centres of the cells or, if `jittered`, anywhere in them."""
    n, d = as_count(n, "n", 1), as_count(d, "d", 1)
    k = round(n ** (1 / d))
    if k**d != n:
        below = k if k**d < n else k - 1
        raise ValueError(
            f"a grid in {d} dimensions has k^{d} points, which {n} is not; "
            f"the nearest sizes are {below**d} and {(below + 1) ** d}"
        )
    cells = np.arange(n)[:, None] // k ** np.arange(d)[::-1] % k
    return place(cells, rng.random((n, d)) if jittered else 0.5, k)
