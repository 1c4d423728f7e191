"""Reasons not to trust an interval yet. Each is a sentence for the user."""

import math
from dataclasses import dataclass

import numpy as np

from kernels.evenness import distortion
from kernels.tails import tail
from workflows.sample import Sample
from workflows.space import Floats
from workflows.surrogates.values import rounding

MIN_RUNS = 30
RARE = 0.01  # equal outputs end once an event this likely would have shown itself
TAIL = 10  # the runs that a tail is judged by
SETTLED = 1000  # from here on, a few outlying residuals only widen the interval


@dataclass(frozen=True)
class DesignCheck:
    """How well the points stand for the parameters' distribution."""

    distortion: float = 0.0  # see kernels.evenness
    doubt: str | None = None


def check_design(sample: Sample) -> DesignCheck:
    bias = distortion(sample.points)
    if sample.imported:
        # Later points make up for a cluster in the moments that are tested, but not in all others.
        share = sample.imported / len(sample.points)
        bias = max(bias, share * min(1.5, distortion(sample.points[: sample.imported])))
    return DesignCheck(bias, _design_doubt(sample, bias))


def doubt(y: Floats, residuals: Floats, jump: float, confidence: float) -> str | None:
    """What is amiss with the values of an output or the residuals of its control variate."""
    n, noise = len(y), rounding(y)
    if n < MIN_RUNS:
        return f"{n} runs are too few to trust an interval; it takes {MIN_RUNS}"
    if jump:  # the size of the event is known, and the interval allows for it
        return None
    if np.ptp(y) <= noise:
        needed = math.ceil(math.log(min(1 - confidence, 0.05)) / math.log(1 - RARE))
        rule = f"it takes {needed} to rule out a {RARE:.0%} event"
        return f"all {n} runs gave the same value; {rule}" if n < needed else None
    unexplained = residuals @ residuals > 0.01 * n * y.var()
    if (unexplained and tail(y, TAIL, noise).index > 1) or (
        n < SETTLED and tail(residuals, TAIL, noise + 1e-7 * y.std()).index > 1
    ):
        return (
            "a few runs lie far from the rest (a rare event, a sharp peak or a heavy tail), "
            "so more extreme values may not have been seen yet"
        )
    return None


def _design_doubt(sample: Sample, bias: float) -> str | None:
    """What is amiss with the points themselves."""
    # Below a tenth of the design, what is left of their unevenness only widens the interval.
    if bias and 10 * sample.imported >= len(sample.points):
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
