"""The largest, or the least, of several smooth branches: for outputs with several ways to fail."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from kernels.fitting.branches import fit_planes
from kernels.fitting.regression import products
from kernels.fitting.selection import MAX_FACTORS
from workflows.space import Floats
from workflows.surrogates.polynomial import Expansion, Polynomial, fit_polynomial, fit_terms
from workflows.surrogates.protocol import Surrogate, selection_inflation
from workflows.surrogates.values import rounding

MAX_PARAMETERS = 24  # Of more, the planes take those that matter most.
MIN_BRANCH_RUNS = 5
ROUNDS = 3  # Each round fits a polynomial to each branch, and sorts the runs again.


@dataclass(frozen=True, eq=False)
class Branches(Surrogate):
    branches: Expansion  # with a column for each
    sign: int  # 1 for the largest, −1 for the least

    def __call__(self, points: Floats) -> Floats:
        return self.sign * (self.sign * self.branches(points)).max(1)


def fit_branches(polynomial: Polynomial, sign: int) -> list[Surrogate]:
    """Planes sort the runs into branches, which then get polynomials of their own."""
    training, y = polynomial.training, polynomial.y
    features, rows = training.features, training.rows
    if np.abs(y - polynomial.held_out)[rows].max() <= rounding(y[rows]):
        return []
    axes = features.axes if features.space.d <= MAX_PARAMETERS else polynomial.axes[:MAX_PARAMETERS]
    linear = features.quadratics(axes, len(rows) // 4, products=False)[:1]
    if not linear:
        return []
    x = np.vstack([np.ones(len(rows)), products(training.table, linear[0])])
    _, found = fit_planes(x, sign * y[rows])
    labels = np.full(len(y), -1)
    labels[rows] = found
    fits: list[Surrogate] = []
    for _ in range(ROUNDS):
        members = [
            m for k in np.unique(labels[rows]) if (m := labels == k).sum() >= MIN_BRANCH_RUNS
        ]
        if len(members) < 2:
            break
        branches = []
        for member in members:
            own = training.using(member)
            options = [fit_polynomial(own, y)]
            if member.sum() > len(linear[0]) + 2:
                options += fit_terms(own, linear[0], y[:, None])
            branches.append(min(options, key=lambda fit: _error(fit, member, sign)))
        fitted = sign * np.array([branch.fitted for branch in branches])
        held_out = sign * np.max([sign * branch.held_out for branch in branches], axis=0)
        terms = sum(len(branch.expansion.terms) + 1 for branch in branches)
        inflation = selection_inflation(training, min(terms, len(rows) / 2))
        common = training, sign * fitted.max(0), held_out, inflation
        fits.append(Branches(f"{len(branches)} branches", *common, _joined(branches), sign))
        labels[rows] = fitted.argmax(0)[rows]
    return fits


def _joined(branches: Sequence[Polynomial]) -> Expansion:
    """One expansion for all, so that their features are tabulated once."""
    parts = [branch.expansion for branch in branches]
    # A term lists its factors, and 0 is the constant.
    terms = np.vstack(
        [np.pad(p.terms, ((0, 0), (0, MAX_FACTORS - p.terms.shape[1]))) for p in parts]
    )
    coefficients = linalg.block_diag(*(part.coefficients[:, None] for part in parts))
    intercepts = np.array([part.intercept for part in parts])
    return Expansion(parts[0].features, terms, intercepts, coefficients)


def _error(fit: Polynomial, own: np.ndarray, sign: int) -> float:
    """A branch must meet its own runs, and stay short of all others."""
    excess = sign * (fit.held_out - fit.y)
    return float(np.nansum(np.where(own, fit.inflation * excess**2, excess.clip(0) ** 2)))
