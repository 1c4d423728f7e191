"""The parameters of a campaign: from the unit cube to physical values and back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

Floats = NDArray[np.float64]
_EDGE = 2.0**-53  # an inverse CDF is infinite at 0 and 1


@dataclass(frozen=True)
class Parameter:
    """One axis: a frozen `scipy.stats` law, cut to [low, high]. With `choices` it picks one."""

    name: str
    law: Any
    low: float = -np.inf
    high: float = np.inf
    choices: tuple[Any, ...] = ()

    @property
    def discrete(self) -> bool:
        return isinstance(self.law.dist, stats.rv_discrete)

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self.law.support()
        return float(max(low, self.low)), float(min(high, self.high))

    @cached_property
    def _upper_tail(self) -> bool:
        """A cut far in the upper tail is resolved by the survival function only."""
        return bool(np.isfinite(self.low) and self.law.cdf(self.low) > 0.5)

    def _probability(self, x: Any) -> Any:
        return self.law.sf(x) if self._upper_tail else self.law.cdf(x)

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The law's probability at the two cuts."""
        below = np.ceil(self.low) - 1 if self.discrete else self.low
        return float(self._probability(below)), float(self._probability(self.high))

    def quantile(self, u: Floats) -> Floats:
        """The inverse CDF. For choices it gives the position in `choices`."""
        first, last = self.ends
        p = first + np.clip(u, _EDGE, 1 - _EDGE) * (last - first)
        return np.clip(self.law.isf(p) if self._upper_tail else self.law.ppf(p), *self.support)

    def cdf(self, x: Floats) -> Floats:
        first, last = self.ends
        return np.clip((self._probability(x) - first) / (last - first), 0, 1)

    def values(self, numbers: Floats) -> NDArray[Any]:
        """Quantiles as the simulation gets them: floats, integers or choices."""
        if self.choices:
            kinds = {type(choice) for choice in self.choices}
            return np.array(self.choices, object if len(kinds) > 1 else None)[numbers.astype(int)]
        whole = self.discrete and np.array_equal(numbers, np.rint(numbers))
        return numbers.astype(np.int64) if whole else numbers

    def numbers(self, values: Sequence[Any] | NDArray[Any]) -> Floats:
        """The inverse of `values`."""
        if self.choices:
            return np.array([self.choices.index(value) for value in values], float)
        return np.asarray(values, float)


@dataclass(frozen=True)
class Space:
    """The parameters that vary, in axis order, with their rank correlations, and the constants."""

    parameters: tuple[Parameter, ...]
    constants: Mapping[str, Any] = field(default_factory=dict)
    correlations: tuple[tuple[str, str, float], ...] = ()

    @property
    def d(self) -> int:
        return len(self.parameters)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def copula(self) -> tuple[list[int], Floats]:
        """The correlated axes, and the Cholesky factor that mixes their normal scores."""
        tied = {name for a, b, rho in self.correlations if rho for name in (a, b)}
        names = [name for name in self.names if name in tied]
        matrix = np.eye(len(names))
        for a, b, rho in self.correlations:
            if rho:  # Spearman's rho to Pearson's r of the normal scores
                i, j = names.index(a), names.index(b)
                matrix[i, j] = matrix[j, i] = 2 * np.sin(np.pi * rho / 6)
        return [self.names.index(name) for name in names], np.linalg.cholesky(matrix).astype(float)

    def correlate(self, points: Floats) -> Floats:
        """Each parameter's CDF value at `points`."""
        return self._mix(points, self.copula[1])

    def _mix(self, points: Floats, factor: Floats) -> Floats:
        axes = self.copula[0]
        scores = special.ndtri(np.clip(points[:, axes], _EDGE, 1 - _EDGE))
        mixed = points.copy()
        # Not BLAS, whose rounding can depend on how many points come at once.
        mixed[:, axes] = special.ndtr(np.einsum("nj,ij->ni", scores, factor))
        return mixed

    def to_numbers(self, points: Floats) -> Floats:
        """Each parameter's quantile at `points`: its value, or for choices a position."""
        u = self.correlate(points)
        return np.column_stack([p.quantile(u[:, j]) for j, p in enumerate(self.parameters)])

    def columns(self, numbers: Floats) -> dict[str, NDArray[Any]]:
        """A column of values for each parameter that varies."""
        return {p.name: p.values(numbers[:, j]) for j, p in enumerate(self.parameters)}

    def to_physical(self, points: Floats) -> dict[str, NDArray[Any]]:
        return self.columns(self.to_numbers(points))

    def example(self) -> dict[str, Any]:
        """The values at a typical point, but not the centre, where symmetric models divide by 0."""
        point = np.random.default_rng(0).uniform(0.3, 0.7, (1, self.d))
        return {
            **{name: x.item(0) for name, x in self.to_physical(point).items()},
            **self.constants,
        }

    def to_unit(self, columns: Mapping[str, Any], rng: np.random.Generator) -> Floats:
        """Points that give these values. Equal discrete values spread over their CDF step."""
        u = []
        for parameter in self.parameters:
            x = parameter.numbers(columns[parameter.name])
            top = parameter.cdf(x)
            step = top - parameter.cdf(x - 1) if parameter.discrete else 0.0
            u.append(top - step * _spread(x, rng))
        points = self._mix(np.column_stack(u), np.linalg.inv(self.copula[1]).astype(float))
        return np.clip(points, 0, 1 - _EDGE)


def _spread(x: Floats, rng: np.random.Generator) -> Floats:
    """Uniform numbers, stratified within each group of equal values."""
    _, group, counts = np.unique(x, return_inverse=True, return_counts=True)
    order = np.lexsort((rng.random(len(x)), group))
    rank = np.argsort(order) - (np.cumsum(counts) - counts)[group]
    return (rank + rng.random(len(x))) / counts[group]
