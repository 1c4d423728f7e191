"""Random input distributions for the problems of the corpus."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from workflows.space import Floats, Parameter, Space

KINDS = {"uniform": 0.45, "normal": 0.15, "mixed": 0.2, "discrete": 0.1, "correlated": 0.1}


@dataclass(frozen=True)
class Inputs:
    kind: str
    space: Space

    @cached_property
    def _moments(self) -> Floats:
        return np.array([p.distribution.stats("mv") for p in self.space.parameters], float).T

    def standardised(self, points: Floats) -> Floats:
        """The physical values at points of the unit cube, with mean 0 and variance 1."""
        x = np.column_stack(list(self.space.to_physical(points).values()))
        return (x - self._moments[0]) / np.sqrt(self._moments[1])


def draw_inputs(rng: np.random.Generator, least: int, most: int, kind: str = "") -> Inputs:
    """From `least` to `most` inputs, evenly on a log scale."""
    d = int(np.exp(rng.uniform(np.log(least), np.log(most + 1))))
    kind = kind or str(rng.choice(list(KINDS), p=list(KINDS.values())))
    if kind in ("uniform", "normal"):
        laws = [stats.uniform() if kind == "uniform" else stats.norm()] * d
    else:
        laws = [_continuous(rng) for _ in range(d)]
    if kind == "discrete":
        laws[1::2] = [_discrete(rng) for _ in laws[1::2]]
    pairs = range(0, d - 1, 2) if kind == "correlated" else ()
    correlations = tuple((f"x{j}", f"x{j + 1}", rng.uniform(-0.8, 0.8)) for j in pairs)
    parameters = tuple(Parameter(f"x{j}", law) for j, law in enumerate(laws))
    return Inputs(kind, Space(parameters, {}, correlations))


def _continuous(rng: np.random.Generator) -> Any:
    return [
        stats.uniform(),
        stats.norm(),
        stats.lognorm(rng.uniform(0.1, 0.5)),
        stats.triang(rng.random()),
        stats.weibull_min(rng.uniform(1.2, 3)),
        stats.gumbel_r(),
    ][rng.integers(6)]


def _discrete(rng: np.random.Generator) -> Any:
    if rng.random() < 0.6:
        return stats.randint(0, rng.integers(2, 9))
    return stats.geom(rng.uniform(0.3, 0.6))
