"""Statistics from the runs alone, taken as independent: for where no fit can do better."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from workflows.estimation.control import plain_integral
from workflows.estimation.estimate import max_error
from workflows.estimation.interval import half_width
from workflows.space import Floats
from workflows.surrogates.values import is_constant, sample_mean


class Figure(NamedTuple):
    value: float
    interval: tuple[float, float] | None

    @property
    def width(self) -> float:
        return self.interval[1] - self.interval[0] if self.interval else math.inf

    @property
    def error(self) -> float:
        return max_error(self.value, self.interval)


def holding(figure: Figure, value: float) -> Figure:
    """Another value, with the figure's interval stretched to hold it."""
    ends = figure.interval
    return Figure(value, ends and (min(ends[0], value), max(ends[1], value)))


def plain_std(y: Floats, confidence: float) -> Figure:
    """From the interval of the mean squared deviation, taken on a log scale as it is skewed."""
    if len(y) < 2:
        return Figure(0.0, None)
    squares = (y - sample_mean(y)) ** 2 * len(y) / (len(y) - 1)
    std = math.sqrt(squares.mean())
    if len(y) < 4 or is_constant(y):  # Equal runs say nothing of how large a rare event may be.
        return Figure(std, None)
    # The second part covers two equally likely values, whose squared deviations do not vary.
    ratio = half_width(plain_integral(squares / std**2).evidence, confidence) + 4 / len(y)
    return Figure(std, (std * math.exp(-ratio / 2), std * math.exp(ratio / 2)))


def plain_quantile(y: Floats, level: float, confidence: float) -> Figure:
    """The interval is between two order statistics, and None until both exist."""
    ordered, n = np.sort(y), len(y)
    low, high = _ranks(n, level, confidence)
    interval = (float(ordered[low]), float(ordered[high])) if low >= 0 and high < n else None
    return Figure(float(np.quantile(ordered, level, method="hazen")), interval)


@lru_cache(maxsize=256)
def _ranks(n: int, level: float, confidence: float) -> tuple[int, int]:
    low, high = stats.binom.interval(confidence, n, level)
    return int(low) - 1, int(high)


def plain_probability(events: int, n: int, confidence: float) -> Figure:
    """Clopper and Pearson's interval. With no event, or no other run, it is one-sided."""
    miss = (1 - confidence) / (2 if 0 < events < n else 1)
    low = special.betaincinv(events, n - events + 1, miss) if events else 0.0
    high = special.betaincinv(events + 1, n - events, 1 - miss) if events < n else 1.0
    return Figure(events / n, (float(low), float(high)))
