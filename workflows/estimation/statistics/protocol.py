"""What every statistic offers. `kinds.py` lists the statistics."""

import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from workflows.estimation.estimate import Estimate, finite
from workflows.estimation.figures import Figures
from workflows.estimation.guards import constant_doubt
from workflows.estimation.plain import Figure
from workflows.notices import Notice
from workflows.sample import Focus
from workflows.surrogates.values import sample_mean

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class Reservations(NamedTuple):
    doubt: Notice | None = None  # why the interval cannot be trusted yet
    needs: Focus | None = None  # the runs that would help, where None is the hypercube
    notes: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Statistic(ABC):
    """What a key such as `gain > 1.5` or `quantile(drag, 0.95)` asks for.

    A new statistic needs only `pattern`, `example`, `plain` and `best`. The last two work in the
    units of `Figures.scale`.
    """

    output: str
    number: float = 0.0  # the threshold or the level, where it has one
    # The text of the key on either side of the output's name.
    around: tuple[str, str] = field(default=("", ""), compare=False)

    # Its groups are the text before the output's name, that name, the rest, and any number in it.
    pattern: ClassVar[re.Pattern[str]]
    example: ClassVar[str]  # of a key
    heading: ClassVar[str] = "Estimate of"  # in the report
    has_unit: ClassVar[bool] = True  # whether it is in the output's unit
    bounds: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    @abstractmethod
    def plain(self, figures: Figures) -> float:
        """The statistic of the hypercube's runs alone."""

    @abstractmethod
    def best(self, figures: Figures) -> Figure:
        """The best figure that the runs and their fit give, with its interval."""

    def reservations(self, figures: Figures) -> Reservations:
        """What stands against `best`, where nothing stands against the design."""
        if figures.constant:
            return Reservations(constant_doubt(len(figures.y), figures.confidence))
        if figures.tail_doubt:
            return Reservations(figures.tail_doubt)
        is_theirs = figures.choices.share and self.is_error_from_rare_choices(figures)
        return Reservations(needs=Focus.CHOICES if is_theirs else None)

    def is_error_from_rare_choices(self, figures: Figures) -> bool:
        """Whether most of the error is theirs, so that more runs of them would help most."""
        return False

    def is_fixed_by_equal_runs(self, figure: Figure) -> bool:
        """Whether it is taken as known when all runs gave one value, and this `figure`."""
        return True

    def std_of_runs(self, figures: Figures, plain: float) -> float:
        y = figures.y
        return (
            finite(float((y - sample_mean(y)).std(ddof=1)) * figures.scale) if len(y) > 1 else 0.0
        )

    def mistake(self) -> str | None:
        """What is wrong with the key, as a clause for the user."""
        return None if math.isfinite(self.number) else "the number is too large."

    def key(self, output: str) -> str:
        """The key of the same statistic of another output, such as an element of an array."""
        return output.join(self.around)

    @property
    def usual_key(self) -> str:
        """The key of its estimate in the summary."""
        return self.key(self.output)

    # The rest is the same for every statistic.

    def reported(self, figures: Figures) -> tuple[float, Figure]:
        """The plain value and the figure that the user is given, both in the user's units."""
        if not len(figures.y):
            return 0.0, Figure(0.0, None)
        plain, best = self.plain(figures), self.best(figures)
        value, interval = best
        if not np.isfinite([value, *(interval or ())]).all():
            raise FloatingPointError(f"the fit gives no finite value, as of {self.example}")
        if not figures.design.fair:
            interval = None
        elif figures.plain_only:
            # The plain figure's error is its known distance from the better one, plus that one's.
            half = abs(plain - value) + best.error
            value, interval = plain, interval and (plain - half, plain + half)
        unit, (least, most) = figures.scale if self.has_unit else 1.0, self.bounds
        if interval:
            interval = finite(max(interval[0], least) * unit), finite(min(interval[1], most) * unit)
        return finite(plain * unit), Figure(finite(value * unit), interval)

    def estimate(self, figures: Figures) -> Estimate:
        """The reported figure, with all that its reader and the stopping rule should know."""
        plain, figure = self.reported(figures)
        value, interval = figure
        constant = figures.all_equal and self.is_fixed_by_equal_runs(figure)
        doubt, needs, own = figures.design_doubt, figures.design_needs, Reservations()
        if constant:
            interval, doubt = None, doubt or constant_doubt(len(figures.y), figures.confidence)
        elif not doubt:
            own = self.reservations(figures)
            doubt, needs = own.doubt, needs or own.needs
        notes = figures.failure_notes
        if not doubt:
            notes += (*figures.notes, *own.notes)
        wanted = needs.value if needs and figures.design.can_focus else None
        std = self.std_of_runs(figures, plain)
        return Estimate(plain, value, interval, std, doubt, constant, notes, wanted)
