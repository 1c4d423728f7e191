"""Plain facts about the values of an output."""

import numpy as np

from workflows.space import Floats


def rounding(y: Floats) -> float:
    """What rounding, in the simulation and in the fit, may move a mean by."""
    return float(1e-14 * np.abs(y).max() + 1e-11 * y.std())


def is_binary(y: Floats) -> bool:
    """Whether `y` takes just two values. One seen only once may be the first of many."""
    counts = np.count_nonzero(y == y.min()), np.count_nonzero(y == y.max())
    return bool(sum(counts) == len(y) and min(counts) > 1 and np.ptp(y) > rounding(y))


def scaled(values: Floats) -> tuple[Floats, Floats]:
    """Each column brought near 1 by a power of two, which is exact, and those powers."""
    largest = np.abs(values).max(0, initial=0, where=np.isfinite(values))
    scales = np.ldexp(1.0, np.frexp(largest)[1] - 1)
    return values / scales, scales
