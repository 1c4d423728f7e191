"""A product of Matérn kernels, for Gaussian processes.

    k(a, b) = Π_j [1 − w_j + w_j·m(|a_j − b_j|)],   m(r) = (1 + c₁r + c₂r² + c₃r³ + c₄r⁴)·e^−r

Coordinates come already divided by their length scales, as (d, n) arrays. A weight w_j near 0
switches coordinate j off, and small weights make the process nearly additive. No loop calls exp,
which would not vectorise: e^−|a − b| is the smaller of e^a·e^−b and e^b·e^−a.
"""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.jit import fast_kernel

# c₁ to c₄ for each smoothness ν.
POLYNOMIALS = {
    0.5: (0.0, 0.0, 0.0, 0.0),
    1.5: (1.0, 0.0, 0.0, 0.0),
    4.5: (1.0, 3 / 7, 2 / 21, 1 / 105),
}
LARGEST = 700.0  # e^x overflows beyond this

Coefficients = tuple[float, float, float, float]


class Coordinates(NamedTuple):
    x: Floats
    rising: Floats  # e^x
    falling: Floats  # e^−x


def coordinates(x: Floats) -> Coordinates:
    x = np.ascontiguousarray(np.clip(x, -LARGEST, LARGEST))
    rising = np.exp(x)
    return Coordinates(x, rising, 1 / rising)


@fast_kernel
def _multiply(
    a: Coordinates, i: int, b: Coordinates, j: int, weight: float, c: Coefficients, row: Floats
) -> None:
    """Multiply `row` by the factor of coordinate j, between point i of a and the first of b."""
    x, rising, falling = a.x[j, i], a.rising[j, i], a.falling[j, i]
    xs, risings, fallings = b.x[j], b.rising[j], b.falling[j]
    for k in range(len(row)):
        r, decay = abs(x - xs[k]), min(rising * fallings[k], falling * risings[k])
        m = (1 + r * (c[0] + r * (c[1] + r * (c[2] + r * c[3])))) * decay
        row[k] *= 1 - weight + weight * m


@fast_kernel
def lower_gram(a: Coordinates, weights: Floats, c: Coefficients) -> Floats:
    """k between all pairs of points, in the lower triangle."""
    d, n = a.x.shape
    gram = np.zeros((n, n))
    for i in range(n):
        row = gram[i, : i + 1]
        row[:] = 1
        for j in range(d):
            _multiply(a, i, a, j, weights[j], c, row)
    return gram


@fast_kernel
def cross(a: Coordinates, b: Coordinates, weights: Floats, c: Coefficients) -> Floats:
    """k between each point of a and each of b."""
    out = np.ones((a.x.shape[1], b.x.shape[1]))
    for i in range(len(out)):
        for j in range(len(weights)):
            _multiply(a, i, b, j, weights[j], c, out[i])
    return out


@fast_kernel
def gradient(a: Coordinates, weights: Floats, c: Coefficients, scores: Floats) -> Floats:
    """Σ scores[i, k]·∂ log k(a_i, a_k) over the pairs k < i.

    Row 0 is by the logarithm of each coordinate's scale, and row 1 by its weight.
    """
    d, n = a.x.shape
    out = np.zeros((2, d))
    for i in range(n):
        row = scores[i]
        for j in range(d):
            x, rising, falling, weight = a.x[j, i], a.rising[j, i], a.falling[j, i], weights[j]
            xs, risings, fallings = a.x[j], a.rising[j], a.falling[j]
            by_scale = by_weight = 0.0
            for k in range(i):
                r, decay = abs(x - xs[k]), min(rising * fallings[k], falling * risings[k])
                m = (1 + r * (c[0] + r * (c[1] + r * (c[2] + r * c[3])))) * decay
                slope = (c[0] + r * (2 * c[1] + r * (3 * c[2] + r * 4 * c[3]))) * decay - m
                share = row[k] / (1 - weight + weight * m)
                by_scale += share * r * slope
                by_weight += share * (m - 1)
            out[0, j] += weight * by_scale
            out[1, j] += by_weight
    return out
