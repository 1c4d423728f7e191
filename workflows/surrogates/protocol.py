"""What every kind of surrogate offers. `kinds.py` lists the kinds."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from kernels.arrays import Integers
from workflows.space import Floats
from workflows.surrogates.training import TrainingSet

# Fresh points find squared residuals up to about 1 + 5·terms/runs times the leave-one-out ones.
SELECTION_OPTIMISM = 5
# Cubature takes up to this many nodes in each sequence, or more for a campaign of many runs.
USUAL_NODES = 2**13


@dataclass(frozen=True, eq=False)
class Surrogate(ABC):
    """A cheap function g, fitted to the runs of one output."""

    name: str  # as the report prints it
    training: TrainingSet
    fitted: Floats  # g at each run
    held_out: Floats  # at each run, the prediction of a fit that has not seen that run
    inflation: float  # the factor by which the squared held-out residuals understate the error

    @abstractmethod
    def __call__(self, points: Floats) -> Floats:
        """g at points of the unit cube."""

    def integral(self, accuracy: float) -> tuple[float, float]:
        """The mean of g over the region, and a bound on that figure's error.

        A kind that has a closed form overrides this.
        """
        return self.training.region.mean(self, accuracy, self.max_nodes, self.jump)

    @property
    def max_nodes(self) -> int:
        """The most nodes of each Sobol' sequence that it is worth evaluating g at."""
        return max(USUAL_NODES, 16 * len(self.fitted))

    @property
    def jump(self) -> float:
        """The size of any discontinuity in g. The runs fix its place to within a run or so."""
        return 0.0

    @property
    def runs_across_jump(self) -> int:
        """How many runs lie on the rarer side of that discontinuity."""
        return 0


@dataclass(frozen=True, eq=False)
class Transformed(Surrogate):
    """link(g) for a surrogate g."""

    inner: Surrogate
    link: Callable[[Floats], Floats]

    def __call__(self, points: Floats) -> Floats:
        return self.link(self.inner(points))


def transformed(name: str, inner: Surrogate, link: Callable[[Floats], Floats]) -> Transformed:
    fitted, held_out = link(inner.fitted), link(inner.held_out)
    return Transformed(name, inner.training, fitted, held_out, inner.inflation, inner, link)


def selection_inflation(training: TrainingSet, coefficients: float) -> float:
    """Leaving a run out does not undo its part in choosing the terms."""
    runs = int(training.usable.sum())
    return 1 + SELECTION_OPTIMISM * coefficients / max(runs - coefficients, 1)


def held_out_everywhere(fitted: Floats, rows: Integers, held_out: Floats) -> Floats:
    """Held-out predictions at all runs: those outside `rows` were never seen by the fit."""
    predictions = fitted.copy()
    predictions[rows] = held_out
    return predictions
