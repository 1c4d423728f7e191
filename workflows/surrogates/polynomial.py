"""A sparse polynomial chaos expansion, for smooth outputs."""

from dataclasses import dataclass, replace

import numpy as np

from kernels.regression import products, regress
from kernels.strata import Integers
from workflows.space import Floats
from workflows.surrogates.cubature import cubature
from workflows.surrogates.features import Features
from workflows.surrogates.protocol import Surrogate, selection_inflation
from workflows.surrogates.training import TrainingSet

BLOCK = 2048  # points tabulated at once


@dataclass(frozen=True)
class Expansion:
    """A constant plus a weighted sum of products of features."""

    features: Features
    terms: Integers
    intercept: Floats
    coefficients: Floats  # a row for each term, and for several outputs a column for each

    def __call__(self, points: Floats) -> Floats:
        blocks = (points[start : start + BLOCK] for start in range(0, len(points), BLOCK))
        tables = (self.features.table(block, self.terms) for block in blocks)
        sums = [products(table, self.terms).T @ self.coefficients for table in tables]
        return self.intercept + np.concatenate(sums)


@dataclass(frozen=True)
class Polynomial:
    training: TrainingSet
    expansion: Expansion
    fitted: Floats
    held_out: Floats
    inflation: float
    y: Floats  # what it was fitted to
    output: Floats  # the output itself, where `y` is a transform of it

    def __call__(self, points: Floats) -> Floats:
        return self.expansion(points)

    def integral(self, accuracy: float) -> tuple[float, float]:
        """The constant term. Only products of correlated parameters need cubature."""
        whole = self.expansion
        features, terms, coefficients = whole.features, whole.terms, whole.coefficients
        error = float(np.abs(coefficients) @ features.mean_errors[terms].prod(1))
        rows = features.correlated_products(terms)
        if not len(rows):
            return float(whole.intercept), error
        part = replace(whole, terms=terms[rows], coefficients=coefficients[rows])
        value, cubature_error = cubature(part, features.space.d, accuracy, len(self.fitted))
        return value, error + cubature_error

    def without_outermost(self, count: int) -> tuple[Integers, Surrogate | None]:
        outer = self.training.outermost(self.expansion.terms, self.output, count)
        return outer, fit_polynomial(self.training.without(outer), self.y)


def fit_polynomial(training: TrainingSet, y: Floats) -> Polynomial:
    """Choose the terms for `y`, and fit them."""
    return fit_terms(training, training.select_terms(y[training.rows]), y[:, None])[0]


def fit_terms(training: TrainingSet, terms: Integers, values: Floats) -> list[Polynomial]:
    """The least-squares sum of `terms` for each column of `values`."""
    features, rows = training.features, training.rows
    fit = regress(products(training.table, terms), values[rows])
    fitted = Expansion(features, terms, fit.intercept, fit.coefficients)(training.points)
    held_out = fitted.copy()
    held_out[rows] = values[rows] - fit.held_out
    # Failed runs unbalance the design, but the estimate allows for that separately.
    imbalance = fit.imbalance if len(rows) == len(training.points) else 1
    inflation = selection_inflation(training, len(terms)) * imbalance
    return [
        Polynomial(
            training,
            Expansion(features, terms, fit.intercept[k], fit.coefficients[:, k]),
            fitted[:, k],
            held_out[:, k],
            inflation,
            y=y,
            output=y,
        )
        for k, y in enumerate(values.T)
    ]
