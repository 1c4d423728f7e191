"""A fit's values at weighted nodes, which stand for its distribution far into the upper tail."""

from functools import cached_property

import numpy as np
from scipy import special

from kernels.fitting.rare_events import SEQUENCES, adapted_mixture, climb
from workflows.estimation.limits.fit import LimitFit
from workflows.estimation.limits.scores import Scores
from workflows.space import Floats, Space
from workflows.surrogates.region import MAX_COORDINATES

LEAST_PROBABILITY = 1e-9  # Anything rarer is not resolved.
PARTICLES = 600
PILOT_NODES, FIRST_NODES, MAX_NODES = 2**8, 2**10, 2**15  # in each sequence
ERROR_NODES = 2**12  # in all, at which the fit's local error is worked out
MAX_ERRORS = 3.0  # A node that is further from the limit, in local errors, is left to the search.


class Nodes:
    """The nodes gather where the fit passes `level`, or else at the tail probability `least`."""

    def __init__(
        self, space: Space, fit: LimitFit, level: float, least: float, hints: Floats
    ) -> None:
        self.space, self.fit, self.scores = space, fit, Scores(space)
        rng = np.random.default_rng(0)
        found = climb(self.at, space.d, level, least * space.feasible_share, PARTICLES, rng)
        self._mixture = adapted_mixture(self.at, found, hints, PILOT_NODES, rng)
        self.z = np.empty((SEQUENCES, 0, space.d))
        self.weights, self.values = np.empty((2, SEQUENCES, 0))
        self._add(FIRST_NODES)

    def at(self, z: Floats) -> Floats:
        """The fit at these scores, and −inf where they break a constraint."""
        if not len(z):
            return np.empty(0)
        points = self.scores.points(z)
        values = np.nan_to_num(self.fit.blend(points))
        return np.where(self.space.feasible(points), values, -np.inf)

    def _add(self, end: int) -> None:
        z, ratios = self._mixture.nodes(self.z.shape[1], end)
        values = self.at(z.reshape(-1, self.space.d)).reshape(ratios.shape)
        self.weights = np.hstack([self.weights, ratios * np.isfinite(values)])
        self.z, self.values = np.hstack([self.z, z]), np.hstack([self.values, values])
        order = np.argsort(self.values, axis=None)
        self._sorted = self.values.ravel()[order]
        self._tail = np.append(np.cumsum(self.shares.ravel()[order][::-1])[::-1], 0)

    def double(self) -> bool:
        """Double the nodes. Return False if there are as many as there may be."""
        count = 2 * self.z.shape[1]
        if more := count <= min(MAX_NODES, MAX_COORDINATES // self.space.d):
            self._add(count)
        return more

    @property
    def shares(self) -> Floats:
        """The probability that each node stands for."""
        return self.weights / (self.weights.size * self.space.feasible_share)

    def above(self, g: Floats | float, *, inclusive: bool = False) -> Floats:
        """The probability of a higher value."""
        return self._tail[np.searchsorted(self._sorted, g, "left" if inclusive else "right")]

    def passed_with(self, probability: Floats | float) -> Floats:
        """The value that is passed with this probability."""
        k = np.searchsorted(-self._tail, -np.asarray(probability)) - 1
        return self._sorted[k.clip(np.isneginf(self._sorted).sum(), len(self._sorted) - 1)]

    def standard_error(self, g: float) -> float:
        """The standard error of `above(g)`."""
        return float(self.shares.sum(1, where=self.values > g).std(ddof=1) * np.sqrt(SEQUENCES))

    @cached_property
    def _probed(self) -> tuple[Floats, Floats, Floats, Floats]:
        some = np.s_[: ERROR_NODES // FIRST_NODES, :FIRST_NODES]
        z, within = self.z[some].reshape(-1, self.space.d), self.weights[some].ravel() > 0
        shares = self.weights[some].ravel() / (ERROR_NODES * self.space.feasible_share)
        errors = self.fit.errors(self.scores.points(z[within]))
        return z[within], shares[within], self.values[some].ravel()[within], errors

    def unsure(self, g: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Some nodes, their shares and values, and their chances to be on the wrong side of g."""
        z, shares, values, errors = self._probed
        chances = special.ndtr(-np.abs(values - g).clip(1e-9) / errors.clip(1e-300))
        return z, shares, values, (chances - special.ndtr(-MAX_ERRORS)).clip(0)
