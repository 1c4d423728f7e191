"""What the choices that the hypercube has not met add to the figures of one output.

The hypercube's fit g knows nothing of them. So each adds its probability times the mean, over its
own runs, of the difference that y in place of g makes.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from workflows.estimation.interval import student
from workflows.estimation.plain import Figure
from workflows.space import Floats


class RareChoice(NamedTuple):
    share: float  # its probability
    y: Floats  # the output at its runs, which are at least two
    g: Floats  # the hypercube's fit at the same points


class RareChoices:
    def __init__(self, choices: Sequence[RareChoice], confidence: float) -> None:
        self.choices, self.confidence = choices, confidence
        self.share = sum(choice.share for choice in choices)

    def added(self, function: Callable[[Floats], Floats]) -> tuple[float, float]:
        """What they add to the mean of function(y), and the half-width of that."""
        shift = squares = 0.0
        for share, y, g in self.choices:
            changes = function(y) - function(g)
            shift += share * changes.mean()
            factor = student(len(y) - 1, self.confidence)
            squares += (factor * share) ** 2 * changes.var(ddof=1) / len(y)
        return float(shift), math.sqrt(squares)

    def mean(self, figure: Figure) -> Figure:
        shift, half = self.added(np.asarray)
        value, half = figure.value + shift, math.hypot(figure.error, half)
        return Figure(value, figure.interval and (value - half, value + half))

    def std(self, figure: Figure, mean: float) -> Figure:
        """`figure` and `mean` are the standard deviation and the mean without these choices."""
        moved, _ = self.added(np.asarray)
        shift, half = self.added(lambda y: (y - mean) ** 2)
        shift -= moved**2

        def root(std: float, more: float) -> float:
            return math.sqrt(max(std**2 + shift + more, 0))

        ends = figure.interval
        return Figure(root(figure.value, 0), ends and (root(ends[0], -half), root(ends[1], half)))

    def probability(self, figure: Figure, t: float, above: bool) -> Figure:
        """A few runs say little of a probability, so the interval allows for any."""
        shift, _ = self.added(lambda y: np.where(y > t if above else y < t, 1.0, 0.0))
        ends = figure.interval
        value = float(np.clip(figure.value + shift, 0, 1))
        return Figure(value, ends and (ends[0] - self.share, ends[1] + self.share))

    def quantile(self, quantile: Callable[[float], Figure], level: float) -> Figure:
        """Wherever their values lie, they move the level by no more than their probability."""
        value = quantile(level).value
        if not self.share < level < 1 - self.share:
            return Figure(value, None)
        low, high = quantile(level - self.share).interval, quantile(level + self.share).interval
        return Figure(value, low and high and (low[0], high[1]))
