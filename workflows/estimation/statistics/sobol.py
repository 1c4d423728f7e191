"""A tolerance on all sensitivity indices of an output at once: `sobol(drag)`."""

import re

from workflows.estimation.estimate import max_error
from workflows.estimation.figures import Figures
from workflows.estimation.plain import Figure
from workflows.estimation.statistics.protocol import Reservations, Statistic
from workflows.notices import Code, Notice


class LargestIndex(Statistic):
    """Its value is the largest index, and its half-width the widest of any."""

    pattern = re.compile(r"(sobol\(\s*)(.+?)(\s*\))()")
    example = "sobol(drag)"
    heading = "Largest index of"
    has_unit = False

    def plain(self, figures: Figures) -> float:
        """The runs alone give no index."""
        return self.best(figures).value

    def best(self, figures: Figures) -> Figure:
        found = figures.sensitivity
        indices = [
            (value, found[f"{key}_interval"][name])
            for key in ("first_order", "total", "correlation_ratio")
            for name, value in (found[key] or {}).items()
        ]
        if not indices:
            return Figure(0.0, None)
        largest = max(value for value, _ in indices)
        half = max(max_error(value, interval) for value, interval in indices)
        return Figure(largest, (largest - half, largest + half))

    def reservations(self, figures: Figures) -> Reservations:
        found = super().reservations(figures)
        if found.doubt or self.best(figures).interval or not figures.sensitivity["withheld"]:
            return found
        return Reservations(Notice(Code.SENSITIVITY_WITHHELD, figures.sensitivity["withheld"]))
