"""Test whether a design is a fair sample of the uniform distribution."""

import numpy as np
from scipy import special

from kernels.arrays import Floats

DEGREE = 4  # of the polynomials in each coordinate
PAIRED = 64  # Pairs are tested among this many first coordinates.
LEVEL = 0.01  # the share of random designs that each test finds distorted


def distortion(points: Floats) -> float:
    """The bias, in standard deviations, that the design could give a smooth function's mean.

    Only what exceeds chance counts, so it is 0 for nearly every random design. As in Neyman's
    smooth test, it is the norm of the means of orthonormal polynomials: those of the worst pair
    of coordinates (clusters, diagonals), or those of the distance from the centre (which criteria
    that keep points apart distort).
    """
    n, d = points.shape
    if d < 2:
        return 0.0
    m = min(d, PAIRED)
    pairs, radial = np.zeros((m * DEGREE, m * DEGREE)), np.zeros(2)
    norms = np.sqrt(2 * np.arange(1, DEGREE + 1) + 1)
    for block in np.array_split(points, 1 + n * d // 2**16):
        table = np.polynomial.legendre.legvander(2 * block - 1, DEGREE)[:, :, 1:] * norms
        columns = table[:, :m].reshape(len(block), -1)
        pairs += columns.T @ columns
        # Newton's identities give the sums over all pairs and all triples of coordinates.
        p1, p2, p3 = ((table[:, :, 1] ** k).sum(1) for k in (1, 2, 3))
        radial += (p1**2 - p2).sum() / 2, (p1**3 - 3 * p1 * p2 + 2 * p3).sum() / 6
    by_pair = (pairs**2).reshape(m, DEGREE, m, DEGREE).sum((1, 3))[np.triu_indices(m, 1)] / n
    by_radius = (radial**2 / special.comb(d, [2, 3]).clip(1)).sum() / n
    excess = max(
        by_pair.max() - special.chdtri(DEGREE**2, LEVEL / len(by_pair)),
        by_radius - special.chdtri(2, LEVEL),
    )
    return float(np.sqrt(max(excess, 0) / n))
