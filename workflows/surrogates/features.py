"""What surrogates are built from: functions of one parameter whose mean is zero."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy import special

from kernels.arrays import Integers
from kernels.fitting.matern import LARGEST
from workflows.parameter import Floats, Parameter
from workflows.space import Space
from workflows.surrogates.bases import Basis, bases_of, level_edges

MAX_FEATURES = 1000  # about; in many dimensions this limits the degrees
MAX_SKEWNESS = 2.1  # Distances in a more skewed value would be ruled by its few largest runs.
CHOICE_SPACING = 30.0  # A kernel sees no likeness between values this far apart.
QUADRATURE_NODES = 512, 4096  # the least and the most


class Features:
    """The features of a space, numbered from 1; feature 0 is the constant."""

    def __init__(self, space: Space, bases: Callable[[Parameter], list[Basis]] = bases_of) -> None:
        self.space = space
        self.unordered = np.array([len(p.choices) > 2 for p in space.parameters])
        limit = max(2, MAX_FEATURES // space.d)
        self.bases = [(j, f) for j, p in enumerate(space.parameters) for f in bases(p)]
        counts = [min(limit, len(basis.norms)) for _, basis in self.bases]
        self.starts = 1 + np.cumsum([0, *counts])
        self.axes: Integers = np.repeat([-1] + [j for j, _ in self.bases], [1, *counts])
        self.degrees: Integers = np.concatenate([[0], *(np.arange(1, c + 1) for c in counts)])
        self.secondary = np.repeat([False] + [f.secondary for _, f in self.bases], [1, *counts])
        self.mean_errors = np.repeat([1.0] + [f.mean_error for _, f in self.bases], [1, *counts])

    def table(self, points: Floats, terms: Integers | None = None) -> Floats:
        """Each feature at each point; with `terms`, only the rows that they need are filled."""
        u = self._probabilities(points)
        table = np.empty((len(self.axes), len(points)))
        table[0] = 1
        ends = self.starts[1:]
        if terms is not None:
            used = terms[terms > 0]
            ends = self.starts[:-1].copy()
            np.maximum.at(ends, np.searchsorted(self.starts, used, "right") - 1, used + 1)
        for (axis, basis), start, end in zip(self.bases, self.starts, ends, strict=False):
            if end > start:
                basis.fill(u[:, axis], table[start:end])
        return table

    def quadratics(self, axes: Integers, most: int, *, products: bool) -> list[Integers]:
        """Sets of at most `most` terms in these parameters: linear, with squares, with products."""
        plain = ~self.secondary & np.isin(self.axes, axes)
        linear, squares = (np.flatnonzero(plain & (self.degrees == k)) for k in (1, 2))
        terms = [(np.intp(0), f) for f in (*linear, *squares)]
        ends = {len(linear), len(terms)}
        if products and len(terms) <= most:
            terms += [(a, b) for a, b in combinations(linear, 2) if self.axes[a] != self.axes[b]]
        return [np.array(terms[:end]) for end in sorted({*ends, len(terms)}) if 0 < end <= most]

    def correlated_products(self, terms: Integers) -> Integers:
        """The products of correlated parameters alone: the only terms whose mean is not zero."""
        tied = np.isin(self.axes[terms], self.space.copula[0]).sum(1)
        return np.flatnonzero((tied > 1) & (tied == np.count_nonzero(terms, axis=1)))

    def coordinates(self, points: Floats, axes: Integers | None = None) -> Floats:
        """A row for each of `axes`, or of all: a number of unit variance to measure distance in."""
        u = self._probabilities(points)
        chosen = range(self.space.d) if axes is None else axes
        return np.array([_coordinate(self.space.parameters[j], u[:, j]) for j in chosen])

    def quadrature(self, axis: int, count: int) -> tuple[Floats, Floats]:
        """About `count` nodes in one coordinate, with the weights of a fine and a coarse rule."""
        parameter = self.space.parameters[axis]
        if parameter.levels is not None and len(parameter.levels) <= QUADRATURE_NODES[1]:
            edges = np.concatenate([[0], level_edges(parameter), [1]])
            u, weights = (edges[1:] + edges[:-1]) / 2, np.diff(edges)[:, None].repeat(2, axis=1)
        else:  # the trapezoidal rule in the normal score
            scores = np.linspace(-6.5, 6.5, int(np.clip(count, *QUADRATURE_NODES)))
            u, weights = special.ndtr(scores), np.exp(-(scores**2) / 2)[:, None].repeat(2, axis=1)
            weights[1::2, 1] = 0
        return _coordinate(parameter, u), weights / weights.sum(0)

    def _probabilities(self, points: Floats) -> Floats:
        return self.space.correlate(points) if self.space.correlations else points


def _coordinate(parameter: Parameter, u: Floats) -> Floats:
    """The standardised value or, if that is very skewed, its normal score or CDF."""
    if (count := len(parameter.choices)) > 2:
        level = np.searchsorted(level_edges(parameter), u)
        return (level - count / 2) * min(CHOICE_SPACING, 2 * LARGEST / count)
    if not (bases := bases_of(parameter)):  # It has one value only.
        return np.zeros(len(u))
    return next((b for b in bases if abs(b.skewness) <= MAX_SKEWNESS), bases[-1]).standardised(u)
