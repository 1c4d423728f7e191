"""One output of a sample, with the average of surrogates that its estimates use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workflows.estimation.missing import missing_region
from workflows.estimation.poles import BeyondTheRuns, beyond_the_runs
from workflows.space import Floats
from workflows.surrogates.blend import Blend, blend
from workflows.surrogates.pole import fit_poles
from workflows.surrogates.polynomial import Polynomial, fit_constant
from workflows.surrogates.protocol import Surrogate
from workflows.surrogates.training import TrainingSet

# A surrogate is not worth integrating if its squared residuals are over this many times the best.
CONTENDER = 9.0


@dataclass(frozen=True, eq=False)
class Output:
    training: TrainingSet
    y: Floats  # at each point, divided by `scale` so that its squares stay finite
    scale: float
    polynomial: Polynomial | None = None
    candidates: Sequence[Surrogate] = ()  # beside the plain mean
    find_missing_region: Callable[[Surrogate], Surrogate | None] = missing_region
    shared: bool = False  # whether its fits have the terms and the kernel of other outputs

    @cached_property
    def values(self) -> Floats:
        """`y` at the runs that have it."""
        return self.y[self.training.usable]

    def squared_error(self, fit: Surrogate) -> float:
        """The mean squared error that `fit` should make at fresh points."""
        return float(
            fit.inflation * np.mean((self.values - fit.held_out[fit.training.usable]) ** 2)
        )

    @cached_property
    def integrals(self) -> dict[Surrogate, tuple[float, float]]:
        """∫g and its error for the plain mean and each surrogate that is in contention."""
        constant = fit_constant(self.training, self.y)
        errors = {fit: self.squared_error(fit) for fit in (constant, *self.candidates)}
        best, n = np.nanmin(list(errors.values())), len(self.values)
        always = [constant, *self.candidates[:1]]
        contenders = [fit for fit in errors if fit in always or errors[fit] <= CONTENDER * best]
        integrals = {fit: fit.integral(accuracy=np.sqrt(best / n) / 2) for fit in contenders}
        return {fit: x for fit, x in integrals.items() if np.isfinite([*x, errors[fit]]).all()}

    @cached_property
    def fit(self) -> Blend:
        """A surrogate that cannot be integrated well, as it runs wild in a tail, loses weight."""
        errors = np.array([error for _, error in self.integrals.values()])
        return blend(list(self.integrals), self.y, penalties=(len(self.values) * errors / 2) ** 2)

    @cached_property
    def missing(self) -> Surrogate | None:
        """The probability that a run has no value, where such runs mark out a region."""
        return self.find_missing_region(self.fit) if self.candidates else None

    @cached_property
    def near_pole(self) -> BeyondTheRuns | None:
        """None unless a fit with a pole predicts the runs better than `fit` does."""
        poles = fit_poles(self.polynomial) if self.polynomial and not self.shared else []
        better = [pole for pole in poles if self.squared_error(pole) < self.squared_error(self.fit)]
        return beyond_the_runs(min(better, key=self.squared_error), self.fit) if better else None

    def pole_allowance(self, function: Callable[[Floats], Floats]) -> float:
        """What the interval for the mean of `function` of the output needs for that pole."""
        return self.near_pole.allowance(function) if self.near_pole else 0.0
