"""The probability that a run falls on one side of a boundary: of a jump, or of a failing region."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from kernels.arrays import Flags, Integers
from kernels.fitting.boxes import Box, enclose, leave_one_out
from kernels.fitting.logistic import classify
from kernels.fitting.regression import products
from workflows.space import Floats
from workflows.surrogates.blend import blend
from workflows.surrogates.gaussian_process import fit_gaussian_process
from workflows.surrogates.polynomial import Expansion, fit_polynomial
from workflows.surrogates.protocol import Surrogate, held_out_everywhere, transformed
from workflows.surrogates.training import TrainingSet

RUNS_PER_TERM = 8
MAX_BOUNDARY_TERMS = 66  # a full quadratic in 10 parameters
FEW_ERRORS = 2.0  # A classifier that gets no more held-out runs wrong needs no costlier rival.
SHARPNESS = 8  # of the logistic curve that turns a Gaussian process of 0s and 1s into a probability


@dataclass(frozen=True, eq=False)
class Boundary(Surrogate):
    """Logistic regression."""

    log_odds: Expansion

    def __call__(self, points: Floats) -> Floats:
        return special.expit(self.log_odds(points))


@dataclass(frozen=True, eq=False)
class InBox(Surrogate):
    """Thresholds on a few parameters, and perhaps on the value of another surrogate."""

    box: Box
    complement: bool
    response: Surrogate | None

    def __call__(self, points: Floats) -> Floats:
        x = self.training.features.coordinates(points).T
        inside = self.box(np.column_stack([x, self.response(points)]) if self.response else x)
        return 1 - inside if self.complement else inside


def fit_classifier(
    training: TrainingSet, labels: Flags, response: Surrogate | None = None
) -> Surrogate:
    """The probability of a label. It may depend on the value of `response`."""
    y = labels.astype(float)
    polynomial = fit_polynomial(training, y)
    fits: list[Surrogate] = [_fit_box(training, labels, side, response) for side in (False, True)]

    def errors() -> float:
        return min(((y - fit.held_out)[training.usable] ** 2).sum() for fit in fits)

    features, most = training.features, min(len(training.rows) // RUNS_PER_TERM, MAX_BOUNDARY_TERMS)
    sets = features.quadratics(polynomial.axes, most, products=True)
    if len(polynomial.axes) < features.space.d:
        sets += features.quadratics(features.axes, 2 * most, products=False)[:1]
    fits += [_fit_boundary(training, labels, terms) for terms in sets]
    if errors() > FEW_ERRORS:
        fits += [
            transformed(process.name, process, lambda s: special.expit(SHARPNESS * (s - 0.5)))
            for process in fit_gaussian_process(polynomial)
        ]
    return blend(fits, y)


def _fit_box(
    training: TrainingSet, labels: Flags, complement: bool, response: Surrogate | None
) -> InBox:
    x, usable = training.features.coordinates(training.points).T, training.usable
    if response:
        x = np.column_stack([x, response.fitted])
    box = enclose(x[usable], labels[usable] ^ complement)
    fitted = box(x)
    unseen = leave_one_out(x[usable], labels[usable] ^ complement, box)
    held_out = held_out_everywhere(fitted, np.flatnonzero(usable), unseen)
    if complement:
        fitted, held_out = 1 - fitted, 1 - held_out
    return InBox("box", training, fitted, held_out, 1.0, box, complement, response)


def _fit_boundary(training: TrainingSet, labels: Flags, terms: Integers) -> Boundary:
    columns = np.vstack([training.table[0], products(training.table, terms)])
    coefficients, unseen = classify(columns, labels[training.rows].astype(float))
    log_odds = Expansion(training.features, terms, coefficients[0], coefficients[1:])
    fitted = special.expit(log_odds(training.points))
    held_out = held_out_everywhere(fitted, training.rows, special.expit(unseen))
    return Boundary("logistic boundary", training, fitted, held_out, 1.0, log_odds)
