"""Plain facts about the values of an output."""

import numpy as np

from workflows.space import Floats

PLATEAU_SHARE = 0.04


def rounding(y: Floats) -> float:
    """What rounding, in the simulation and in the fit, may move a mean by."""
    return float(1e-14 * np.abs(y).max() + 1e-11 * y.std())


def sample_mean(y: Floats) -> float:
    """The mean, which is exact where all values are equal, and 0 where there are none."""
    if not len(y):
        return 0.0
    return float(y[0] if (y == y[0]).all() else y.mean())


def is_constant(y: Floats) -> bool:
    """Whether the values differ by rounding at most."""
    return bool(np.ptp(y) <= rounding(y))


def is_binary(y: Floats) -> bool:
    """Whether `y` takes just two values. One seen only once may be the first of many."""
    counts = np.count_nonzero(y == y.min()), np.count_nonzero(y == y.max())
    return bool(sum(counts) == len(y) and min(counts) > 1 and not is_constant(y))


def plateaus(y: Floats) -> Floats:
    """The values that several runs share exactly, such as the 0 of a clipped output."""
    values, counts = np.unique(y, return_counts=True)
    return values[counts >= max(3, PLATEAU_SHARE * len(y))]


def scaled(values: Floats) -> tuple[Floats, Floats]:
    """Each column brought near 1 by a power of two, which is exact, and those powers."""
    largest = np.abs(values).max(0, initial=0, where=np.isfinite(values))
    scales = np.ldexp(1.0, np.frexp(largest)[1] - 1)
    return values / scales, scales
