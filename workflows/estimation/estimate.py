"""What a campaign reports of one output or event: its mean, an interval, and any doubt."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workflows.estimation.control import integrate, sample_mean
from workflows.estimation.fitting import Output
from workflows.estimation.guards import doubt
from workflows.settings import Goal
from workflows.surrogates.protocol import Transformed
from workflows.surrogates.values import is_binary, rounding

# Raise this with any change in results: stored estimates of another version are made again.
ESTIMATOR_VERSION = 1


@dataclass(frozen=True)
class Estimate:
    mean: float  # Eq. 16 over the stages, which is the mean of all successful runs
    estimate: float
    interval: tuple[float, float] | None
    std: float
    doubt: str | None = None  # why the interval cannot be trusted yet

    @property
    def half_width(self) -> float:
        return max_error(self.estimate, self.interval)


def max_error(value: float, interval: Sequence[float] | None) -> float:
    """The distance from `value` to the further end of its interval, which may be lopsided."""
    low, high = interval or (-math.inf, math.inf)
    return max(value - low, high - value)


def estimate(output: Output, goal: Goal) -> Estimate:
    """The mean of an output over the region where runs succeed."""
    return _estimate(output, goal, event=False)


def exceedance(output: Output, threshold: float, goal: Goal) -> Estimate:
    """The probability that an output exceeds `threshold`."""
    level = threshold / output.scale
    # Where runs equal the threshold, a surrogate's rounding must not decide their side.
    slack = 100 * rounding(output.y[output.training.usable]) if output.fits else 0.0
    fits = [Transformed(fit, lambda g: (g > level + slack).astype(float)) for fit in output.fits]
    events = replace(output, y=(output.y > level).astype(float), scale=1.0, fits=fits)
    found = _estimate(events, goal, event=True)
    if found.interval is None:
        return found
    value, low, high = np.clip([found.estimate, *found.interval], 0, 1).tolist()
    return replace(found, estimate=value, interval=(low, high))


def finite(x: float) -> float:
    return max(-sys.float_info.max, min(x, sys.float_info.max))


def _estimate(output: Output, goal: Goal, *, event: bool) -> Estimate:
    y = output.y[output.training.usable]
    if len(y) < 2:
        only = float(y.sum()) * output.scale
        return Estimate(only, only, None, 0.0, "fewer than two runs have succeeded")
    jump = 1.0 if event else np.ptp(y) if is_binary(y) else 0.0
    best = integrate(output, goal.confidence, jump)
    mean, value, half = sample_mean(y), best.value, best.half_width + rounding(y)
    if goal.estimator == "mean":
        # The error of Eq. 16 is its known distance from the better estimate, plus that one's error.
        value, half = mean, half + abs(mean - value)
    figures = mean, value, value - half, value + half, (y - mean).std(ddof=1)
    mean, value, low, high, std = (finite(float(x) * output.scale) for x in figures)
    reason = output.design.doubt or doubt(y, best.residuals, jump, goal.confidence)
    return Estimate(mean, value, (low, high), std, reason)
