"""A polynomial and a pole beyond the runs, as near buckling, saturation or a resonance.

Nothing shows where a real model cuts such a pole off, so it gives no estimate and is not in
`kinds.py`. Where it predicts the runs better than the other kinds, it widens their interval.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kernels.arrays import Integers
from kernels.fitting.pole import PoleFit, fit_pole, held_out_residuals, pole_shape, span
from kernels.fitting.regression import products
from workflows.space import Floats
from workflows.surrogates.polynomial import Expansion, Polynomial, fit_polynomial
from workflows.surrogates.protocol import Surrogate, held_out_everywhere, selection_inflation
from workflows.surrogates.values import is_binary, rounding

MAX_INPUTS, RUNS_PER_WEIGHT = 10, 4
FIRST_REACH = 0.7  # A fit starts with the outermost run at this share of the way to the pole.
FIRST_POWER = 0.5
ROUNDS = 2  # The polynomial's terms are chosen this often, for what the pole leaves.
CUT_OFF = 0.03  # The pole levels off at this share of its distance from the outermost run.


@dataclass(frozen=True, eq=False)
class Pole(Surrogate):
    function: Callable[[Floats], Floats]
    index: Expansion  # 0 at the mean of the inputs, and 1 at the pole
    reach: float  # the index of the outermost run

    def __call__(self, points: Floats) -> Floats:
        return self.function(points)


def fit_poles(polynomial: Polynomial) -> list[Pole]:
    """Fit a pole that is added to the output, and if that has one sign, one that multiplies it."""
    training, y = polynomial.training, polynomial.y
    known = y[training.usable]
    exact = np.abs(known - polynomial.held_out[training.usable]).max() <= rounding(known)
    if exact or is_binary(known):
        return []
    found = []
    with suppress(np.linalg.LinAlgError):
        found += _fit(polynomial, lambda g: g)
        if (known > 0).all() or (known < 0).all():
            logarithm = fit_polynomial(training, np.log(np.abs(y).clip(1e-300)))
            # A pole in the exponent grows faster than any power, so it is held to a simple pole's.
            ceiling = np.log(np.abs(known).max() / CUT_OFF)
            found += _fit(logarithm, lambda g: np.sign(known[0]) * np.exp(g.clip(max=ceiling)))
    return found


def _fit(polynomial: Polynomial, link: Callable[[Floats], Floats]) -> list[Pole]:
    training, y = polynomial.training, polynomial.y
    features, rows = training.features, training.rows
    most = len(rows) // RUNS_PER_WEIGHT
    sums = features.quadratics(polynomial.axes[:MAX_INPUTS], most, products=False)
    if not sums:
        return []
    linear = sums[0]
    x = products(training.table, linear).T

    def basis_of(terms: Integers) -> Floats:
        return span(np.column_stack([np.ones(len(x)), x, products(training.table, terms).T]))

    # The terms of a high degree may just stand in for the pole, so the first fits go without them.
    terms = polynomial.expansion.terms
    basis = basis_of(terms[features.degrees[terms].sum(1) <= 2])
    starts = _starts(x, y[rows], (y - polynomial.held_out)[rows])
    fits = [fit_pole(basis, x, y[rows], weights, FIRST_POWER) for weights in starts]
    if not fits:
        return []
    fit = min(fits, key=lambda found: found.squares)

    def without_pole(fit: PoleFit) -> Floats:
        return y[rows] - fit.size * pole_shape(x @ fit.weights, fit.power)

    for _ in range(ROUNDS):
        terms = training.select_terms(without_pole(fit))
        basis = basis_of(terms)
        fit = fit_pole(basis, x, y[rows], fit.weights, fit.power)

    terms = np.vstack([np.pad(linear, [(0, 0), (0, terms.shape[1] - linear.shape[1])]), terms])
    columns = np.column_stack([np.ones(len(x)), products(training.table, terms).T])
    coefficients = np.linalg.lstsq(columns, without_pole(fit))[0]
    rest = Expansion(features, terms, coefficients[0], coefficients[1:])
    index = Expansion(features, linear, np.zeros(()), fit.weights)
    reach = float((x @ fit.weights).max())

    def function(points: Floats) -> Floats:
        cut = np.minimum(index(points), 1 - CUT_OFF * (1 - reach))
        return link(rest(points) + fit.size * pole_shape(cut, fit.power))

    residuals, size = held_out_residuals(basis, x, fit)
    fitted = function(training.points)
    held_out = held_out_everywhere(fitted, rows, link(y[rows] - residuals))
    inflation = selection_inflation(training, size)
    return [Pole("pole", training, fitted, held_out, inflation, function, index, reach)]


def _starts(x: Floats, y: Floats, residuals: Floats) -> list[Floats]:
    """Both ways along the strongest bend, and towards the runs that a plane and a fit miss most."""
    plane = span(np.column_stack([np.ones(len(x)), x]))
    bend = y - plane @ (plane.T @ y)
    sizes, axes = np.linalg.eigh((x * bend[:, None]).T @ x)
    strongest = axes[:, np.abs(sizes).argmax()]
    directions = strongest, -strongest, x[np.abs(bend).argmax()], x[np.abs(residuals).argmax()]
    return [FIRST_REACH * w / (x @ w).max() for w in directions if (x @ w).max() > 0]
