"""The search for ways to pass a limit that no run has shown yet.

A region that holds a probability p reaches to within about −Φ⁻¹(p) of the origin, in normal scores.
So runs go that far out in all directions that the fit calls safe: along each input, and along
combinations of their values. With many inputs one run serves several directions at once.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from workflows.estimation.limits.planes import Planes
from workflows.space import Floats, Space

SHARE = 0.05  # of the probability: the least region that is looked for
MAX_DEPTH = 5.7
REACHED = 0.93  # A direction is searched once a run has gone this share of the depth in it.
# After clip(4d, *FAR_RUNS) far runs, only the inputs' own directions must still be reached.
FAR_RUNS = 20, 28
INPUTS_A_DIRECTION = 2.5  # A run goes far out in d / 2.5 inputs at once.
DIRECTIONS, POOL = 256, 1024
MAX_RUNS = 10_000
STEPS = np.array([0.4, 0.65, 0.8, REACHED, 1])  # of the depth, at which a run's reach is measured


def depth_for(probability: float) -> float:
    """How far out the search goes, in normal scores."""
    return float(min(-special.ndtri(SHARE * probability), MAX_DEPTH))


class Search:
    """`runs` are the scores of the runs that are not past the limit.

    `margin` is the fit's at some scores: above 1 where it is well short of the limit, and below 0
    past it or where a constraint is broken.
    """

    def __init__(
        self, space: Space, runs: Floats, depth: float, margin: Callable[[Floats], Floats]
    ) -> None:
        if len(runs) > MAX_RUNS:  # Only the outermost can have gone far in any direction.
            runs = runs[np.argsort(np.abs(runs).max(1))[-MAX_RUNS:]]
        self.runs, self.depth, self.margin = runs, depth, margin
        self.d, self._planes = space.d, Planes(space)
        self._inputs_a_run = max(1, self.d / INPUTS_A_DIRECTION)
        self.radius = depth * np.sqrt(self._inputs_a_run)

    def _open(self, directions: Floats) -> Floats:
        """The directions that no run has gone far enough in, and that the fit calls safe."""
        planes = self._planes
        reached = (planes.values(self.runs) @ directions.T).max(0)
        left = directions[reached < planes.heights(directions, REACHED * self.depth)]
        return left[self.margin(planes.highest(left, self.depth)) >= 0]

    @cached_property
    def _open_axes(self) -> Floats:
        return self._open(np.vstack([np.eye(self.d), -np.eye(self.d)]))

    def _mixed_directions(self, rng: np.random.Generator) -> Floats:
        """Random directions. Most take a few inputs, as most ways to fail do."""
        shape, sizes = (DIRECTIONS, self.d), rng.choice([2, 2, 3, 4, self.d], (DIRECTIONS, 1))
        mixed = rng.uniform(0.2, 1, shape) * rng.choice([-1, 1], shape)
        mixed *= rng.random(shape).argsort(1) < sizes
        return mixed / np.linalg.norm(mixed, axis=1)[:, None]

    @cached_property
    def runs_lacking(self) -> int:
        """About how many more runs the search needs."""
        wide = np.linalg.norm(self.runs, axis=1) >= max(0.7 * self.radius, 0.99 * self.depth)
        far = self.runs[wide | (np.abs(self.runs).max(1) >= REACHED * self.depth)]
        made = int((self.margin(far) > 0.1).sum())
        left = len(self._open(self._mixed_directions(np.random.default_rng(0))))
        for_mixed = min(np.clip(4 * self.d, *FAR_RUNS) - made, np.ceil(left / 2) - 1)
        return int(max(for_mixed, np.ceil(len(self._open_axes) / self._inputs_a_run)))

    def _pool(self, rng: np.random.Generator) -> Floats:
        dense = self._planes.highest(rng.standard_normal((POOL // 2, self.d)), 1.1 * self.radius)
        sparse = 0.5 * rng.standard_normal(dense.shape)
        out = rng.random(dense.shape).argsort(1) < self._inputs_a_run - rng.random((POOL // 2, 1))
        sparse[out] = self.depth * np.sign(sparse[out])
        # No single input goes beyond the depth: solvers fail there, and it is too rare to matter.
        pool = np.vstack([dense, sparse]).clip(-self.depth, self.depth)
        return pool[self.margin(pool) >= 0]

    def place(self, count: int, rng: np.random.Generator) -> Floats:
        """Up to `count` scores, each the one that takes the most directions further out."""
        mixed = self._open(self._mixed_directions(rng))
        directions = np.vstack([self._open_axes, mixed])
        if not count or not len(directions):
            return directions[:0]
        pool = np.vstack([self._pool(rng), self._planes.highest(directions, self.depth)])
        weights = np.ones(len(directions))
        weights[: len(self._open_axes)] = max(1, DIRECTIONS / self.d / 4)
        reach = self._reach(np.vstack([self.runs, pool]), directions)
        reached, offered = reach[: len(self.runs)].max(0), reach[len(self.runs) :]
        chosen: list[int] = []
        while len(chosen) < count and (gains := (offered - reached).clip(0) @ weights).any():
            chosen.append(int(gains.argmax()))
            reached = np.maximum(reached, offered[chosen[-1]])
        return pool[chosen]

    def _reach(self, z: Floats, directions: Floats) -> Floats:
        """How far each point goes in each direction: the fourth power of its share of the depth."""
        steps = np.array([self._planes.heights(directions, self.depth * step) for step in STEPS])
        steps = np.maximum.accumulate(np.vstack([np.zeros(len(directions)), steps]))
        heights, shares = directions @ self._planes.values(z).T, np.append(0, STEPS) ** 4
        return np.column_stack(
            [np.interp(x, own, shares) for x, own in zip(heights, steps.T, strict=True)]
        )
