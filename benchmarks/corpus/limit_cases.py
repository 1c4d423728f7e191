"""The limit states of the corpus, and their reference answers, which are cached on disk.

Problems below `FIRST_TEST` are for tuning. The test part is `TEST_PROBLEMS` problems from it on in
every family, each with one seed of its own.
"""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from benchmarks.corpus.cases import cached
from benchmarks.corpus.families import Model, direction
from benchmarks.corpus.inputs import Inputs, draw_inputs
from benchmarks.corpus.limit_families import LIMIT_FAMILIES, Setting
from kernels.fitting.rare_events import Function, adapted_mixture, climb
from workflows.parameter import EDGE
from workflows.space import Floats, Space

FIRST_TEST = 4002
TEST_PROBLEMS = 12  # two at each of the probabilities 1e-1 to 1e-6
KINDS = {"normal": 0.35, "mixed": 0.35, "correlated": 0.12, "discrete": 0.1, "uniform": 0.08}
REFERENCE_NODES = 2**15  # in each of 8 sequences


class Truth(NamedTuple):
    limit: float
    probability: float  # of a value above it
    error: float  # the standard error of that
    quantile: float  # at the level 1 − `LimitCase.level`
    quantile_tolerance: float  # what changes that level by about 10%


@dataclass(frozen=True)
class LimitCase:
    family: str
    number: int

    def __str__(self) -> str:
        return f"{self.family}-{self.number}"

    @property
    def level(self) -> float:
        """The probability that the limit is placed at."""
        return 10.0 ** -(1 + (self.number + list(LIMIT_FAMILIES).index(self.family)) % 6)

    @property
    def space(self) -> Space:
        return self._drawn[0].space

    @cached_property
    def _drawn(self) -> tuple[Inputs, Model, float, Floats]:
        """The inputs, the model, the size of its noise, and the direction in which it fails."""
        family = LIMIT_FAMILIES[self.family]
        rng = np.random.default_rng(zlib.crc32(f"limit {self}".encode()))
        kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
        inputs = draw_inputs(rng, family.least_inputs, family.most_inputs, kind)
        d = inputs.space.d

        def level(model: Model, probability: float) -> float:
            def at_scores(z: Floats) -> Floats:
                return model(inputs.standardised(_points(z)))

            return climb(at_scores, d, np.inf, probability, 3000, rng).level

        pilot = inputs.standardised(rng.random((4096, d)))
        model = family.draw(Setting(rng, pilot, self.level, level))
        return inputs, model, family.noisy * rng.uniform(0.02, 0.2), direction(rng, d)

    def at_scores(self, z: Floats) -> Floats:
        """The output, with no failed run. The last column of z is the noise."""
        inputs, model, noise, _ = self._drawn
        return model(inputs.standardised(_points(z[:, :-1]))) + noise * z[:, -1]

    def evaluate(self, points: Floats, rng: np.random.Generator) -> Floats:
        """As a campaign sees it: NaN is a failed run."""
        z = special.ndtri(points.clip(EDGE, 1 - EDGE))
        y = self.at_scores(np.c_[z, rng.standard_normal(len(z))])
        if not LIMIT_FAMILIES[self.family].failing:
            return y
        beyond = y - self.truth.limit
        fails = [
            beyond > 1.0,
            (np.abs(beyond) < 0.5) & (rng.random(len(y)) < 0.15),
            (beyond > -0.3) & (z @ self._drawn[3] > 1.5),
        ][self.number // 2 % 3]
        return np.where(fails, np.nan, y)

    @cached_property
    def truth(self) -> Truth:
        return Truth(*cached("limit-truth", str(self), lambda: tuple(self._truth())))

    def _truth(self) -> Truth:
        y, ratios = reference_nodes(self.at_scores, self.space.d + 1, self.level)
        order = np.argsort(-y, axis=None)
        values, tail = y.ravel()[order], np.cumsum(ratios.ravel()[order]) / y.size
        low, quantile, high = values[np.searchsorted(tail, self.level * np.array([1.1, 1, 0.9]))]
        distinct = np.unique(values)
        # The largest value of a counted output is never passed, so take the one below.
        limit = float(min(quantile, distinct[-2]))
        if (values == quantile).sum() > 100:
            low, high = quantile + np.array([-0.5, 0.5]) * np.abs(distinct - quantile).take(
                np.argsort(np.abs(distinct - quantile))[1]
            )
        shares = (ratios * (y > limit)).mean(1)
        error = shares.std(ddof=1) / np.sqrt(len(shares))
        return Truth(limit, shares.mean(), error, quantile, (high - low) / 2)


def reference_nodes(function: Function, d: int, level: float) -> tuple[Floats, Floats]:
    """The model's values at weighted nodes that resolve its upper tail down to `level`."""
    rng = np.random.default_rng(0)
    found = climb(function, d, np.inf, 2 * level, 12_000, rng)
    wide = rng.standard_normal((20_000, d)) * rng.uniform(1, 2.5, (20_000, 1))
    wide = wide[function(wide) > found.level]
    hints = wide[np.argsort((wide**2).sum(1))[:300]]
    z, ratios = adapted_mixture(function, found, hints, 2**12, rng).nodes(0, REFERENCE_NODES)
    return np.array([function(part) for part in z]), ratios


def _points(z: Floats) -> Floats:
    return special.ndtr(z).clip(EDGE, 1 - EDGE)


def tuning_limits(count: int) -> list[LimitCase]:
    tuned = [name for name, family in LIMIT_FAMILIES.items() if not family.held_out]
    return [LimitCase(name, number) for number in range(count) for name in tuned]


def published_limits(count: int = TEST_PROBLEMS) -> list[LimitCase]:
    return [LimitCase(name, FIRST_TEST + k) for k in range(count) for name in LIMIT_FAMILIES]
