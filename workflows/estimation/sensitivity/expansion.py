"""The exact indices of a polynomial in independent parameters (Sudret, 2008).

Each term has a share of the variance, and it counts for the parameters that are in the term.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from kernels.arrays import Flags
from workflows.space import Floats, Parameter
from workflows.surrogates.bases import SCORES, level_edges
from workflows.surrogates.features import Features
from workflows.surrogates.polynomial import Expansion


class Terms(NamedTuple):
    shares: Floats  # of the polynomial's variance
    involves: Flags  # (terms, parameters)

    def sobol(self, sets: Flags) -> Floats:
        """The first-order and the total index of each set of parameters, as (2, sets)."""
        inside = self.involves.astype(float) @ sets.T
        wholly = inside == self.involves.sum(1, keepdims=True)
        return np.array([self.shares @ wholly, self.shares @ (inside > 0)])

    def shapley(self) -> Floats:
        """The parameters of a term get equal parts of its share (Owen, 2014)."""
        return (self.shares / self.involves.sum(1)) @ self.involves


def terms_of(fit: Expansion) -> Terms:
    d, rows = fit.features.space.d, tuple(map(tuple, fit.terms.tolist()))
    if not rows:
        return Terms(np.zeros(0), np.zeros((0, d), bool))
    covariances, involves = _structure(fit.features, rows)
    variances = fit.coefficients * (covariances @ fit.coefficients)
    return Terms(variances / variances.sum(), involves)


@lru_cache(maxsize=1)  # Many outputs share their terms.
def _structure(features: Features, rows: tuple[tuple[int, ...], ...]) -> tuple[Floats, Flags]:
    """The covariances of the terms, and the parameters in each.

    Features have mean zero, so only terms in the same parameters covary.
    """
    terms = np.array(rows)
    nodes, weights = np.stack([_quadrature(p) for p in features.space.parameters], axis=1)
    used, places = np.unique(terms, return_inverse=True)
    axes, bases = features.axes[used], np.searchsorted(features.starts, used, "right")
    table = features.table(nodes.T, terms)[used]
    moments = (table * weights[axes]) @ table.T
    moments[axes[:, None] != axes] = 0
    # The features of one basis are known to be orthonormal.
    moments = np.where(bases[:, None] == bases, np.eye(len(used)), moments)
    involves = (features.axes[terms][:, :, None] == np.arange(features.space.d)).any(1)
    return moments[places[:, None], places[None]].prod(2), involves


def _quadrature(parameter: Parameter) -> Floats:
    """A row of probabilities and one of their weights, both as long as `SCORES`."""
    if parameter.levels is None or len(parameter.levels) > len(SCORES):
        weights = np.exp(-(SCORES**2) / 2)
        return np.array([special.ndtr(SCORES), weights / weights.sum()])
    edges = np.pad(np.append(0, level_edges(parameter)), (0, len(SCORES)), constant_values=1)
    edges = edges[: len(SCORES) + 1]  # Beyond the last level, the weights are zero.
    return np.array([(edges[1:] + edges[:-1]) / 2, np.diff(edges)])
