"""A logistic boundary, flat or curved, for an output that takes two values."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from kernels.logistic import classify
from kernels.regression import products
from kernels.strata import Integers
from workflows.space import Floats
from workflows.surrogates.polynomial import Expansion, Polynomial
from workflows.surrogates.protocol import Surrogate, Transformed, integral_by_cubature
from workflows.surrogates.training import TrainingSet
from workflows.surrogates.values import is_binary

RUNS_PER_TERM = 8
MAX_BOUNDARY_TERMS = 66  # a full quadratic in 10 parameters


@dataclass(frozen=True)
class LogOdds:
    """The log odds that a run gives the higher value."""

    training: TrainingSet
    expansion: Expansion
    fitted: Floats
    held_out: Floats
    inflation: float = 1.0

    def __call__(self, points: Floats) -> Floats:
        return self.expansion(points)

    def integral(self, accuracy: float) -> tuple[float, float]:
        return integral_by_cubature(self, accuracy)

    def without_outermost(self, count: int) -> tuple[Integers, Surrogate | None]:
        """An output of two values has no tail to test."""
        return np.empty(0, np.int64), None


def fit_boundaries(polynomial: Polynomial) -> list[Surrogate]:
    """Boundaries in the parameters that the polynomial found to matter."""
    training, terms = polynomial.training, polynomial.expansion.terms
    features, known = training.features, polynomial.y[training.rows]
    if not is_binary(known):
        return []
    low, high = known.min(), known.max()
    most = min(len(known) // RUNS_PER_TERM, MAX_BOUNDARY_TERMS)
    return [
        Transformed(
            _fit(training, known == high, chosen), lambda s: low + (high - low) * special.expit(s)
        )
        for chosen in features.quadratics(features.axes[terms[terms > 0]], most, products=True)
    ]


def _fit(training: TrainingSet, labels: Floats, terms: Integers) -> LogOdds:
    columns = np.vstack([training.table[0], products(training.table, terms)])
    coefficients, cross_validated = classify(columns, labels.astype(float))
    expansion = Expansion(training.features, terms, coefficients[0], coefficients[1:])
    fitted = expansion(training.points)
    held_out = fitted.copy()
    held_out[training.rows] = cross_validated
    return LogOdds(training, expansion, fitted, held_out)
