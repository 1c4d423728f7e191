"""One parameter that varies: from a probability to its value, and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Floats = NDArray[np.float64]
EDGE = 2.0**-53  # Probabilities stay this far from 0 and 1, where an inverse CDF can be infinite.
MAX_LEVELS = 100_000


class Tabulated:
    """A distribution on listed numbers, with those methods of SciPy's that `Parameter` calls.

    SciPy's own `rv_discrete(values=...)` needs memory for points times values.
    """

    def __init__(self, values: Sequence[float], weights: Sequence[float] | None = None) -> None:
        self.values, group = np.unique(np.asarray(values, float), return_inverse=True)
        sums = np.cumsum(np.bincount(group, weights))
        self._cumulative = np.append(0, sums / sums[-1])

    def support(self) -> tuple[float, float]:
        return self.values[0], self.values[-1]

    def cdf(self, x: Any) -> Any:
        return self._cumulative[np.searchsorted(self.values, x, side="right")]

    def ppf(self, p: Any) -> Any:
        return self.values[np.searchsorted(self._cumulative[1:], p)]


@dataclass(frozen=True)
class Parameter:
    """A frozen `scipy.stats` distribution or a `Tabulated` one, cut to [low, high].

    With `choices`, it is the distribution of a position among them.
    """

    name: str
    distribution: Any
    low: float = -np.inf
    high: float = np.inf
    choices: tuple[Any, ...] = ()

    @property
    def discrete(self) -> bool:
        return isinstance(self.distribution, Tabulated) or isinstance(
            self.distribution.dist, stats.rv_discrete
        )

    @cached_property
    def levels(self) -> Floats | None:
        """The sorted values of a discrete parameter, unless it has more than MAX_LEVELS."""
        if isinstance(self.distribution, Tabulated):
            return self.distribution.values
        if not self.discrete or self._has_long_tail:
            return None
        low, high = self.quantile(np.array([0.0, 1.0]))
        return low + np.arange(round(high - low) + 1) if high - low < MAX_LEVELS else None

    @property
    def _has_long_tail(self) -> bool:
        """Whether it has too many values to list.

        SciPy cannot be asked: it finds the last quantile of a power law by summing until memory
        runs out.
        """
        low, high = self.support
        return high - low >= MAX_LEVELS and bool(self.cdf(np.float64(low + MAX_LEVELS)) < 1 - EDGE)

    @cached_property
    def whole(self) -> bool:
        """Whether it takes whole numbers only, which the simulation then gets as integers."""
        if not self.discrete:
            return False
        some = (
            self.levels
            if isinstance(self.distribution, Tabulated)
            else self.quantile(np.array([0.5]))
        )
        assert some is not None
        return bool(np.array_equal(some, np.rint(some)) and np.abs(some).max() < 2.0**63)

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self.distribution.support()
        return float(max(low, self.low)), float(min(high, self.high))

    @cached_property
    def _upper_tail(self) -> bool:
        """Whether it is cut in the upper tail, where only the survival function is accurate."""
        return bool(np.isfinite(self.low) and self.distribution.cdf(self.low) > 0.5)

    def _probability(self, x: Any) -> Any:
        return self.distribution.sf(x) if self._upper_tail else self.distribution.cdf(x)

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The CDF at the two cuts, or in the upper tail the survival function."""
        below = np.ceil(self.low) - 1 if self.discrete else self.low
        return float(self._probability(below)), float(self._probability(self.high))

    def quantile(self, u: Floats) -> Floats:
        """The inverse CDF. For choices it gives the position in `choices`."""
        first, last = self.ends
        p = first + np.clip(u, EDGE, 1 - EDGE) * (last - first)
        return np.clip(
            self.distribution.isf(p) if self._upper_tail else self.distribution.ppf(p),
            *self.support,
        )

    def cdf(self, x: Any) -> Floats:
        first, last = self.ends
        return np.clip((self._probability(x) - first) / (last - first), 0, 1)

    def cdf_below(self, x: Floats) -> Floats:
        """The probability of a value less than `x`."""
        if isinstance(self.distribution, Tabulated):
            return self.cdf(np.nextafter(x, -np.inf))
        return self.cdf(x - 1 if self.discrete else x)

    def values(self, numbers: Floats) -> NDArray[Any]:
        """Quantiles as the simulation gets them: floats, integers or choices."""
        if self.choices:
            kinds = {type(choice) for choice in self.choices}
            return np.array(self.choices, object if len(kinds) > 1 else None)[numbers.astype(int)]
        return numbers.astype(np.int64) if self.whole else numbers

    def numbers(self, values: Sequence[Any] | NDArray[Any]) -> Floats:
        """The inverse of `values`. A choice that is listed twice gets its first position."""
        if not self.choices:
            return np.asarray(values, float)
        first = {_identity(choice): k for k, choice in reversed(list(enumerate(self.choices)))}
        plain = values.tolist() if isinstance(values, np.ndarray) else values
        return np.array([first[_identity(value)] for value in plain], float)

    def probabilities(self, values: NDArray[Any], rng: np.random.Generator) -> Floats:
        """Probabilities whose quantiles are `values`.

        Equal discrete values are spread evenly over their step of the CDF.
        """
        x = self.numbers(values)
        shares = _stratified_within_groups(x, rng)
        if len(set(map(_identity, self.choices))) == len(self.choices):
            return self.cdf(x) - (self.cdf(x) - self.cdf_below(x)) * shares
        # A choice that is listed several times owns a step of the CDF for each.
        owners, u = self.numbers(self.choices), np.empty(len(x))
        for owner in np.unique(x):
            positions = np.flatnonzero(owners == owner).astype(float)
            starts, steps = (
                self.cdf_below(positions),
                self.cdf(positions) - self.cdf_below(positions),
            )
            along = shares[x == owner] * steps.sum()
            k = np.searchsorted(np.cumsum(steps), along).clip(max=len(steps) - 1)
            u[x == owner] = starts[k] + np.cumsum(steps)[k] - along
        return u


def _identity(choice: Any) -> tuple[bool, Any]:
    """Python takes True for 1, but as choices they differ."""
    return isinstance(choice, bool), choice


def _stratified_within_groups(x: Floats, rng: np.random.Generator) -> Floats:
    """Uniform numbers, stratified within each group of equal values."""
    _, group, counts = np.unique(x, return_inverse=True, return_counts=True)
    order = np.lexsort((rng.random(len(x)), group))
    rank = np.argsort(order) - (np.cumsum(counts) - counts)[group]
    return (rank + rng.random(len(x))) / counts[group]
