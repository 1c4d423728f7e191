"""The parameters of a campaign together: from the unit cube to physical values and back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.stats import qmc

from workflows.parameter import EDGE, Floats, Parameter

__all__ = ["Columns", "Floats", "Formula", "Parameter", "Space"]

Columns = dict[str, NDArray[Any]]  # values by parameter, one for each point
_SURVEYED = 2**20  # `Space.survey` gives at most this many coordinates.


@dataclass(frozen=True)
class Formula:
    evaluate: Callable[[Mapping[str, Any]], Floats]  # takes columns and constants by name
    reads: tuple[str, ...] = ()  # the names that it takes
    whole: bool = False  # whether the simulation gets it as an integer

    def values(self, numbers: Floats) -> NDArray[Any]:
        """The formula's results as the simulation gets them: as integers if it is `whole`."""
        if not self.whole:
            return numbers
        if (np.abs(numbers) < 2.0**63).all():
            return numbers.astype(np.int64)
        return np.array([int(x) if np.isfinite(x) else x for x in numbers.tolist()], object)


@dataclass(frozen=True)
class Space:
    parameters: tuple[Parameter, ...]  # those that vary, in axis order
    constants: Mapping[str, Any] = field(default_factory=dict)
    correlations: tuple[tuple[str, str, float], ...] = ()  # Spearman's
    formulas: Mapping[str, Formula] = field(default_factory=dict)  # Each may use earlier ones.
    constraints: tuple[Formula, ...] = ()

    @property
    def d(self) -> int:
        return len(self.parameters)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def constrained(self) -> bool:
        return bool(self.constraints)

    def rank_correlations(self) -> tuple[list[int], Floats]:
        """The correlated axes, and the matrix of their rank correlations."""
        tied = {name for a, b, rho in self.correlations if rho for name in (a, b)}
        names = [name for name in self.names if name in tied]
        matrix = np.eye(len(names))
        for a, b, rho in self.correlations:
            if rho:
                i, j = names.index(a), names.index(b)
                matrix[i, j] = matrix[j, i] = rho
        return [self.names.index(name) for name in names], matrix

    @cached_property
    def copula(self) -> tuple[list[int], Floats]:
        """The correlated axes, and the Cholesky factor that mixes their normal scores."""
        axes, rho = self.rank_correlations()
        pearson = 2 * np.sin(np.pi * rho / 6)  # of normal scores whose rank correlation is rho
        np.fill_diagonal(pearson, 1)
        return axes, np.linalg.cholesky(pearson).astype(float)

    def correlate(self, points: Floats) -> Floats:
        """Apply the Gaussian copula to independent `points`, giving each parameter's CDF value."""
        return self._mix(points, self.copula[1])

    def uncorrelate(self, u: Floats) -> Floats:
        """The points at which the parameters have these CDF values."""
        return self._mix(u, np.linalg.inv(self.copula[1]).astype(float))

    def _mix(self, points: Floats, factor: Floats) -> Floats:
        axes = self.copula[0]
        scores = special.ndtri(np.clip(points[:, axes], EDGE, 1 - EDGE))
        mixed = points.copy()
        # einsum avoids BLAS, whose rounding can depend on how many points come at once.
        mixed[:, axes] = special.ndtr(np.einsum("nj,ij->ni", scores, factor))
        return mixed

    def to_numbers(self, points: Floats) -> Floats:
        """Each parameter's quantile at `points`: its value, or for choices a position."""
        u = self.correlate(points)
        return np.column_stack([p.quantile(u[:, j]) for j, p in enumerate(self.parameters)])

    def columns(self, numbers: Floats) -> Columns:
        """A column of values for each parameter that varies."""
        return {p.name: p.values(numbers[:, j]) for j, p in enumerate(self.parameters)}

    def to_physical(self, points: Floats) -> Columns:
        return self.columns(self.to_numbers(points))

    def to_unit(self, columns: Mapping[str, Any], rng: np.random.Generator) -> Floats:
        """The inverse of `to_physical`. A discrete value gets a random place within its step."""
        u = np.column_stack([p.probabilities(columns[p.name], rng) for p in self.parameters])
        return np.clip(self.uncorrelate(u), 0, 1 - EDGE)

    def with_formulas(self, columns: Columns) -> Columns:
        """The columns of the parameters that vary, followed by those computed from them."""
        shape, columns = len(columns[self.parameters[0].name]), dict(columns)
        for name, formula in self.formulas.items():
            columns[name] = np.broadcast_to(formula.evaluate({**self.constants, **columns}), shape)
        return columns

    def allows(self, columns: Columns) -> NDArray[np.bool_]:
        """Which rows meet all constraints. `columns` includes those of the formulas."""
        allowed = np.ones(len(columns[self.parameters[0].name]), bool)
        for constraint in self.constraints:
            allowed &= constraint.evaluate({**self.constants, **columns}) != 0
        return allowed

    def feasible(self, points: Floats) -> NDArray[np.bool_]:
        """Which points meet all constraints."""
        if not self.constraints:
            return np.ones(len(points), bool)
        return self.allows(self.with_formulas(self.to_physical(points)))

    def survey(self, most: int) -> Floats:
        """Up to `most` Sobol' points, always the same, to examine the space before any run."""
        count = max(2, min(most, _SURVEYED // self.d))
        return qmc.Sobol(self.d, rng=0).random_base2(count.bit_length() - 1)

    @cached_property
    def feasible_share(self) -> float:
        """The probability that a point meets all constraints."""
        return float(self.feasible(self.survey(2**16)).mean()) if self.constraints else 1.0
