"""The region that estimates are over, and means of cheap functions over it by cubature."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from kernels.fitting.tails import tail
from workflows.space import Floats, Space

SCRAMBLES = 8  # The spread of this many independent Sobol' sequences gives the error.
# Each sequence has from FIRST_NODES to MAX_NODES nodes, and at most MAX_COORDINATES / d.
FIRST_NODES, MAX_NODES, MAX_COORDINATES = 512, 2**15, 2**19
# The error is this many standard errors: more than usual, as the same nodes serve every campaign.
STANDARD_ERRORS = 3.5
TAIL_NODES = 32


class Region:
    """The unit cube, or the part of it that meets the constraints."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.whole = not space.constrained
        self._feasible: dict[int, NDArray[np.bool_]] = {}

    def contains(self, points: Floats) -> NDArray[np.bool_]:
        return np.ones(len(points), bool) if self.whole else self.space.feasible(points)

    def batch(self, start: int) -> tuple[Floats, NDArray[np.bool_]]:
        """The nodes that double each sequence from `start`, and which of them lie within."""
        nodes = _nodes(self.space.d, start)
        if start not in self._feasible:
            self._feasible[start] = self.contains(nodes)
        return nodes, self._feasible[start].reshape(SCRAMBLES, -1)

    def tabulate(
        self, function: Callable[[Floats], Floats], count: int
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """`function` at about `count` nodes of each sequence, a row each, and which lie within."""
        batches = self._batches(count)
        values = [function(nodes).reshape(SCRAMBLES, -1) for nodes, _ in batches]
        return np.hstack(values), np.hstack([within for _, within in batches])

    def nodes(self, count: int) -> Floats:
        """The nodes that `tabulate` uses, as (sequences, nodes, d)."""
        shape = SCRAMBLES, -1, self.space.d
        return np.hstack([nodes.reshape(shape) for nodes, _ in self._batches(count)])

    def sequences(self, count: int) -> list[list[Floats]]:
        """For each sequence, those of its first `count` nodes that lie within, in parts."""
        batches = [(np.split(nodes, SCRAMBLES), within) for nodes, within in self._batches(count)]
        return [
            [x[k][within[k]] for x, within in batches if within[k].any()] for k in range(SCRAMBLES)
        ]

    def _batches(self, count: int) -> list[tuple[Floats, NDArray[np.bool_]]]:
        count = max(FIRST_NODES, min(count, MAX_NODES, MAX_COORDINATES // self.space.d))
        doublings = range((count // FIRST_NODES).bit_length() - 1)
        return [self.batch(start) for start in (0, *(FIRST_NODES << k for k in doublings))]

    def mean(
        self,
        function: Callable[[Floats], Floats],
        accuracy: float,
        most: int = MAX_NODES,
        step: float = 0.0,
    ) -> tuple[float, float]:
        """A mean and a bound on its error. The nodes double until `accuracy` or `most` is met.

        `step` is the size of any discontinuity in `function`.
        """
        most = min(most, MAX_NODES, MAX_COORDINATES // self.space.d)
        values, within = np.empty((SCRAMBLES, 0)), np.empty((SCRAMBLES, 0), bool)
        while True:
            nodes, inside = self.batch(values.shape[1])
            values = np.hstack([values, function(nodes).reshape(SCRAMBLES, -1)])
            within = np.hstack([within, inside])
            error = spread(values.sum(1, where=within) / within.sum(1))
            # The sequences can agree by chance on the whole number of nodes beyond a step, or
            # beyond the region's border. By the rule of three, the mean may then be 3 nodes off.
            edge = max(step, 0.0 if self.whole or not within.any() else values[within].std())
            error = max(error, 3 * edge / max(within.sum(), 1)) + _beyond_the_nodes(values[within])
            if error <= accuracy or 2 * values.shape[1] > most:
                return float(values.mean(where=within)), error


def spread(estimates: Floats) -> float:
    """The error of the mean of one estimate from each sequence."""
    error = STANDARD_ERRORS * np.std(estimates, ddof=1) / np.sqrt(SCRAMBLES)
    return float(error) if np.isfinite(error) else np.inf


def _beyond_the_nodes(values: Floats) -> float:
    """What a heavy tail may add to the mean further out than the largest value."""
    if len(values) <= TAIL_NODES:
        return np.inf
    far = tail(values, TAIL_NODES, noise=1e-3 * values.std())
    return far.weight * max(far.start * (TAIL_NODES ** min(far.index, 1) - 2), 0) / len(values)


_last: list[Region] = []


def region_of(space: Space) -> Region:
    """The last region is kept, as testing its nodes against the constraints can take seconds."""
    region = next((region for region in _last if region.space is space), None) or Region(space)
    _last[:] = [region]
    return region


@lru_cache(maxsize=8)
def _nodes(d: int, start: int) -> Floats:
    engines = (qmc.Sobol(d, rng=seed) for seed in range(SCRAMBLES))
    end = 2 * start or FIRST_NODES
    nodes = np.vstack([engine.random(end)[start:] for engine in engines])
    return np.asfortranarray(nodes + 2.0**-31)  # They have 30 bits, so this centres them.
