"""A spline of a weighted sum, for an output that changes along one direction or radius."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kernels.regression import products
from kernels.ridge import fit_ridge
from kernels.selection import MAX_TERMS
from kernels.strata import Integers
from workflows.space import Floats
from workflows.surrogates.polynomial import Expansion, Polynomial
from workflows.surrogates.protocol import Surrogate, integral_by_cubature, selection_inflation
from workflows.surrogates.training import TrainingSet
from workflows.surrogates.values import is_binary

RUNS_PER_WEIGHT = 4


@dataclass(frozen=True)
class Ridge:
    training: TrainingSet
    y: Floats
    index: Expansion  # the weighted sum
    level: float
    spline: Callable[[Floats], Floats]
    residuals: Floats  # leave-one-out, at the training runs
    inflation: float

    def __call__(self, points: Floats) -> Floats:
        return self.level + self.spline(self.index(points))

    @cached_property
    def fitted(self) -> Floats:
        return self(self.training.points)

    @cached_property
    def held_out(self) -> Floats:
        held_out, rows = self.fitted.copy(), self.training.rows
        held_out[rows] = self.y[rows] - self.residuals
        return held_out

    def integral(self, accuracy: float) -> tuple[float, float]:
        return integral_by_cubature(self, accuracy)

    def without_outermost(self, count: int) -> tuple[Integers, Surrogate | None]:
        outer = self.training.outermost(self.index.terms, self.y, count)
        return outer, _fit(self.training.without(outer), self.y, self.index.terms)


def fit_ridges(polynomial: Polynomial) -> list[Surrogate]:
    """One in the parameters' values, and one in their values and squares."""
    training, y = polynomial.training, polynomial.y
    if is_binary(y[training.rows]):
        return []
    features, most = training.features, min(len(training.rows) // RUNS_PER_WEIGHT, MAX_TERMS)
    sums = features.quadratics(features.axes, most, products=False)
    return [ridge for terms in sums if (ridge := _fit(training, y, terms))]


def _fit(training: TrainingSet, y: Floats, terms: Integers) -> Ridge | None:
    known = y[training.rows]
    fit = fit_ridge(products(training.table, terms), known - known.mean())
    if fit is None:
        return None
    index = Expansion(training.features, terms, np.zeros(()), fit.weights)
    inflation = selection_inflation(training, fit.size)
    return Ridge(training, y, index, known.mean(), fit.link, fit.held_out, inflation)
