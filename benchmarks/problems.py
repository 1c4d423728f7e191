"""Integrands with known means.

None is in the corpus that the interval is calibrated on. `SIX` are well known, `MORE` and `FRESH`
are of many kinds, and `HARD` show the limits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from math import factorial

import numpy as np
from scipy import special, stats

from workflows.space import Floats, Parameter, Space


@dataclass(frozen=True)
class Problem:
    name: str
    kind: str
    space: Space
    function: Callable[[Floats], Floats]  # of (n, d) physical values; NaN is a failed run
    mean: float
    rtol: float
    noise: float = 0.0  # standard deviation of a normal error added to each run

    @property
    def d(self) -> int:
        return self.space.d

    def evaluate(self, points: Floats, rng: np.random.Generator | None = None) -> Floats:
        """The output at points of the unit cube."""
        x = np.column_stack(list(self.space.to_physical(points).values()))
        y = np.asarray(self.function(x), float)
        return y + self.noise * np.random.default_rng(rng).normal(size=len(y)) if self.noise else y


def space(*laws: object, correlations: tuple[tuple[str, str, float], ...] = ()) -> Space:
    """Parameters x0, x1... with these laws; a pair is a uniform range."""
    frozen = [stats.uniform(a[0], a[1] - a[0]) if isinstance(a, tuple) else a for a in laws]
    return Space(tuple(Parameter(f"x{j}", a) for j, a in enumerate(frozen)), {}, correlations)


def cube(d: int) -> Space:
    return space(*[(0, 1)] * d)


def normals(d: int) -> Space:
    return space(*[stats.norm()] * d)


def thesis(x: Floats) -> Floats:
    return np.exp(-(x**2).sum(1)) * np.sin(x[:, 0]) * np.cos(x[:, 1]) * np.sin(x[:, 2])


def ishigami(x: Floats) -> Floats:
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def borehole(x: Floats) -> Floats:
    rw, r, tu, hu, tl, hl, length, kw = x.T
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def wing(x: Floats) -> Floats:
    area, fuel, aspect, sweep, q, taper, thickness, load, gross, paint = x.T
    cos = np.cos(np.radians(sweep))
    shape = (aspect / cos**2) ** 0.6 * taper**0.04 * (100 * thickness / cos) ** -0.3
    weight = 0.036 * area**0.758 * fuel**0.0035 * q**0.006 * (load * gross) ** 0.49
    return weight * shape + area * paint


def bell(x: Floats, centre: Floats, width: float) -> Floats:
    return np.exp(-0.5 * ((x - centre) ** 2).sum(1) / width**2)


def bell_mean(centre: Floats, width: float) -> float:
    inside = special.ndtr((1 - centre) / width) - special.ndtr(-centre / width)
    return float(np.prod(width * np.sqrt(2 * np.pi) * inside))


def corner_mean(c: Floats) -> float:
    """The mean of (1 + c·x)^−(d+1), by inclusion and exclusion over the cube's corners."""
    corners = np.array(list(product((0, 1), repeat=len(c))))
    total = ((-1.0) ** corners.sum(1) / (1 + corners @ c)).sum()
    return float(total / (factorial(len(c)) * c.prod()))


def call_mean(sigma: float, strike: float) -> float:
    """The mean of max(exp(sigma·z) − strike, 0)."""
    cut = -np.log(strike) / sigma
    return float(np.exp(sigma**2 / 2) * special.ndtr(cut + sigma) - strike * special.ndtr(cut))


def by_name(*problems: Problem) -> dict[str, Problem]:
    return {problem.name: problem for problem in problems}


# fmt: off
BOREHOLE = space((0.05, 0.15), (100, 50_000), (63_070, 115_600), (990, 1110), (63.1, 116),
                 (700, 820), (1120, 1680), (9855, 12_045))
WING = space((150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18),
             (2.5, 6), (1700, 2500), (0.025, 0.08))

SIX = by_name(
    Problem("thesis", "smooth", cube(3), thesis, 0.0569867871, 0.002),
    Problem("ishigami", "smooth", space(*[(-np.pi, np.pi)] * 3), ishigami, 3.5, 0.01),
    Problem("borehole", "smooth", BOREHOLE, borehole, 77.6513, 0.002),
    Problem("wing", "smooth", WING, wing, 268.0752, 0.0005),
    Problem("step", "discontinuous", cube(5), lambda x: x.sum(1) > 2.9,
            float(stats.irwinhall(5).sf(2.9)), 0.05),
    Problem("lognormal", "unbounded", normals(4), lambda x: np.exp(0.4 * x.sum(1)),
            np.exp(0.32), 0.01),
)

_C4, _W4 = np.array([3.0, 2.0, 1.5, 1.0]), np.array([0.3, 0.6, 0.45, 0.8])
_C6 = np.array([0.6, 0.5, 0.4, 0.3, 0.2, 0.1])
_G8 = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
_C20, _C50 = 0.8 / np.arange(1, 21) ** 0.5, 1 / np.arange(1, 51)
_PEAK, _SPIKE = np.array([0.3, 0.6, 0.45]), np.array([0.62, 0.37])
_R = 2 * np.sin(np.pi * 0.7 / 6)  # Pearson's r of normal scores whose rank correlation is 0.7

MORE = by_name(
    Problem("wave", "smooth", cube(1), lambda x: 2 + np.sin(20 * x[:, 0]),
            2 + (1 - np.cos(20)) / 20, 1e-4),
    Problem("jump", "discontinuous", cube(1), lambda x: x[:, 0] + (x[:, 0] > 0.37), 1.13, 0.003),
    Problem("oscillatory", "smooth", cube(6), lambda x: 2 + np.cos(1 + x @ (5 * _C6)),
            2 + np.cos(1 + 2.5 * _C6.sum()) * np.prod(np.sinc(2.5 * _C6 / np.pi)), 0.003),
    Problem("product20", "smooth", cube(20), lambda x: np.prod(1 + _C20 * (x - 0.5), 1), 1, 0.005),
    Problem("decay50", "smooth", cube(50), lambda x: np.exp(x @ _C50),
            np.prod(np.expm1(_C50) / _C50), 0.003),
    Problem("tent", "kinked", cube(4), lambda x: np.exp(-np.abs(x - _W4) @ _C4),
            np.prod((2 - np.exp(-_C4 * _W4) - np.exp(-_C4 * (1 - _W4))) / _C4), 0.005),
    Problem("sobol-g", "kinked", cube(8),
            lambda x: np.prod((np.abs(4 * x - 2) + _G8) / (1 + _G8), 1), 1, 0.01),
    Problem("maximum", "kinked", cube(5), lambda x: x.max(1), 5 / 6, 0.005),
    Problem("option", "kinked", normals(12),
            lambda x: np.maximum(np.exp(0.1 * x.sum(1)) - 1, 0), call_mean(0.1 * 12**0.5, 1), 0.03),
    Problem("disc", "discontinuous", cube(2), lambda x: ((x - 0.5) ** 2).sum(1) < 0.16,
            0.16 * np.pi, 0.02),
    Problem("cliff", "discontinuous", cube(4),
            lambda x: np.exp(x.sum(1) / 2) * (x[:, 0] < 0.7) * (x[:, 1] < 0.55),
            16 * np.prod(np.expm1(np.array([0.7, 0.55, 1, 1]) / 2)), 0.03),
    Problem("corner", "peaked", cube(6), lambda x: (1 + x @ _C6) ** -7.0, corner_mean(_C6), 0.02),
    Problem("peak", "peaked", cube(3), lambda x: bell(x, _PEAK, 0.1), bell_mean(_PEAK, 0.1), 0.05),
    Problem("spike", "peaked", cube(2), lambda x: 1 + 20 * bell(x, _SPIKE, 0.03),
            1 + 20 * bell_mean(_SPIKE, 0.03), 0.03),
    Problem("heavy", "heavy-tailed", normals(2), lambda x: np.exp(x.sum(1)), np.e, 0.05),
    Problem("pareto", "heavy-tailed", space(stats.pareto(2.5), (0, 1), (0, 1)),
            lambda x: x[:, 0] * (1 + x[:, 1] * x[:, 2]), 2.5 / 1.5 * 1.25, 0.03),
    Problem("pole", "heavy-tailed", cube(2), lambda x: (x[:, 0] * x[:, 1]) ** -0.3, 0.7**-2, 0.03),
    Problem("noisy", "noisy", cube(3), lambda x: 1 + x[:, 0] + x[:, 1] * x[:, 2], 1.75, 0.015, 0.3),
    Problem("discrete", "discrete inputs",
            space(stats.randint(1, 5), stats.randint(0, 3), stats.poisson(3), (0, 1)),
            lambda x: np.array([1, 3, 0.5])[x[:, 1].astype(int)] * x[:, 0] * x[:, 3] + x[:, 2],
            1.5 * 2.5 * 0.5 + 3, 0.01),
    Problem("correlated", "correlated inputs",
            space(stats.norm(1, 0.5), stats.lognorm(0.4), (0, 1),
                  correlations=(("x0", "x1", 0.7),)),
            lambda x: x[:, 0] * x[:, 1] + x[:, 2], np.exp(0.08) * (1 + 0.2 * _R) + 0.5, 0.005),
    Problem("event", "2% event", normals(3),
            lambda x: x.sum(1) > 3**0.5 * special.ndtri(0.98), 0.02, 0.2),
    Problem("failing", "failed runs", cube(3),
            lambda x: np.where(x[:, 0] + x[:, 1] > 1.5, np.nan, x.sum(1)),
            (1 - 5 / 24) / (7 / 8) + 0.5, 0.01),
)

_A, _B = np.array([0.25, 0.3, 0.7, 0.4]), np.array([0.75, 0.6, 0.2, 0.65])

FRESH = by_name(
    Problem("friedman", "smooth", cube(10),
            lambda x: 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2
            + 10 * x[:, 3] + 5 * x[:, 4],
            10 * (np.euler_gamma + np.log(np.pi) - special.sici(np.pi)[1]) / np.pi + 55 / 6, 0.001),
    Problem("root30", "unbounded", space(*[stats.expon()] * 30), lambda x: np.sqrt(x.sum(1)),
            special.gamma(30.5) / special.gamma(30), 0.001),
    Problem("range", "kinked", normals(4), lambda x: np.ptp(x, axis=1),
            12 * np.arctan(2**0.5) / np.pi**1.5, 0.02),
    Problem("stairs", "discontinuous", cube(3), lambda x: np.floor(3 * x.sum(1)), 4, 0.01),
    Problem("bumps", "peaked", cube(4), lambda x: bell(x, _A, 0.2) + 2 * bell(x, _B, 0.15),
            bell_mean(_A, 0.2) + 2 * bell_mean(_B, 0.15), 0.08),
    Problem("reciprocal", "peaked", cube(2), lambda x: 1 / (0.01 + x.sum(1)),
            np.array([1, -2, 1]) @ special.xlogy(*[[0.01, 1.01, 2.01]] * 2), 0.01),
    Problem("chaotic", "noisy", cube(3),
            lambda x: x[:, 0] - np.log1p(-((1e6 * x[:, 1] + 1e7 * x[:, 2]) % 1)), 1.5, 0.07),
    Problem("switch", "discrete inputs", space(stats.bernoulli(0.1), stats.norm(), stats.gamma(2)),
            lambda x: np.where(x[:, 0], 5 * np.exp(x[:, 1] / 2), np.sqrt(x[:, 2])),
            0.5 * np.exp(0.125) + 0.9 * special.gamma(2.5), 0.02),
    Problem("larger", "correlated inputs",
            space(stats.norm(), stats.norm(), correlations=(("x0", "x1", 0.7),)),
            lambda x: x.max(1), np.sqrt((1 - _R) / np.pi), 0.05),
    Problem("overload", "5% event", space(*[stats.lognorm(0.2)] * 4),
            lambda x: x[:, 0] * x[:, 1] > np.exp(0.4 * special.ndtri(0.95)) * x[:, 2] * x[:, 3],
            0.05, 0.2),
)

HARD = by_name(
    Problem("keister", "unbounded", normals(5), lambda x: np.cos(np.sqrt((x**2).sum(1) / 2)),
            special.hyp1f1(2.5, 0.5, -0.25), 0.1),
    Problem("hidden-event", "2% event on a slope", cube(5),
            lambda x: x[:, 0] + 10 * (x.sum(1) > 3.8),
            0.5 + 10 * stats.irwinhall(5).sf(3.8), 0.1),
    Problem("no-variance", "heavy-tailed", cube(2), lambda x: x[:, 0] ** (-2 / 3) + x[:, 1],
            3.5, 0.1),
    Problem("hidden-tail", "heavy-tailed", cube(2), lambda x: np.exp(2 * special.ndtri(x[:, 0])),
            np.exp(2), 0.1),
)
# fmt: on

PROBLEMS = SIX | MORE | FRESH | HARD
