"""Functions of one parameter whose mean is zero: what a control variate is built from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy import interpolate, special

from kernels.regression import orthonormal
from kernels.strata import Integers
from workflows.space import Floats, Parameter, Space

MAX_DEGREE = 40
MAX_CHOICES = 64
MAX_LEVELS = 100_000
SCORES = np.linspace(-8.2, 8.2, 2049)  # the normal scores that a float in (0, 1) can have


@dataclass(frozen=True)
class Family:
    """The orthonormal polynomials of degree 1, 2... in one variable, a function of the CDF."""

    variable: Callable[[Floats], Floats]
    centres: Floats  # the coefficients of their recurrence
    norms: Floats
    error: float = 0.0  # how far from zero their means may be
    secondary: bool = False  # a second way to describe a parameter, for where the first does badly

    def fill(self, u: Floats, out: Floats) -> None:
        x = np.ascontiguousarray(self.variable(u), float)
        orthonormal(x, self.centres, self.norms, out)


class Features:
    """The features of a space, numbered from 1; feature 0 is the constant."""

    def __init__(self, space: Space) -> None:
        self.space = space
        limit = max(2, 1000 // space.d)
        self.families = [(j, f) for j, p in enumerate(space.parameters) for f in _families(p)]
        counts = [min(limit, len(family.norms)) for _, family in self.families]
        self.starts = 1 + np.cumsum([0, *counts])
        self.axes: Integers = np.repeat([-1] + [j for j, _ in self.families], [1, *counts])
        self.degrees: Integers = np.concatenate([[0], *(np.arange(1, c + 1) for c in counts)])
        self.secondary = np.repeat([False] + [f.secondary for _, f in self.families], [1, *counts])
        self.mean_errors = np.repeat([1.0] + [f.error for _, f in self.families], [1, *counts])

    def table(self, points: Floats, terms: Integers | None = None) -> Floats:
        """Each feature at each point; with `terms`, only the rows that they need are filled."""
        u = self.space.correlate(points) if self.space.correlations else points
        table = np.empty((len(self.axes), len(points)))
        table[0] = 1
        ends = self.starts[1:]
        if terms is not None:
            used = terms[terms > 0]
            ends = self.starts[:-1].copy()
            np.maximum.at(ends, np.searchsorted(self.starts, used, "right") - 1, used + 1)
        for (axis, family), start, end in zip(self.families, self.starts, ends, strict=False):
            if end > start:
                family.fill(u[:, axis], table[start:end])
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


def _score(u: Floats) -> Floats:
    return np.clip(special.ndtri(u), SCORES[0], SCORES[-1])


_DEGREES = np.arange(1.0, MAX_DEGREE + 1)
LEGENDRE = Family(lambda u: u, np.full(MAX_DEGREE, 0.5), _DEGREES / np.sqrt(16 * _DEGREES**2 - 4))
HERMITE = Family(_score, np.zeros(6), np.sqrt(_DEGREES[:6]))


@lru_cache(maxsize=1024)
def _families(parameter: Parameter) -> list[Family]:
    found = _candidates(parameter)
    return [replace(f, secondary=k > 0 and not parameter.choices) for k, f in enumerate(found)]


def _candidates(parameter: Parameter) -> list[Family]:
    """Powers of the value come first. Those of its CDF suit outputs that level off."""
    if parameter.discrete:
        low, high = parameter.quantile(np.array([0.0, 1.0]))
        if high - low < MAX_LEVELS:
            return _discrete_families(parameter, low + np.arange(round(high - low) + 1))
    name, uncut = parameter.law.dist.name, parameter.ends == (0, 1)
    if name == "uniform":
        return [LEGENDRE]
    if name == "norm" and uncut:
        return [HERMITE, LEGENDRE]
    skewed = uncut and not np.isfinite(parameter.support).all()
    return [*_value_family(parameter), *([HERMITE] if skewed else []), LEGENDRE]


def _value_family(parameter: Parameter) -> list[Family]:
    """Powers of a continuous value, as far as its moments exist.

    A spline stands for the inverse CDF, which SciPy can be slow to find. The trapezoidal rule on
    its knots integrates it against the normal density almost to rounding.
    """
    with np.errstate(all="ignore"):
        x = parameter.quantile(special.ndtr(SCORES))
        x = (x - x[len(x) // 2]) / (x[len(x) * 5 // 8] - x[len(x) * 3 // 8])
        weights = np.exp(-(SCORES**2) / 2)
        moments = weights * np.abs(x) ** np.arange(1, 7)[:, None]
        lost = 100 * moments[:, [0, -1]].sum(1) / moments.sum(1)  # beyond the last knots
        # Only the value's own loss is carried into the interval, so only it may be larger.
        degree = np.cumprod(lost < [1e-3, *[1e-11] * 5]).sum()
    if not degree or not np.isfinite(x).all():
        return []
    spline = interpolate.CubicSpline(SCORES, x)
    family = _orthonormalise(lambda u: spline(_score(u)), x, weights, degree)[0]
    coarse = np.empty((len(family.norms), len(x[::2])))
    orthonormal(x[::2].copy(), family.centres, family.norms, coarse)
    drift = np.abs(coarse @ weights[::2]).max() / weights[::2].sum()
    tail = lost[0] * np.average(np.abs(x), weights=weights) / family.norms[0]
    return [replace(family, error=float(drift + tail))]


def _discrete_families(parameter: Parameter, values: Floats) -> list[Family]:
    """An indicator for each choice; for numbers, powers of the value."""
    edges = parameter.cdf(values[:-1])
    weights = np.diff(edges, prepend=0, append=1)

    def family(x: Floats, degree: int) -> list[Family]:
        return _orthonormalise(lambda u: x[np.searchsorted(edges, u)], x, weights, degree)

    if parameter.choices and len(values) > 2:
        common = np.argsort(-weights, kind="stable")[:MAX_CHOICES]
        return [f for level in common for f in family(1.0 * (values == values[level]), 1)]
    powers = family(values - values[0], min(len(values) - 1, 12))
    return powers if len(values) <= 13 else [*powers, LEGENDRE]


def _orthonormalise(
    variable: Callable[[Floats], Floats], x: Floats, weights: Floats, degree: int
) -> list[Family]:
    """The Stieltjes procedure, for a variable that takes the values `x` with these weights."""
    weights = weights / weights.sum()
    centres: list[float] = []
    norms: list[float] = []
    before, last = np.zeros_like(x), np.ones_like(x)
    for _ in range(degree):
        centre = weights @ (x * last**2)
        following = (x - centre) * last - (norms[-1] * before if norms else 0)
        norm = np.sqrt(weights @ following**2)
        if not norm > 1e-6:  # the variable has no more values than this
            break
        centres.append(centre)
        norms.append(norm)
        before, last = last, following / norm
    return [Family(variable, np.array(centres), np.array(norms))] if norms else []
