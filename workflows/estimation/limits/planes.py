"""Planes in the parameters' values, which stand for the ways to fail that the search looks for.

A model is simpler in its inputs' values than in their normal scores. The two differ most for
bounded inputs: a rare region beyond a plane is then a corner, which only a run that goes far out
in all of its inputs can meet.
"""

import numpy as np
from scipy import special

from workflows.space import Floats, Space

SCORES = np.linspace(-6, 6, 241)
# This much of its score is added to each value, so that a run further out always counts for more.
SLOPE = 1e-5
PULLS = np.sinh(np.linspace(-20, 20, 321)) / 100  # on a value, from none to enough to reach an end
BISECTIONS = 14


class Planes:
    """A plane is given by its normal w. Its height at the scores z is w · (the values at z)."""

    def __init__(self, space: Space) -> None:
        self._values = [_standard_values(space, j) for j in range(space.d)]
        # For each pull a, the score z that maximises a · value(z) − z²/2.
        self._pulled = [
            SCORES[(PULLS[:, None] * values - SCORES**2 / 2).argmax(1)] for values in self._values
        ]

    def values(self, z: Floats) -> Floats:
        """The standardised values at these scores."""
        columns = [np.interp(z[:, j], SCORES, values) for j, values in enumerate(self._values)]
        return np.column_stack(columns)

    def highest(self, normals: Floats, radius: float) -> Floats:
        """For each normal, the scores at this distance from the origin that are highest along it.

        By Lagrange's rule, each input is then pulled by one common multiple of its weight.
        """
        low, high = np.full((2, len(normals), 1), [[[-4.0]], [[16.0]]])  # logarithms of it
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            inside = np.linalg.norm(self._scores(normals * np.exp(middle)), axis=1) < radius
            low = np.where(inside[:, None], middle, low)
            high = np.where(inside[:, None], high, middle)
        z = self._scores(normals * np.exp(high))
        return z * radius / np.linalg.norm(z, axis=1, keepdims=True).clip(radius)

    def heights(self, normals: Floats, radius: float) -> Floats:
        """How high along each normal a point at this distance from the origin can be."""
        return (normals * self.values(self.highest(normals, radius))).sum(1)

    def _scores(self, pulls: Floats) -> Floats:
        return np.column_stack(
            [np.interp(pulls[:, j], PULLS, pulled) for j, pulled in enumerate(self._pulled)]
        )


def _standard_values(space: Space, axis: int) -> Floats:
    """One parameter's values at `SCORES`, with a median of 0 and a spread of about 1.

    Choices have no order, and correlated parameters share their scores, so those keep the scores.
    """
    parameter = space.parameters[axis]
    if len(parameter.choices) > 2 or axis in space.copula[0]:
        return SCORES
    x = parameter.quantile(special.ndtr(SCORES)).astype(float)
    x = np.nan_to_num(x - x[len(x) // 2])
    spread = np.ptp(x[np.abs(SCORES) <= 1.2]) / 2.4 or np.ptp(x) or 1.0
    return x / spread + SLOPE * SCORES
