"""The probability that an output lies above a threshold, or below it: `drag > 1.5`."""

import math
import re
from typing import ClassVar

import numpy as np

from workflows.estimation.figures import Figures
from workflows.estimation.limits.limit import Aim
from workflows.estimation.plain import Figure, plain_probability
from workflows.estimation.statistics.at_limit import AtLimit, fitted_or_counted, is_tested
from workflows.estimation.statistics.protocol import NUMBER
from workflows.space import Floats


class Probability(AtLimit):
    heading = "Probability of"
    has_unit = False
    bounds = (0, 1)
    above: ClassVar[bool]

    @property
    def aim(self) -> Aim:
        return Aim(self.number, is_quantile=False, above=self.above)

    def counted(self, figures: Figures) -> Figure:
        y, threshold = figures.y, self.number / figures.scale
        events = int(np.count_nonzero(y > threshold if self.above else y < threshold))
        return plain_probability(events, len(y), figures.confidence)

    def from_hypercube(self, figures: Figures, least_runs: int) -> Figure:
        figure, threshold = self.counted(figures), self.number / figures.scale
        if figures.distribution:
            fitted = figures.distribution.probability(threshold, self.above)
            tested = is_tested(figures, figure.value, least_runs)
            figure = fitted_or_counted(figures, fitted, figure, tested)
        return figures.choices.probability(figure, threshold, self.above)

    def runs_on_rarer_side(self, y: Floats) -> float:
        """With no such run, the figure grows with the distance to the threshold instead."""
        beyond = min(np.count_nonzero(y > self.number), np.count_nonzero(y <= self.number))
        if beyond:
            return float(beyond)
        return float(len(y) * np.abs(y - self.number).min() / np.ptp(y)) if np.ptp(y) else math.inf

    def is_fixed_by_equal_runs(self, figure: Figure) -> bool:
        """The count gives an interval even then."""
        return False

    def std_of_runs(self, figures: Figures, plain: float) -> float:
        """Of the event's indicator, which is 0 or 1."""
        n = len(figures.y)
        return math.sqrt(plain * (1 - plain) * n / max(n - 1, 1))


class Above(Probability):
    pattern = re.compile(rf"()(.+?)(\s*>\s*({NUMBER}))")
    example = "drag > 1.5"
    above = True

    @property
    def usual_key(self) -> str:
        """`y>1` becomes `y > 1.0`, as in every release."""
        return f"{self.output} > {self.number!r}"


class Below(Probability):
    pattern = re.compile(rf"()(.+?)(\s*<\s*({NUMBER}))")
    example = "margin < 0"
    above = False
