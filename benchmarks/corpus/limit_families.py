"""The families of limit states. Each draws a model of standardised inputs t, of shape (n, d).

The limit is then put where the model passes it with the problem's probability.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.corpus.families import Model, direction, normalised, pick, smooth
from workflows.space import Floats


class Setting(NamedTuple):
    """What a family is told of its problem."""

    rng: Generator
    pilot: Floats  # a sample of t
    probability: float
    level: Callable[[Model, float], float]  # the value that a model passes with some probability

    @property
    def d(self) -> int:
        return self.pilot.shape[1]

    def reaching_one(self, model: Model, times: float) -> Model:
        """`model`, scaled to a median of 0 and to pass 1 with `times` the problem's probability."""
        middle = np.median(model(self.pilot))
        top = self.level(model, min(times * self.probability, 0.3))
        return lambda t: (model(t) - middle) / (top - middle)


def gentle(s: Setting) -> Model:
    """A slope with a mild bend, or a load over a resistance."""
    rng = s.rng
    w, v, bend = direction(rng, s.d), direction(rng, s.d, 3), rng.uniform(-0.12, 0.12)
    waves, size = smooth(rng, s.pilot), rng.uniform(0.03, 0.12)
    spread = rng.uniform(0.05, 0.2, s.d)
    powers = rng.choice([-2, -1, -0.5, 0.5, 1, 2], (2, s.d)) * (rng.random((2, s.d)) < 0.7)
    powers[:, 0] = 1

    def formula(t: Floats) -> Floats:
        x = np.logaddexp(0, 4 * (1 + spread * t)) / 4
        return np.exp(np.log(x) @ powers.T) @ [1, 0.3]

    options = [
        lambda t: t @ w + bend * (t @ v) ** 2,
        lambda t: t @ w + size * np.arcsinh(waves(t)),
        lambda t: np.exp(0.25 * t @ w) + bend * t @ v,
        formula,
    ]
    return normalised(pick(rng, options), s.pilot)


def curved(s: Setting) -> Model:
    """Smooth, but far from a plane where it meets the limit."""
    w, a, b = (direction(s.rng, s.d) for _ in range(3))
    c = s.rng.uniform(0.1, 0.4)
    options = [
        lambda t: t @ w - c * (t @ a) ** 2 + 0.1 * (t @ a) * (t @ b),
        lambda t: t @ w + c * np.sin(1.3 * t @ a) + 0.02 * (t @ b) ** 3,
        lambda t: (2 + 0.5 * t @ w) * np.sqrt(1 + c * (t @ a + 1) ** 2),
    ]
    return pick(s.rng, options)


def several_regions(s: Setting) -> Model:
    """Two to four ways to fail, of like probability."""
    if s.rng.random() < 0.25:
        a, b = direction(s.rng, s.d, 3), direction(s.rng, s.d, 3)
        return lambda t: np.abs((t @ a) * (t @ b + 0.3))
    count = s.rng.integers(2, 5)
    modes = [s.reaching_one(_mode(s), s.rng.uniform(0.4, 1.6) / count) for _ in range(count)]
    return lambda t: np.max([mode(t) for mode in modes], axis=0)


def _mode(s: Setting, most: int = 4) -> Model:
    w, v = direction(s.rng, s.d, s.rng.integers(1, most + 1)), direction(s.rng, s.d, 2)
    bend = s.rng.uniform(-0.1, 0.05)
    return lambda t: t @ w + bend * (t @ v) ** 2


def hidden_region(s: Setting) -> Model:
    """A second, steep way to fail, which shows only far from the median."""
    first, second = s.reaching_one(gentle(s), 0.6), s.reaching_one(_mode(s, 3), 0.4)
    steepness = s.rng.uniform(2, 4)
    return lambda t: np.maximum(first(t), 1 + steepness * (second(t) - 1))


def regime_change(s: Setting) -> Model:
    """The slope changes, twice, shortly before the limit."""
    load, other = s.reaching_one(gentle(s), s.rng.uniform(1.5, 6)), direction(s.rng, s.d)
    steep, width, after = s.rng.uniform(3, 20), s.rng.uniform(0.03, 0.15), s.rng.uniform(0, 4)

    def model(t: Floats) -> Floats:
        q = load(t)
        rise = steep * np.clip(q - 1, 0, width) + after * np.maximum(q - 1 - 2 * width, 0)
        return q + rise * (1 + 0.2 * np.tanh(t @ other))

    return model


def longest_path(s: Setting) -> Model:
    """The largest of many sums that share their terms."""
    paths = (s.rng.random((s.d, s.rng.integers(4, 12))) < 0.5) * s.rng.uniform(0.5, 1.5, (s.d, 1))
    paths[0, 0] = 1
    starts = s.rng.normal(0, 0.7, paths.shape[1])
    return lambda t: (t @ paths + starts).max(1)


def resonance(s: Setting) -> Model:
    """A damped oscillator, driven near its own frequency in rare runs."""
    tuning, force = s.reaching_one(_mode(s, s.d), s.rng.uniform(1, 5)), direction(s.rng, s.d)
    damping, usual = s.rng.uniform(0.02, 0.1), s.rng.uniform(0.4, 0.7)

    def model(t: Floats) -> Floats:
        ratio = usual ** (1 - tuning(t))
        return np.exp(0.1 * t @ force) / np.hypot(1 - ratio**2, 2 * damping * ratio)

    return model


def pole(s: Setting) -> Model:
    """A weak pole lies a little beyond the limit, as near buckling."""
    base, load = gentle(s), s.reaching_one(_mode(s, s.d), s.rng.uniform(0.05, 0.5))
    strength = s.rng.uniform(0.05, 0.6)
    return lambda t: base(t) + strength / np.maximum(1 - load(t), 1e-3)


def onset(s: Setting) -> Model:
    """Zero until a load passes a capacity."""
    load, power = s.reaching_one(gentle(s), 10 ** s.rng.uniform(0.3, 2)), s.rng.choice([1, 1.5, 2])
    return lambda t: np.maximum(load(t) - 1, 0) ** power


def rounded(s: Setting) -> Model:
    base, step = gentle(s), s.rng.uniform(0.05, 0.5)
    return lambda t: step * np.round(base(t) / step)


def counted(s: Setting) -> Model:
    """How many of some parts are overloaded."""
    common, count = s.reaching_one(gentle(s), 1), s.rng.integers(8, 30)
    own = 0.05 * np.array([direction(s.rng, s.d) for _ in range(count)]).T
    capacities = s.rng.uniform(0, 1.5, count)
    return lambda t: (common(t)[:, None] + t @ own > capacities).sum(1).astype(float)


def snap(s: Setting) -> Model:
    """The output jumps to another branch, and the limit lies in or near the jump."""
    base, trigger = gentle(s), s.reaching_one(gentle(s), s.rng.uniform(0.7, 2))
    size = s.rng.uniform(3, 8)
    return lambda t: base(t) + size * (trigger(t) > 1)


class LimitFamily(NamedTuple):
    draw: Callable[[Setting], Model]
    group: str  # smooth, regions, rough or many: the targets for run counts go by these
    least_inputs: int = 2
    most_inputs: int = 10
    held_out: bool = False  # left out of `tuning_limits`
    noisy: bool = False  # whether the model has one more input, which the campaign does not see
    failing: bool = False  # whether some runs near or past the limit give no value


LIMIT_FAMILIES = {
    "smooth": LimitFamily(gentle, "smooth"),
    "curved": LimitFamily(curved, "smooth"),
    "many inputs": LimitFamily(gentle, "many", 11, 50),
    "several regions": LimitFamily(several_regions, "regions"),
    "hidden region": LimitFamily(hidden_region, "regions"),
    "regime change": LimitFamily(regime_change, "rough"),
    "resonance": LimitFamily(resonance, "rough"),
    "pole": LimitFamily(pole, "rough"),
    "onset": LimitFamily(onset, "rough"),
    "rounded": LimitFamily(rounded, "rough"),
    "noisy": LimitFamily(gentle, "rough", noisy=True),
    "failing": LimitFamily(gentle, "rough", failing=True),
    "longest path": LimitFamily(longest_path, "rough", 4, 20, held_out=True),
    "counted": LimitFamily(counted, "rough", held_out=True),
    "snap": LimitFamily(snap, "rough"),
}
