"""What a campaign reports of one output or statistic: its value, an interval, and any doubt."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from workflows.notices import Notice

# Raise this with any change in results: stored estimates of another version are made again.
ESTIMATOR_VERSION = 3


@dataclass(frozen=True)
class Estimate:
    mean: float  # from the runs alone: the plain mean, or the like for another statistic
    estimate: float
    interval: tuple[float, float] | None
    std: float  # of the runs
    doubt: Notice | None = None  # why the interval cannot be trusted yet
    # Whether all runs gave the same value. There is then no interval, as nothing bounds the size
    # of an event that no run has met. Without a doubt, any tolerance counts as met.
    constant: bool = False
    notes: tuple[Notice, ...] = ()  # what else its reader should know
    needs: str | None = None  # the `Focus` of the runs that would help; None is the hypercube

    @property
    def half_width(self) -> float:
        return 0.0 if self.constant else max_error(self.estimate, self.interval)


def max_error(value: float, interval: Sequence[float] | None) -> float:
    """The distance from `value` to the further end of its interval, which may be lopsided."""
    low, high = interval or (-math.inf, math.inf)
    return max(value - low, high - value)


def finite(x: float) -> float:
    return max(-sys.float_info.max, min(x, sys.float_info.max))
