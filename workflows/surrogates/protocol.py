"""What every kind of surrogate offers. `kinds.py` lists the kinds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from kernels.strata import Integers
from workflows.space import Floats
from workflows.surrogates.cubature import cubature
from workflows.surrogates.training import TrainingSet

# Fresh points find squared residuals up to about 1 + 5·terms/runs times the leave-one-out ones.
SELECTION_OPTIMISM = 5


class Surrogate(Protocol):
    """A cheap function g, fitted to the runs of one output."""

    @property
    def training(self) -> TrainingSet: ...

    @property
    def fitted(self) -> Floats:
        """g at each run."""

    @property
    def held_out(self) -> Floats:
        """At each run, the prediction of a fit that has not seen that run."""

    @property
    def inflation(self) -> float:
        """The factor by which the squared held-out residuals understate the error."""

    def __call__(self, points: Floats) -> Floats:
        """g at points of the unit cube."""

    def integral(self, accuracy: float) -> tuple[float, float]:
        """The mean of g over the unit cube, and a bound on that figure's error."""

    def without_outermost(self, count: int) -> tuple[Integers, "Surrogate | None"]:
        """The `count` outermost runs, and a refit without them if there is one. Expensive."""


def selection_inflation(training: TrainingSet, coefficients: int) -> float:
    """Leaving a run out does not undo its part in choosing the terms."""
    return 1 + SELECTION_OPTIMISM * coefficients / (int(training.usable.sum()) - coefficients)


def integral_by_cubature(surrogate: Surrogate, accuracy: float) -> tuple[float, float]:
    """`Surrogate.integral` for a kind that has no closed form."""
    runs, d = surrogate.training.points.shape
    return cubature(surrogate, d, accuracy, runs)


@dataclass(frozen=True)
class Transformed:
    """link(g) for a surrogate g."""

    inner: Surrogate
    link: Callable[[Floats], Floats]

    @property
    def training(self) -> TrainingSet:
        return self.inner.training

    @cached_property
    def fitted(self) -> Floats:
        return self.link(self.inner.fitted)

    @cached_property
    def held_out(self) -> Floats:
        return self.link(self.inner.held_out)

    @property
    def inflation(self) -> float:
        return self.inner.inflation

    def __call__(self, points: Floats) -> Floats:
        return self.link(self.inner(points))

    def integral(self, accuracy: float) -> tuple[float, float]:
        return integral_by_cubature(self, accuracy)

    def without_outermost(self, count: int) -> tuple[Integers, Surrogate | None]:
        outer, refit = self.inner.without_outermost(count)
        return outer, refit and Transformed(refit, self.link)
