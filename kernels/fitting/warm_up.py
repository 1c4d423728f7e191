"""Compiles the kernels that nearly every fit uses, so that the first one need not wait for them."""

import numpy as np

from kernels.fitting.matern import POLYNOMIALS, coordinates, cross, gradient, lower_gram
from kernels.fitting.regression import orthonormal
from kernels.fitting.selection import select_terms


def warm_up() -> None:
    """Calls each on a few points, with the types of a real fit, in the order of a real fit."""
    x, table = np.linspace(-1, 1, 12), np.ones((2, 12))
    orthonormal(x, np.zeros(1), np.ones(1), table[1:])
    select_terms(table, np.array([-1, 0]), np.array([0, 1]), np.zeros(2, bool), x)
    points, weights, polynomial = coordinates(x[None]), np.ones(1), POLYNOMIALS[1.5]
    gradient(points, weights, polynomial, lower_gram(points, weights, polynomial))
    cross(points, points, weights, polynomial)
