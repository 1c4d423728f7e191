"""A spline of a weighted sum, for an output that changes along one direction or radius."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kernels.arrays import Integers
from kernels.fitting.regression import products
from kernels.fitting.ridge import fit_ridge
from kernels.fitting.selection import MAX_TERMS
from workflows.space import Floats
from workflows.surrogates.polynomial import Expansion, Polynomial
from workflows.surrogates.protocol import Surrogate, held_out_everywhere, selection_inflation
from workflows.surrogates.training import TrainingSet
from workflows.surrogates.values import is_binary

RUNS_PER_WEIGHT = 4


@dataclass(frozen=True, eq=False)
class Ridge(Surrogate):
    index: Expansion  # the weighted sum
    level: float
    spline: Callable[[Floats], Floats]

    def __call__(self, points: Floats) -> Floats:
        return self.level + self.spline(self.index(points))


def fit_ridges(polynomial: Polynomial) -> list[Surrogate]:
    """Fit one ridge in the parameters' values, and one in their values and squares."""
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
    fitted = known.mean() + fit.link(index(training.points))
    held_out = held_out_everywhere(fitted, training.rows, known - fit.held_out)
    inflation = selection_inflation(training, fit.size)
    return Ridge(
        "ridge spline", training, fitted, held_out, inflation, index, known.mean(), fit.link
    )
