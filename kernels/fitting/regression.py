"""Least squares on products of tabulated features, with leave-one-out residuals.

A table holds a feature a row and a point a column; row 0 is the constant 1. A term is a row of
feature numbers, padded with 0, and stands for their product.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from kernels.arrays import Floats, Integers
from kernels.jit import fast_kernel


@dataclass(frozen=True)
class Regression:
    intercept: Floats  # (outputs,)
    coefficients: Floats  # (terms, outputs)
    held_out: Floats  # (n, outputs): each residual, had its point been left out of the fit
    imbalance: float  # n Σw² for the weights w that give the intercept; 1 in a balanced design


@fast_kernel
def orthonormal(x: Floats, centres: Floats, norms: Floats, out: Floats) -> None:
    """Fill row k of `out` with the polynomial of degree k + 1, by its three-term recurrence."""
    for k in range(len(out)):
        scale = 1 / norms[k]
        for i in range(len(x)):
            value = x[i] - centres[k]
            if k == 1:
                value = value * out[0, i] - norms[0]
            elif k > 1:
                value = value * out[k - 1, i] - norms[k - 1] * out[k - 2, i]
            out[k, i] = value * scale


@fast_kernel
def products(table: Floats, terms: Integers) -> Floats:
    """The value of each term at each point."""
    out = np.ones((len(terms), table.shape[1]))
    for t in range(len(terms)):
        for feature in terms[t]:
            if feature:
                for i in range(table.shape[1]):
                    out[t, i] *= table[feature, i]
    return out


def independent(table: Floats, terms: Integers) -> Integers:
    """`terms` without those that are, at these points, sums of a constant and earlier ones."""
    basis = np.full((len(terms) + 1, table.shape[1]), table.shape[1] ** -0.5)
    kept: list[int] = []
    for t, column in enumerate(products(table, terms)):
        known = basis[: len(kept) + 1]
        rest = column - (known @ column) @ known
        if rest @ rest > 1e-6 * (column @ column):
            kept.append(t)
            basis[len(kept)] = rest / np.linalg.norm(rest)
    return terms[kept]


def leverages(columns: Floats) -> Floats:
    """How far each point lies from the others, as a fit by `columns` (terms, n) sees it."""
    centred = columns - columns.mean(1, keepdims=True)
    return (linalg.qr(centred.T, mode="economic", check_finite=False)[0] ** 2).sum(1)


def regress(columns: Floats, values: Floats) -> Regression:
    """Fit `values` (n, outputs) by a constant and independent `columns` (terms, n)."""
    n = len(values)
    means, level = columns.mean(1), values.mean(0)
    q, r = linalg.qr((columns - means[:, None]).T, mode="economic", check_finite=False)
    centred = values - level
    projected = q.T @ centred
    coefficients = linalg.solve_triangular(r, projected, check_finite=False)
    freedom = (1 - 1 / n - np.einsum("ij,ij->i", q, q))[:, None]
    # A point that alone decides a coefficient has not been predicted at all.
    residuals = (centred - q @ projected) / np.maximum(freedom, 1e-9)
    held_out = np.where(freedom > 1e-9, residuals, centred)
    shift = linalg.solve_triangular(r, means, trans="T", check_finite=False)
    return Regression(level - means @ coefficients, coefficients, held_out, 1 + n * shift @ shift)
