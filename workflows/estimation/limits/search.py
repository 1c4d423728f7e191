"""The search for ways to pass a limit that no run has shown yet.

A region that holds a probability p reaches to within about −Φ⁻¹(p) of the origin, in normal scores.
So runs go that far out in all directions that the fit calls safe: along each input, and along
combinations of them. With many inputs one run serves several directions at once.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from workflows.space import Floats

SHARE = 0.1  # of the probability: the least region that is looked for
MAX_DEPTH = 5.7
REACHED = 0.8  # of the depth
FAR_RUNS, FAR_RUNS_AN_INPUT = 18, 4  # The search takes the lesser of these.
INPUTS_A_DIRECTION = 4  # A run goes out in one of so many inputs.
DIRECTIONS, POOL = 256, 1024


def depth_for(probability: float) -> float:
    return float(min(-special.ndtri(SHARE * probability), MAX_DEPTH))


class Search:
    """`runs` are the scores of all runs, and `safe` tells where the fit sees no failure near."""

    def __init__(
        self, runs: Floats, depth: float, safe: Callable[[Floats], NDArray[np.bool_]]
    ) -> None:
        self.runs, self.depth, self.safe = runs, depth, safe
        self.d = runs.shape[1]
        self.radius = depth * np.sqrt(max(1, self.d / INPUTS_A_DIRECTION))
        self._axes = np.vstack([np.eye(self.d), -np.eye(self.d)])

    @cached_property
    def _open_axes(self) -> Floats:
        """The ends of inputs that the fit calls safe, and that no run has come near."""
        reach = np.concatenate([self.runs.max(0), -self.runs.min(0)])
        axes = self._axes[reach < REACHED * self.depth]
        return axes[self.safe(self.depth * axes)] if len(axes) else axes

    @cached_property
    def runs_lacking(self) -> int:
        far = self.runs[np.linalg.norm(self.runs, axis=1) >= REACHED * self.radius]
        made = int(self.safe(far).sum()) if len(far) else 0
        # Where the limit or the constraints close in on most sides, there is less to search.
        open_share = len(self._pool(np.random.default_rng(0), POOL // 8)) / (POOL // 8)
        needed = min(FAR_RUNS, FAR_RUNS_AN_INPUT * self.d) * min(1, 2 * open_share)
        for_axes = len(self._open_axes) / max(1, self.d / INPUTS_A_DIRECTION)
        return int(max(np.floor(needed) - made, np.ceil(for_axes)))

    def _pool(self, rng: np.random.Generator, count: int) -> Floats:
        dense = rng.standard_normal((count // 2, self.d))
        dense *= self.radius / np.linalg.norm(dense, axis=1)[:, None]
        sparse = 0.7 * rng.standard_normal(dense.shape)
        out = rng.random(dense.shape).argsort(1) < np.ceil(self.d / INPUTS_A_DIRECTION)
        sparse[out] = self.depth * np.sign(sparse[out])
        # No single input goes beyond the depth: solvers fail there, and it is too rare to matter.
        pool = np.vstack([dense, sparse]).clip(-self.depth, self.depth)
        return pool[self.safe(pool)]

    def place(self, count: int, rng: np.random.Generator) -> Floats:
        """Up to `count` scores, each the one that takes the most directions further out."""
        pool = np.vstack([self._pool(rng, POOL), self.depth * self._open_axes])
        sizes = rng.choice([2, 2, 3, 4, self.d], (DIRECTIONS, 1))
        mixed = rng.uniform(0.4, 1, (DIRECTIONS, self.d)) * rng.choice([-1, 1], (DIRECTIONS, self.d))
        mixed *= rng.random(mixed.shape).argsort(1) < sizes
        directions = np.vstack([self._open_axes, mixed / np.linalg.norm(mixed, axis=1)[:, None]])
        weights = np.ones(len(directions))
        weights[: len(self._open_axes)] = DIRECTIONS / self.d

        def reach(z: Floats) -> Floats:
            return (z @ directions.T / self.depth).clip(0, 1.2) ** 2

        reached, offered, chosen = reach(self.runs).max(0), reach(pool), []
        for _ in range(min(count, len(pool))):
            gains = (offered - reached).clip(0) @ weights
            gains[chosen] = -1
            chosen.append(int(gains.argmax()))
            reached = np.maximum(reached, offered[chosen[-1]])
        return pool[chosen]
