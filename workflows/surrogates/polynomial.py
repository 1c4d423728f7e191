"""A sparse polynomial chaos expansion (Blatman and Sudret), for smooth outputs."""

from dataclasses import dataclass, replace

import numpy as np

from kernels.arrays import Integers
from kernels.fitting.regression import products, regress
from kernels.fitting.selection import MAX_FACTORS
from workflows.space import Floats
from workflows.surrogates.features import Features
from workflows.surrogates.protocol import (
    USUAL_NODES,
    Surrogate,
    held_out_everywhere,
    selection_inflation,
)
from workflows.surrogates.training import TrainingSet
from workflows.surrogates.values import sample_mean

NAME = "sparse polynomial"
BLOCK = 2048  # points tabulated at once


@dataclass(frozen=True)
class Expansion:
    """A constant plus a weighted sum of products of features."""

    features: Features
    terms: Integers
    intercept: Floats
    coefficients: Floats  # a row for each term, and for several outputs a column for each

    def __call__(self, points: Floats) -> Floats:
        if not len(self.terms):
            return np.full((len(points), *np.shape(self.intercept)), self.intercept)
        blocks = (points[start : start + BLOCK] for start in range(0, len(points), BLOCK))
        tables = (self.features.table(block, self.terms) for block in blocks)
        sums = [products(table, self.terms).T @ self.coefficients for table in tables]
        return self.intercept + np.concatenate(sums)

    def integral(self, accuracy: float, training: TrainingSet) -> tuple[float, float]:
        """Over the whole cube it is the constant, but for products of correlated parameters."""
        features, region = self.features, training.region
        if not len(self.terms):
            return float(self.intercept), 0.0
        error = float(np.abs(self.coefficients) @ features.mean_errors[self.terms].prod(1))
        rows = features.correlated_products(self.terms)
        if not region.whole:
            value, cubature_error = region.mean(self, accuracy)
        elif len(rows):
            part = replace(self, terms=self.terms[rows], coefficients=self.coefficients[rows])
            most = max(USUAL_NODES, 16 * len(training.points))
            value, cubature_error = region.mean(part, accuracy, most)
        else:
            value, cubature_error = float(self.intercept), 0.0
        return value, error + cubature_error


@dataclass(frozen=True, eq=False)
class Polynomial(Surrogate):
    expansion: Expansion
    y: Floats  # what it was fitted to

    def __call__(self, points: Floats) -> Floats:
        return self.expansion(points)

    def integral(self, accuracy: float) -> tuple[float, float]:
        return self.expansion.integral(accuracy, self.training)

    @property
    def axes(self) -> Integers:
        """The parameters in its terms, those that explain most first."""
        terms, features = self.expansion.terms, self.training.features
        sizes = np.repeat(self.expansion.coefficients**2, terms.shape[1])
        by_axis = np.bincount(features.axes[terms].ravel() + 1, sizes, features.space.d + 1)[1:]
        return np.argsort(-by_axis, kind="stable")[: np.count_nonzero(by_axis)]


def fit_polynomial(training: TrainingSet, y: Floats) -> Polynomial:
    """Choose the terms for `y`, and fit them."""
    return fit_terms(training, training.select_terms(y[training.rows]), y[:, None])[0]


def fit_constant(training: TrainingSet, y: Floats) -> Polynomial:
    """The plain mean, as a polynomial with no terms. It needs no solver, so it cannot fail."""
    known, terms = y[training.usable], np.zeros((0, MAX_FACTORS), np.int64)
    mean = np.float64(sample_mean(known))
    held_out = np.where(training.usable, mean - (y - mean) / max(len(known) - 1, 1), mean)
    expansion = Expansion(training.features, terms, np.asarray(mean), np.zeros(0))
    return Polynomial("plain mean", training, np.full(len(y), mean), held_out, 1.0, expansion, y)


def fit_terms(training: TrainingSet, terms: Integers, values: Floats) -> list[Polynomial]:
    """The least-squares sum of `terms` for each column of `values`."""
    features, rows = training.features, training.rows
    fit = regress(products(training.table, terms), values[rows])
    fitted = Expansion(features, terms, fit.intercept, fit.coefficients)(training.points)
    held_out = held_out_everywhere(fitted, rows, values[rows] - fit.held_out)
    inflation = selection_inflation(training, len(terms))
    return [
        Polynomial(
            NAME if len(terms) else "plain mean",
            training,
            fitted[:, k],
            held_out[:, k],
            inflation,
            Expansion(features, terms, fit.intercept[k], fit.coefficients[:, k]),
            y,
        )
        for k, y in enumerate(values.T)
    ]
