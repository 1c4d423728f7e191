"""The standard deviation: `std(drag)`."""

import re

from workflows.estimation.figures import Figures
from workflows.estimation.plain import Figure, plain_std
from workflows.estimation.statistics.protocol import Statistic


class StandardDeviation(Statistic):
    pattern = re.compile(r"(std\(\s*)(.+?)(\s*\))()")
    example = "std(drag)"

    def plain(self, figures: Figures) -> float:
        return plain_std(figures.y, figures.confidence).value

    def best(self, figures: Figures) -> Figure:
        figure = figures.distribution.std() if figures.distribution else None
        figure = figure or plain_std(figures.y, figures.confidence)
        if not figures.choices.share or figures.all_equal:
            return figure
        of_hypercube = Figure(0.0, (0.0, 0.0)) if figures.constant else figure
        return figures.choices.std(of_hypercube, figures.integral.value)

    def is_error_from_rare_choices(self, figures: Figures) -> bool:
        """The two errors are compared as errors of the variance."""
        std = self.best(figures)
        _, theirs = figures.choices.added(lambda y: (y - figures.integral.value) ** 2)
        return theirs > ((std.value + std.error) ** 2 - std.value**2) / 2
