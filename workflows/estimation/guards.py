"""Reasons not to trust an interval yet. Each is a sentence for the user."""

import math

import numpy as np

from kernels.tails import tail
from workflows.sample import Sample
from workflows.space import Floats

MIN_RUNS = 30
RARE = 0.01  # equal outputs end once an event this likely would have shown itself
TAIL = 10  # the runs that a tail is judged by
SETTLED = 1000  # from here on, a few outlying residuals only widen the interval


def rounding(y: Floats) -> float:
    """What rounding, in the simulation and in the fit, may move a mean by."""
    return float(1e-14 * np.abs(y).max() + 1e-11 * y.std())


def is_binary(y: Floats) -> bool:
    """Whether `y` takes just two values. One seen only once may be the first of many."""
    counts = np.count_nonzero(y == y.min()), np.count_nonzero(y == y.max())
    return bool(sum(counts) == len(y) and min(counts) > 1 and np.ptp(y) > rounding(y))


def doubt(y: Floats, residuals: Floats, jump: float, confidence: float) -> str | None:
    """What is amiss with the values of an output or the residuals of its control variate."""
    n, floor = len(y), rounding(y)
    if n < MIN_RUNS:
        return f"{n} runs are too few to trust an interval; it takes {MIN_RUNS}"
    if jump:  # the size of the event is known, and the interval allows for it
        return None
    if np.ptp(y) <= floor:
        needed = math.ceil(math.log(min(1 - confidence, 0.05)) / math.log(1 - RARE))
        rule = f"it takes {needed} to rule out a {RARE:.0%} event"
        return f"all {n} runs gave the same value; {rule}" if n < needed else None
    unexplained = residuals @ residuals > 0.01 * n * y.var()
    if (unexplained and tail(y, TAIL, floor).index > 1) or (
        n < SETTLED and tail(residuals, TAIL, floor + 1e-7 * y.std()).index > 1
    ):
        return (
            "a few runs lie far from the rest (a rare event, a sharp peak or a heavy tail), "
            "so more extreme values may not have been seen yet"
        )
    return None


def design_doubt(sample: Sample, distortion: float) -> str | None:
    """What is amiss with the points themselves."""
    # Below a tenth of the design, what is left of their unevenness only widens the interval.
    if distortion and 10 * sample.imported >= len(sample.points):
        return (
            "the imported runs cover the parameters too unevenly to stand for their distribution; "
            "growing the design evens this out"
        )
    # Choices and switches have no order, so the values that were run say nothing of the others.
    for parameter, u in zip(
        sample.space.parameters, sample.space.correlate(sample.points).T, strict=True
    ):
        if parameter.discrete and (parameter.choices or np.ptp(parameter.support) == 1):
            seen = np.unique(parameter.quantile(u))
            if (parameter.cdf(seen) - parameter.cdf(seen - 1)).sum() < 1 - 1 / SETTLED:
                return f"some values of the parameter '{parameter.name}' have not been run"
    return None
