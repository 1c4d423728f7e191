"""Problems for the sensitivity indices: the corpus's models under several kinds of input.

The reference answers take Var(E[y | u]) for every subset u of the inputs, from the model itself.
They share no code with the estimator.
"""

import math
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import special, stats
from scipy.stats import qmc

from benchmarks.corpus.cases import cached, design
from benchmarks.corpus.families import FAMILIES, Model, region
from benchmarks.corpus.inputs import Inputs, draw_inputs
from workflows.sample import Sample
from workflows.settings import Design
from workflows.space import Floats, Formula, Parameter, Space

SETTINGS = (
    "independent",
    "correlated",
    "correlated, 15 idle inputs",
    "correlated, 20 outputs",
    "correlated and discrete",
    "constrained",
    "failing region",
    "noisy",
    "noisy and correlated",
)
MODELS = [name for name in FAMILIES if not name.startswith(("noisy", "failing"))]
RUNS = 80, 200, 400
SCRAMBLES, REFERENCE_POINTS, MAX_DRAWS = 4, 2**12, 300
Subset = tuple[int, ...]


@dataclass(frozen=True)
class ShareCase:
    setting: str
    family: str
    number: int

    def __str__(self) -> str:
        return f"{self.setting}-{self.family}-{self.number}"

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([zlib.crc32(str(self).encode()), purpose])

    @cached_property
    def _drawn(self) -> tuple[Inputs, Model]:
        rng, family = self._rng(0), FAMILIES[self.family]
        while True:
            kind = family.inputs or str(rng.choice(["uniform", "normal", "mixed", "discrete"]))
            if "correlated" in self.setting and kind == "discrete":
                kind = "mixed"
            inputs = Inputs(kind, self._tied(draw_inputs(rng, 3, 5, kind).space, rng))
            pilot = inputs.standardised(rng.random((4096, inputs.space.d)))
            model = family.draw(rng, pilot)
            if np.std(model(pilot)) > 1e-9:
                break
        if self.setting != "failing region":
            return inputs, model
        fails = region(rng, pilot, rng.uniform(0.01, 0.05))
        return inputs, lambda t: np.where(fails(t), np.nan, model(t))

    def _tied(self, space: Space, rng: np.random.Generator) -> Space:
        """The first two inputs depend on each other, and of five inputs the last three too."""
        first, second, *others = space.parameters
        if "discrete" in self.setting:
            second = Parameter("x1", stats.randint(0, rng.integers(2, 7)))
            space = replace(space, parameters=(first, second, *others))
        if "correlated" in self.setting:
            pairs = [("x0", "x1", rng.choice([-1, 1]) * rng.uniform(0.3, 0.9))]
            if space.d == 5:
                pairs += [(*pair, rng.uniform(-0.3, 0.45)) for pair in [("x2", "x3"), ("x3", "x4")]]
            return replace(space, correlations=tuple(pairs))
        if self.setting != "constrained":
            return space
        a, b, limit = first.distribution, second.distribution, rng.uniform(0, 1.2)

        def holds(x: dict[str, Floats]) -> Floats:
            return (x["x0"] - a.mean()) / a.std() + (x["x1"] - b.mean()) / b.std() < limit

        return replace(space, constraints=(Formula(holds, ("x0", "x1")),))

    @property
    def space(self) -> Space:
        """Of the inputs that the model reads."""
        return self._drawn[0].space

    @property
    def groups(self) -> dict[str, Subset]:
        return {"pair": (0, 1), "rest": tuple(range(2, self.space.d))}

    @cached_property
    def noise_share(self) -> float:
        return self._rng(1).uniform(0.03, 0.8) if "noisy" in self.setting else 0.0

    def evaluate(self, points: Floats) -> Floats:
        """The model with no noise. It is NaN where a run fails or breaks the constraint."""
        inputs, model = self._drawn
        points = points[:, : self.space.d]
        return np.where(self.space.feasible(points), model(inputs.standardised(points)), np.nan)

    def observe(self, points: Floats, rng: np.random.Generator) -> Floats:
        """With normal, skewed or uneven noise."""
        y = self.evaluate(points)
        if not self.noise_share:
            return y
        size = self.left[()].mean() * self.noise_share / (1 - self.noise_share)
        normal, skewed = rng.normal(size=len(y)), rng.exponential(size=len(y)) - 1
        noise = normal, skewed, normal * np.sqrt(0.2 + 1.6 * points[:, 0])
        return y + size**0.5 * noise[self._rng(2).integers(3)]

    def sample(self) -> Sample:
        rng, space = self._rng(3), self.space
        if "idle" in self.setting:
            idle = (Parameter(f"idle{j}", stats.uniform()) for j in range(15))
            space = replace(space, parameters=(*space.parameters, *idle))
        runs = round(int(rng.choice(RUNS)) / space.feasible_share)
        points = design(space.d, self.number, (runs,))
        y = self.observe(points, rng)
        values = y[:, None]
        if "outputs" in self.setting:  # Only the first is judged. The others share its fit.
            values = values + y.std() * np.outer(np.sin(3 * points[:, 0]), np.arange(20) / 10)
        names = tuple(f"y[{k}]" for k in range(values.shape[1]))
        return Sample(space, Design(), points, values, names, (runs,))

    @cached_property
    def left(self) -> dict[Subset, Floats]:
        """For each subset u, the variance that is left when u is known, from each scramble."""
        return cached("shares", str(self), self._left_variances)

    def _left_variances(self) -> dict[Subset, Floats]:
        d = self.space.d
        engines = (qmc.Sobol(2 * d, rng=400 + k) for k in range(SCRAMBLES))
        nodes = np.vstack([engine.random(REFERENCE_POINTS) for engine in engines]) + 2.0**-31
        y, scramble = self.evaluate(nodes[:, :d]), np.arange(len(nodes)) // REFERENCE_POINTS
        nodes, y, scramble = (x[np.isfinite(y)] for x in (nodes, y, scramble))
        found = {tuple(range(d)): np.zeros(SCRAMBLES)}
        for size in range(d):
            for known in combinations(range(d), size):
                squares = (self._partners(known, nodes[:, :d], nodes[:, d:], y) - y) ** 2
                found[known] = np.bincount(scramble, squares / 2) / np.bincount(scramble)
        return found

    def _partners(self, known: Subset, points: Floats, fresh: Floats, y: Floats) -> Floats:
        """For each point, the model at another that has the same values of the `known` inputs."""
        space, rng = self.space, self._rng(4)
        correlations = np.eye(space.d)
        axes, factor = space.copula
        correlations[np.ix_(axes, axes)] = factor @ factor.T
        # The score of a correlated discrete input is not known. It must only give the same value.
        stepped = [j for j in known if j in axes and space.parameters[j].discrete]
        fixed = [j for j in known if j not in stepped]
        gain = np.linalg.solve(correlations[np.ix_(fixed, fixed)], correlations[fixed])
        u = space.correlate(points)
        partners, open_rows = y.copy(), np.arange(len(y))
        for _ in range(MAX_DRAWS):
            z = special.ndtri(space.correlate(fresh))
            moved = special.ndtr(z + (special.ndtri(u[open_rows]) - z)[:, fixed] @ gain)
            fits = np.ones(len(moved), bool)
            for j in stepped:
                quantile = space.parameters[j].quantile
                fits &= quantile(moved[:, j]) == quantile(u[open_rows, j])
            values = np.full(len(moved), np.nan)
            if fits.any():
                values[fits] = self.evaluate(space.uncorrelate(moved[fits]))
            partners[open_rows[np.isfinite(values)]] = values[np.isfinite(values)]
            open_rows = open_rows[np.isnan(values)]
            if len(open_rows) < 5e-4 * len(y):
                break
            fresh = rng.random((len(open_rows), space.d))
        return partners

    # Each reference answer has a row for each input or group, and a column for each scramble.

    def first_order(self, subsets: list[Subset]) -> Floats:
        left = np.array([self.left[u] for u in subsets])
        return (1 - left / self.left[()]) * (1 - self.noise_share)

    def total(self, subsets: list[Subset]) -> Floats:
        others = [tuple(j for j in range(self.space.d) if j not in u) for u in subsets]
        return np.array([self.left[u] for u in others]) / self.left[()] * (1 - self.noise_share)

    def shapley(self) -> Floats:
        d = self.space.d
        effects = np.zeros((d, SCRAMBLES))
        for known, left in self.left.items():
            for j in set(range(d)) - set(known):
                rise = left - self.left[tuple(sorted([*known, j]))]
                effects[j] += rise / (d * math.comb(d - 1, len(known)))
        return effects / self.left[()]
