"""Orthonormal polynomials of one parameter: in its value, logarithm, normal score or CDF."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import interpolate, special

from kernels.fitting.regression import orthonormal
from workflows.parameter import EDGE, MAX_LEVELS, Floats, Parameter

MAX_DEGREE = 40
MAX_DISCRETE_DEGREE = 12
MAX_VALUE_DEGREE = 6  # for a continuous distribution other than the uniform
MAX_LOGARITHM_DEGREE = 3  # Higher powers of a logarithm run wild near a value of zero.
MAX_CHOICES = 64  # the most probable, which get an indicator each
SCORES = np.linspace(-8.2, 8.2, 2049)  # the normal scores that a float in (0, 1) can have
# The share of a moment that may lie beyond the values that are summed. Only the first moment's
# loss is carried into the interval, so only it may be large.
ALLOWED_LOSS = [1e-3, *[1e-11] * (MAX_VALUE_DEGREE - 1)]


@dataclass(frozen=True, eq=False)
class Basis:
    """The orthonormal polynomials of degree 1, 2... in one variable, a function of the CDF."""

    variable: Callable[[Floats], Floats]
    centres: Floats  # the coefficients of their three-term recurrence
    norms: Floats
    mean_error: float = 0.0  # how far from zero their means may be
    secondary: bool = False  # another way to describe a parameter, for where the first does badly

    def fill(self, u: Floats, out: Floats) -> None:
        x = np.ascontiguousarray(self.variable(u), float)
        orthonormal(x, self.centres, self.norms, out)

    def standardised(self, u: Floats) -> Floats:
        return (self.variable(u) - self.centres[0]) / self.norms[0]

    @property
    def skewness(self) -> float:
        """The variable's skewness, or infinity if it has too few moments or values for one."""
        return (
            (self.centres[1] - self.centres[0]) / self.norms[0] if len(self.norms) > 1 else np.inf
        )


def normal_score(u: Floats) -> Floats:
    return np.clip(special.ndtri(u), SCORES[0], SCORES[-1])


_DEGREES = np.arange(1.0, MAX_DEGREE + 1)
LEGENDRE = Basis(lambda u: u, np.full(MAX_DEGREE, 0.5), _DEGREES / np.sqrt(16 * _DEGREES**2 - 4))
HERMITE = Basis(normal_score, np.zeros(MAX_VALUE_DEGREE), np.sqrt(_DEGREES[:MAX_VALUE_DEGREE]))
_FEW = _DEGREES[:MAX_LOGARITHM_DEGREE]
# Minus the logarithm of a uniform variable is exponential, so its polynomials are Laguerre's.
LOWER_END = Basis(lambda u: -np.log(np.maximum(u, EDGE)), 2 * _FEW - 1, _FEW, secondary=True)
UPPER_END = replace(LOWER_END, variable=lambda u: -np.log(np.maximum(1 - u, EDGE)))


@lru_cache(maxsize=1024)
def bases_of(parameter: Parameter) -> list[Basis]:
    """Powers of the value come first. Those of the CDF suit outputs that level off."""
    if parameter.levels is not None:
        found = _of_levels(parameter, parameter.levels)
    elif parameter.discrete and not np.isfinite(parameter.support).all():
        found = [*_of_long_tail(parameter), LEGENDRE]
    elif parameter.distribution.dist.name == "uniform":
        found = [LEGENDRE]
    elif parameter.distribution.dist.name == "norm" and parameter.ends == (0, 1):
        found = [HERMITE, LEGENDRE]
    else:
        unbounded = parameter.ends == (0, 1) and not np.isfinite(parameter.support).all()
        found = [*_of_value(parameter), *([HERMITE] if unbounded else []), LEGENDRE]
    return [replace(b, secondary=k > 0 and not parameter.choices) for k, b in enumerate(found)]


@lru_cache(maxsize=1024)
def logarithmic_bases(parameter: Parameter) -> list[Basis]:
    """Powers of the logarithm of a positive value, or else the usual bases.

    The logarithm of the probability up to an end of the range follows a root or a pole there.
    """
    if parameter.discrete:
        levels = parameter.levels
        if levels is None or parameter.choices or levels[0] <= 0:
            return bases_of(parameter)
        degree = min(len(levels) - 1, MAX_LOGARITHM_DEGREE)
        return _of_steps(level_edges(parameter), np.log(levels), degree)
    low, high = parameter.support
    ends = [LOWER_END] if np.isfinite(low) and low != 0 else []  # At 0 the value's own serves.
    ends += [UPPER_END] if np.isfinite(high) else []
    return [*(_of_value(parameter, np.log, MAX_LOGARITHM_DEGREE) or bases_of(parameter)), *ends]


@lru_cache(maxsize=1024)
def level_edges(parameter: Parameter) -> Floats:
    """The CDF between each level of a discrete parameter and the next."""
    assert parameter.levels is not None
    return parameter.cdf(parameter.levels[:-1])


@lru_cache(maxsize=1024)
def has_mean(parameter: Parameter) -> bool:
    """False for a distribution such as Cauchy's, unless it is cut off on both sides."""
    if np.isfinite(parameter.support).all():
        return True
    if parameter.discrete:
        return bool(np.isfinite(parameter.distribution.mean()))
    # The mean exists only if a tail's quantiles grow more slowly than its probability shrinks.
    tails = np.array([1e-6, 1e-9, 1 - 1e-6, 1 - 1e-9])
    near, far = (
        np.abs(parameter.quantile(tails) - parameter.quantile(np.array([0.5]))).reshape(2, 2).T
    )
    return bool((far < 900 * near).all())


def _of_value(
    parameter: Parameter,
    function: Callable[[Floats], Floats] = np.asarray,
    most: int = MAX_VALUE_DEGREE,
) -> list[Basis]:
    """Up to `most` powers of a function of a continuous value, as far as its moments exist.

    A spline stands for the inverse CDF, which SciPy can be slow to find. The trapezoidal rule on
    its knots integrates it against the normal density almost to rounding.
    """
    with np.errstate(all="ignore"):
        x = function(parameter.quantile(special.ndtr(SCORES)))
        x = (x - x[len(x) // 2]) / (x[len(x) * 5 // 8] - x[len(x) * 3 // 8])
        weights = np.exp(-(SCORES**2) / 2)
        moments = weights * np.abs(x) ** np.arange(1, MAX_VALUE_DEGREE + 1)[:, None]
        lost = 100 * moments[:, [0, -1]].sum(1) / moments.sum(1)  # beyond the last knots
        degree = min(np.cumprod(lost < ALLOWED_LOSS).sum(), most)
    if not degree or not np.isfinite(x).all():
        return []
    spline = interpolate.CubicSpline(SCORES, x)
    basis = _orthonormalise(lambda u: spline(normal_score(u)), x, weights, degree)[0]
    coarse = np.empty((len(basis.norms), len(x[::2])))
    orthonormal(x[::2].copy(), basis.centres, basis.norms, coarse)
    drift = np.abs(coarse @ weights[::2]).max() / weights[::2].sum()
    tail = lost[0] * np.average(np.abs(x), weights=weights) / basis.norms[0]
    return [replace(basis, mean_error=float(drift + tail))]


def _of_levels(parameter: Parameter, levels: Floats) -> list[Basis]:
    """An indicator for each choice; for numbers, powers of the value."""
    edges = level_edges(parameter)
    if parameter.choices and len(levels) > 2:
        common = np.argsort(-np.diff(edges, prepend=0, append=1), kind="stable")[:MAX_CHOICES]
        return [b for k in common for b in _of_steps(edges, 1.0 * (levels == levels[k]), 1)]
    x = levels / 2 - levels[0] / 2  # Halved, so that the difference cannot overflow.
    typical = x[np.searchsorted(edges, 0.99)] or x[-1] or 1.0
    powers = _of_steps(edges, x / typical, min(len(levels) - 1, MAX_DISCRETE_DEGREE))
    if len(levels) <= MAX_DISCRETE_DEGREE + 1:
        return powers
    return [*powers, *_of_steps(edges, np.append(0, edges) + np.append(edges, 1), MAX_DEGREE // 2)]


def _of_long_tail(parameter: Parameter) -> list[Basis]:
    """Powers of a whole number with a power-law tail, summed over its first levels."""
    x = np.arange(float(MAX_LEVELS))
    weights = parameter.distribution.pmf(parameter.support[0] + x) / abs(np.diff(parameter.ends)[0])
    with np.errstate(all="ignore"):
        moments = weights * x ** np.arange(1, MAX_VALUE_DEGREE + 1)[:, None]
        # A moment that converges fast enough to be used has less beyond the end than in this part.
        lost = moments[:, MAX_LEVELS // 4 :].sum(1) / moments.sum(1)
    edges, degree = np.cumsum(weights)[:-1], np.cumprod(lost < ALLOWED_LOSS).sum()
    found = _orthonormalise(lambda u: x[np.searchsorted(edges, u)], x, weights, degree)
    return [replace(b, mean_error=float(lost[0] * b.centres[0] / b.norms[0])) for b in found]


def _of_steps(edges: Floats, x: Floats, degree: int) -> list[Basis]:
    """The basis of a variable that steps through the values `x` as the CDF passes `edges`."""
    weights = np.diff(edges, prepend=0, append=1).clip(0)
    return _orthonormalise(lambda u: x[np.searchsorted(edges, u)], x, weights, degree)


def _orthonormalise(
    variable: Callable[[Floats], Floats], x: Floats, weights: Floats, degree: int
) -> list[Basis]:
    """The Stieltjes procedure, for a variable that takes the values `x` with these weights."""
    weights = weights / weights.sum()
    centres: list[float] = []
    norms: list[float] = []
    before, last = np.zeros_like(x), np.ones_like(x)
    for _ in range(degree):
        centre = weights @ (x * last**2)
        following = (x - centre) * last - (norms[-1] * before if norms else 0)
        norm = np.sqrt(weights @ following**2)
        # Either the variable has no more values than this, or rounding has begun to move the mean.
        if not norm > 1e-6 or abs(weights @ following) > 1e-12 * norm:
            break
        centres.append(centre)
        norms.append(norm)
        before, last = last, following / norm
    return [Basis(variable, np.array(centres), np.array(norms))] if norms else []
