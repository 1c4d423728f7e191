"""Cheap stand-ins for an output, fitted to the runs, to serve as control variates."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from kernels.logistic import classify
from kernels.regression import leverages, products, regress
from kernels.ridge import fit_ridge
from kernels.selection import select_terms
from kernels.strata import Integers
from workflows.space import Floats
from workflows.surrogates.cubature import Function, cubature
from workflows.surrogates.features import Features

TRAINING = 3000  # more runs than this only test a fit
BLOCK = 2048  # points tabulated at once
OPTIMISM = 5  # fresh points find squared residuals up to about 1 + 5·terms/runs times as large


@dataclass(frozen=True)
class Sites:
    """Where a campaign's runs lie, and which of them have values."""

    features: Features
    points: Floats
    done: NDArray[np.bool_]
    distortion: float = 0.0  # see kernels.evenness
    doubt: str | None = None  # about the design itself

    @cached_property
    def everywhere(self) -> "Sites":
        return replace(self, done=np.ones_like(self.done))

    @cached_property
    def training(self) -> Integers:
        rows = np.flatnonzero(self.done)
        return rows[np.linspace(0, len(rows) - 1, min(len(rows), TRAINING)).astype(int)]

    @cached_property
    def table(self) -> Floats:
        return self.features.table(self.points[self.training])

    def select(self, y: Floats) -> Integers:
        """The terms for `y`, given at the training runs."""
        features = self.features
        return select_terms(self.table, features.axes, features.degrees, features.spare, y)

    def outermost(self, terms: Integers, values: Floats, count: int) -> Integers:
        """The runs furthest out: in turn by output, by position and by leverage."""
        y = values[self.training].reshape(len(self.training), -1)
        deviations = np.abs(y - np.median(y, axis=0)) / y.std(0).clip(1e-300)
        axes = np.unique(self.features.axes[terms[terms > 0]])
        radii = (special.ndtri(self.points[self.training][:, axes]) ** 2).sum(1)
        measures = deviations.max(1), radii, leverages(products(self.table, terms))
        in_turn = np.argsort(np.negative(measures), axis=1)[:, :count].T.ravel()
        return self.training[list(dict.fromkeys(in_turn))[:count]]

    def without(self, rows: Integers) -> "Sites":
        done = self.done.copy()
        done[rows] = False
        return replace(self, done=done)


@dataclass(frozen=True)
class Polynomial:
    features: Features
    terms: Integers
    intercept: Floats
    coefficients: Floats  # a row for each term, and for several outputs a column for each

    def __call__(self, points: Floats) -> Floats:
        blocks = (points[start : start + BLOCK] for start in range(0, len(points), BLOCK))
        tables = (self.features.table(block, self.terms) for block in blocks)
        sums = [products(table, self.terms).T @ self.coefficients for table in tables]
        return self.intercept + np.concatenate(sums)

    def integral(self, accuracy: float, runs: int) -> tuple[float, float]:
        """Known, but for products of correlated parameters."""
        error = float(np.abs(self.coefficients) @ self.features.errors[self.terms].prod(1))
        rows = self.features.entangled(self.terms)
        if not len(rows):
            return float(self.intercept), error
        part = replace(self, terms=self.terms[rows], coefficients=self.coefficients[rows])
        value, more = cubature(part, self.features.space.d, accuracy, runs)
        return value, error + more


@dataclass(frozen=True)
class Surrogate:
    function: Function
    fitted: Floats  # at each run
    held_out: Floats  # at each run, by a fit that has not seen it
    inflation: float = 1.0  # of the variance, for what the held-out values leave out
    # So many outermost runs, and the surrogate made anew without them. Dear, so made on demand.
    peel: "Callable[[int], tuple[Integers, Surrogate | None]] | None" = None

    def integral(self, d: int, accuracy: float) -> tuple[float, float]:
        """The mean of the function over the unit cube, and a bound on that figure's error."""
        if isinstance(self.function, Polynomial):
            return self.function.integral(accuracy, len(self.fitted))
        return cubature(self.function, d, accuracy, len(self.fitted))

    def through(self, link: Function) -> "Surrogate":
        """The surrogate of link(y)."""

        def peel(count: int) -> tuple[Integers, Surrogate | None]:
            assert self.peel
            outer, inner = self.peel(count)
            return outer, inner and inner.through(link)

        return Surrogate(
            lambda points: link(self.function(points)),
            link(self.fitted),
            link(self.held_out),
            self.inflation,
            peel if self.peel else None,
        )


@dataclass(frozen=True)
class Output:
    sites: Sites
    y: Floats  # at each run, divided by `scale` so that its squares stay finite
    scale: float
    fits: Sequence[Surrogate] = ()  # the first is a polynomial
    own: bool = False  # whether their terms were chosen for this output alone


def _optimism(sites: Sites, size: int) -> float:
    """Leaving a run out does not undo its part in choosing the terms."""
    return 1 + OPTIMISM * size / (np.count_nonzero(sites.done) - size)


def polynomials(sites: Sites, terms: Integers, values: Floats) -> list[Surrogate]:
    """The least-squares sum of `terms` for each column of `values`."""
    fit = regress(products(sites.table, terms), values[sites.training])
    fitted = Polynomial(sites.features, terms, fit.intercept, fit.coefficients)(sites.points)
    held_out = fitted.copy()
    held_out[sites.training] = values[sites.training] - fit.held_out
    # Where runs fail the design is unbalanced by right, and the estimate allows for it.
    whole = len(sites.training) == len(sites.points)
    inflation = _optimism(sites, len(terms)) * (fit.imbalance if whole else 1)
    columns = zip(fit.intercept, fit.coefficients.T, fitted.T, held_out.T, strict=True)
    return [
        Surrogate(Polynomial(sites.features, terms, a, b), seen, unseen, inflation)
        for a, b, seen, unseen in columns
    ]


def polynomial(sites: Sites, y: Floats, seen_as: Floats | None = None) -> Surrogate:
    """A sparse polynomial for `y`. It stands for `seen_as`, if `y` is a transform of that."""
    terms = sites.select(y[sites.training])

    def peel(count: int) -> tuple[Integers, Surrogate]:
        outer = sites.outermost(terms, y if seen_as is None else seen_as, count)
        return outer, polynomial(sites.without(outer), y)

    return replace(polynomials(sites, terms, y[:, None])[0], peel=peel)


def exponential(sites: Sites, y: Floats) -> Surrogate:
    """The exponential of a polynomial, for an output of one sign: factors become terms."""
    sign = np.sign(y[sites.training[0]])
    return polynomial(sites, np.log(np.abs(y).clip(1e-300)), y).through(lambda s: sign * np.exp(s))


def ridge(sites: Sites, y: Floats, terms: Integers) -> Surrogate | None:
    """A curve of a weighted sum of `terms`, for an output that changes along one direction."""
    known = y[sites.training]
    fit = fit_ridge(products(sites.table, terms), known - known.mean())
    if fit is None:
        return None
    index = Polynomial(sites.features, terms, np.zeros(()), fit.weights)

    def function(points: Floats) -> Floats:
        return known.mean() + fit.link(index(points))

    def peel(count: int) -> tuple[Integers, Surrogate | None]:
        outer = sites.outermost(terms, y, count)
        return outer, ridge(sites.without(outer), y, terms)

    fitted = function(sites.points)
    held_out = fitted.copy()
    held_out[sites.training] = known - fit.held_out
    return Surrogate(function, fitted, held_out, _optimism(sites, fit.size), peel)


def classifiers(sites: Sites, y: Floats, terms: Integers) -> Iterator[Surrogate]:
    """For an output of two values: flat and curved boundaries, in the parameters of `terms`."""
    features, known = sites.features, y[sites.training]
    low, high = known.min(), known.max()
    axes, most = features.axes[terms[terms > 0]], min(len(known) // 8, 66)
    for chosen in features.quadratics(axes, most, products=True):
        columns = np.vstack([sites.table[0], products(sites.table, chosen)])
        coefficients, unseen = classify(columns, (known == high).astype(float))
        odds = Polynomial(features, chosen, coefficients[0], coefficients[1:])
        fitted = odds(sites.points)
        held_out = fitted.copy()
        held_out[sites.training] = unseen
        yield Surrogate(odds, fitted, held_out).through(
            lambda s: low + (high - low) * special.expit(s)
        )
