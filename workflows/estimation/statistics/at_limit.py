"""What probabilities and quantiles share: each is about one value of the output, the limit.

One that carries a tolerance has a `Limit`, with a fit and runs of its own. Any other is taken from
the hypercube.
"""

from abc import abstractmethod

from workflows.estimation.figures import Figures
from workflows.estimation.limits.limit import RUNS_A_SIDE, Aim, Limit
from workflows.estimation.limits.verdict import Judged, better_of, is_common, judge
from workflows.estimation.plain import Figure, holding
from workflows.estimation.statistics.protocol import Reservations, Statistic
from workflows.space import Floats


class AtLimit(Statistic):
    @property
    @abstractmethod
    def aim(self) -> Aim:
        """What its `Limit` is to find."""

    @abstractmethod
    def counted(self, figures: Figures) -> Figure:
        """The figure from the hypercube's runs alone."""

    @abstractmethod
    def from_hypercube(self, figures: Figures, least_runs: int) -> Figure:
        """The figure from those runs and their fit, which `least_runs` must have tested."""

    @abstractmethod
    def runs_on_rarer_side(self, y: Floats) -> float:
        """The fewer of the values `y` these are, the more it needs a `Limit`."""

    def limit(self, figures: Figures) -> Limit | None:
        return figures.limits.get(self.aim)

    def plain(self, figures: Figures) -> float:
        return self.counted(figures).value

    def best(self, figures: Figures) -> Figure:
        return self._judged(figures).figure

    def reservations(self, figures: Figures) -> Reservations:
        _, doubt, needs, notes = self._judged(figures)
        return Reservations(doubt, needs, notes)

    def _judged(self, figures: Figures) -> Judged:
        # A campaign may stop on a statistic with a tolerance, so that takes more runs to test.
        least_runs = RUNS_A_SIDE if self.aim in figures.limits else 1
        limit = self.limit(figures)
        if limit is None:
            return Judged(self.from_hypercube(figures, least_runs))
        counted = self.counted(figures)
        judged = judge(limit, counted, figures.design.can_focus)
        if is_common(limit, counted):
            return better_of(judged, self.from_hypercube(figures, least_runs), counted, limit)
        return judged


def is_tested(figures: Figures, share: float, least_runs: int) -> bool:
    """Whether that many runs lie on each side of a limit that has this `share` on one side."""
    return len(figures.y) * min(share, 1 - share) > least_runs - 1e-9


def fitted_or_counted(figures: Figures, fitted: Figure, counted: Figure, tested: bool) -> Figure:
    """The narrower of the two. A fit that is untested or in doubt gives only the value."""
    if not figures.design.fair:  # The count then means nothing.
        return fitted
    if not tested or figures.has_unexplained_tail:
        return holding(counted, fitted.value)
    return min(fitted, counted, key=lambda figure: figure.width)
