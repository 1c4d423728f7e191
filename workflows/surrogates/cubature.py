"""The mean of a cheap function over the unit cube, where no closed form is known."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.stats import qmc

from kernels.tails import tail
from workflows.space import Floats

SCRAMBLES = 8


def cubature(
    function: Callable[[Floats], Floats], d: int, accuracy: float, runs: int
) -> tuple[float, float]:
    """A mean and a bound on its error, by scrambled Sobol' points.

    They are doubled until `accuracy` is reached, or a cap that grows with the campaign's `runs`.
    """
    most = min(max(2**13, 8 * runs), 2**15, 2**19 // d)
    values = np.empty((SCRAMBLES, 0))
    while True:
        size = values.shape[1]
        values = np.hstack([values, function(_nodes(d, size, size or 512)).reshape(SCRAMBLES, -1)])
        # Four standard errors, as the same nodes serve every campaign, and what lies beyond them.
        error = 4 * values.mean(1).std(ddof=1) / np.sqrt(SCRAMBLES)
        far = tail(values.ravel(), 32)
        error += far.weight * max(far.start * (32 ** min(far.index, 1) - 2), 0) / values.size
        if not error > accuracy or 2 * values.shape[1] > most:
            return float(values.mean()), float(error)


@lru_cache(maxsize=8)
def _nodes(d: int, start: int, count: int) -> Floats:
    engines = (qmc.Sobol(d, rng=seed) for seed in range(SCRAMBLES))
    return np.asfortranarray(np.vstack([e.random(start + count)[start:] for e in engines]))
