"""Focused runs that stayed short of the limit, but jumped towards it.

They lie in another regime, which may pass the limit where the other inputs are less kind. The fit
to all runs does not show this, as a term of high degree explains any lone far run away. So the
runs are compared with what the hypercube alone foretold.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.fitting.regression import independent
from workflows.estimation.limits.fit import Side
from workflows.space import Floats
from workflows.surrogates.polynomial import fit_polynomial, fit_terms

LEAST_RISE = 0.4  # of the distance from the hypercube's median to the limit
# A bend makes runs rise by all amounts. A jump leaves a gap of this factor among the rises.
GAP = 3.0
ENOUGH_RUNS = 40  # A regime counts as safe once this many runs in it have stayed short.
PARENTS = 3  # New runs start from this many of its runs, the nearest to the limit.
SCATTER = 0.5  # in normal scores


class Regime(NamedTuple):
    """The runs beyond a jump."""

    runs: Floats  # their scores, the highest run's first
    past: int  # how many of them passed the limit

    @property
    def is_open(self) -> bool:
        """Whether it is unknown if it passes the limit. If it does, it is a region like others."""
        return not self.past and 0 < len(self.runs) < ENOUGH_RUNS

    def place(self, count: int, likeliest: Floats, rng: np.random.Generator) -> Floats:
        """Steps from its highest runs, at random and along the `likeliest` point past the limit."""
        parents, others = (
            self.runs[rng.integers(min(len(self.runs), most), size=count)]
            for most in (PARENTS, len(self.runs))
        )
        # What two of its runs have in common points deeper into it than either does.
        z = parents + rng.uniform(0, 0.5, (count, 1)) * (others - parents)
        z *= _norms(parents) / _norms(z)
        uphill = rng.uniform(0, 0.9, (count, 1)) * likeliest
        return rng.uniform(0.75, 1.15, (count, 1)) * z + uphill + SCATTER * rng.normal(size=z.shape)


def beyond_a_jump(side: Side, runs: Floats, past: NDArray[np.bool_], limit: float) -> Regime:
    """`runs` are the scores of all runs. The regime has none if the focused runs show no jump."""
    rows = side.fair + np.flatnonzero(side.training.usable[side.fair :])
    rises = (side.y - _foretold(side))[rows] if len(rows) else np.empty(0)
    rows, rises = rows[np.argsort(-rises, kind="stable")], -np.sort(-rises)
    least = LEAST_RISE * abs(limit - np.median(side.hypercube))
    gaps = np.flatnonzero((rises[:-1] > least) & (rises[:-1] > GAP * rises[1:]))
    rows = rows[: gaps.max(initial=-1) + 1]
    return Regime(runs[rows[np.argsort(-side.y[rows], kind="stable")]], int(past[rows].sum()))


def _foretold(side: Side) -> Floats:
    """The higher of a polynomial and a plane. Either can be far too low out there, but not both."""
    training, features = side.training, side.training.features
    own = training.using(training.usable & (np.arange(len(side.y)) < side.fair))
    fits = [fit_polynomial(own, side.y)]
    for linear in features.quadratics(features.axes, len(own.rows) // 2, products=False)[:1]:
        fits += fit_terms(own, independent(own.table, linear), side.y[:, None])
    return np.max([fit.fitted for fit in fits], axis=0)


def _norms(z: Floats) -> Floats:
    return np.linalg.norm(z, axis=1, keepdims=True).clip(1e-12)
