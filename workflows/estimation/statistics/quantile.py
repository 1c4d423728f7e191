"""The value that an output stays under with some probability: `quantile(drag, 0.95)`."""

import re

from workflows.estimation.figures import Figures
from workflows.estimation.limits.limit import Aim
from workflows.estimation.plain import Figure, plain_quantile
from workflows.estimation.statistics.at_limit import AtLimit, fitted_or_counted, is_tested
from workflows.estimation.statistics.protocol import NUMBER
from workflows.space import Floats


class Quantile(AtLimit):
    pattern = re.compile(rf"(quantile\(\s*)(.+?)(\s*,\s*({NUMBER})\s*\))")
    example = "quantile(drag, 0.95)"

    @property
    def aim(self) -> Aim:
        return Aim(self.number, is_quantile=True, above=self.number >= 0.5)

    def counted(self, figures: Figures) -> Figure:
        return plain_quantile(figures.y, self.number, figures.confidence)

    def from_hypercube(self, figures: Figures, least_runs: int) -> Figure:
        def at_level(level: float) -> Figure:
            counted = plain_quantile(figures.y, level, figures.confidence)
            if (distribution := figures.distribution) is None:
                return counted
            # The fit of an output that is all noise spans too few of its values to be inverted.
            usable = is_tested(figures, level, least_runs) and distribution.noise < 1
            if figures.design.fair and not usable:
                return counted
            return fitted_or_counted(figures, distribution.quantile(level), counted, usable)

        if figures.choices.share:
            return figures.choices.quantile(at_level, self.number)
        return at_level(self.number)

    def runs_on_rarer_side(self, y: Floats) -> float:
        return len(y) * min(self.number, 1 - self.number)

    def is_fixed_by_equal_runs(self, figure: Figure) -> bool:
        """Only if they are enough to bound it."""
        return bool(figure.interval)

    def mistake(self) -> str | None:
        if 0 < self.number < 1:
            return None
        return f"the level must lie between 0 and 1, as in {self.example}."
