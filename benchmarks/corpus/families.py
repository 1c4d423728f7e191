"""The families of the corpus. Each draws a random model of standardised inputs t, of shape (n, d).

`pilot` is a sample of t, by which a family places its thresholds and scales its parts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from workflows.space import Floats

Model = Callable[[Floats], Floats]
EDGE = 3**0.5  # of a standardised uniform input

SMOOTH_CURVES: list[Model] = [
    np.tanh,
    np.sin,
    np.square,
    lambda s: s,
    lambda s: np.exp(s / 2),
    lambda s: 1 / (1 + s * s),
    lambda s: np.sqrt(1 + s * s),
    lambda s: np.logaddexp(0, 2 * s),
]


def pick(rng: Generator, options: list) -> Model:
    return options[rng.integers(len(options))]


def direction(rng: Generator, d: int, most: int | None = None) -> Floats:
    """A unit vector with at most `most` entries, whose sizes fall at a random rate."""
    w = rng.choice([-1, 1], d) * rng.uniform(0.5, 1, d) / np.arange(1, d + 1) ** rng.uniform(0, 1.5)
    w[most or d :] = 0
    return rng.permutation(w) / np.linalg.norm(w)


def normalised(model: Model, pilot: Floats) -> Model:
    values = model(pilot)
    mean, std = values.mean(), values.std() or 1.0
    return lambda t: (model(t) - mean) / std


def smooth(rng: Generator, pilot: Floats) -> Model:
    """A slope, plus a few products of curves of a few inputs each."""
    d = pilot.shape[1]

    def curve() -> Model:
        w = rng.uniform(0.4, 1.3) * direction(rng, d, rng.integers(1, 4))
        shape, shift = pick(rng, SMOOTH_CURVES), rng.normal(0, 0.6)
        return lambda t: shape(t @ w + shift)

    slope = rng.uniform(0, 1.5) * direction(rng, d)
    terms = [(rng.normal(), curve(), curve()) for _ in range(rng.integers(1, 5))]
    return normalised(lambda t: t @ slope + sum(c * a(t) * b(t) for c, a, b in terms), pilot)


def background(rng: Generator, pilot: Floats) -> Model:
    """What lies under a jump or a peak: a plane, a gentle exponential or any smooth model."""
    w = direction(rng, pilot.shape[1])
    options = [lambda t: t @ w, lambda t: np.exp(0.3 * t @ w), smooth(rng, pilot)]
    return normalised(pick(rng, options), pilot)


def power_law(rng: Generator, pilot: Floats) -> Model:
    """Sums and ratios of products of powers, as in an engineering formula."""
    d = pilot.shape[1]
    spread = rng.uniform(0.05, 0.4, d)
    powers = rng.choice([-2, -1, -0.5, 0, 0, 0.5, 1, 2, 3], (d, 4)) / max(1, d / 5) ** 0.5
    powers[0, 0], sign, root = 1, rng.choice([-0.5, 1]), rng.choice([0.5, 1])

    def model(t: Floats) -> Floats:
        x = np.logaddexp(0, 6 * (1 + spread * t)) / 6  # positive, and nearly linear in t
        a, b, c, e = np.exp(np.log(x) @ powers).T
        return a / (1 + b + c) ** root + 0.3 * sign * np.sqrt(e)

    return model


def ridge(rng: Generator, pilot: Floats) -> Model:
    w, shift = rng.uniform(0.7, 2) * direction(rng, pilot.shape[1]), rng.normal(0, 0.7)
    shape = pick(rng, [*SMOOTH_CURVES[4:], np.tanh, np.abs, lambda s: s**3, lambda s: s.clip(0)])
    other, share = smooth(rng, pilot), rng.choice([0, 0.02, 0.1])
    return lambda t: shape(t @ w + shift) + share * other(t)


def radial(rng: Generator, pilot: Floats) -> Model:
    """A curve of the distance from a point, which bends on beyond the outermost runs."""
    d = pilot.shape[1]
    centre, sizes = rng.choice([0, 0.5]) * rng.normal(size=d), rng.uniform(0.5, 1, d)
    power, shape = rng.choice([0.5, 1]), pick(rng, SMOOTH_CURVES)
    distance = normalised(lambda t: ((t - centre) ** 2 @ sizes) ** power, pilot)
    rate, shift = rng.uniform(0.3, 1), rng.normal()
    return lambda t: shape(rate * distance(t).clip(max=6) + shift)


def singular(rng: Generator, pilot: Floats) -> Model:
    """Roots, logarithms and weak poles at the faces of the cube, added or multiplied."""
    d = pilot.shape[1]
    sizes, power = np.abs(direction(rng, d)), rng.uniform(0.15, 0.35)
    shape = pick(rng, [np.sqrt, np.cbrt, lambda u: 1 - np.log(u), lambda u: u**-power])
    options = [
        lambda u: shape(u) @ sizes,
        lambda u: np.prod(shape(u) ** (sizes / sizes.max()), axis=1),
        lambda u: shape(u[:, :2].mean(1) ** 2) * (1 + u @ sizes),
    ]
    combine, faces = pick(rng, options), rng.choice([-1, 1], d)
    return lambda t: combine(((1 + faces * t / EDGE) / 2).clip(1e-12))


def product(rng: Generator, pilot: Floats) -> Model:
    d = pilot.shape[1]
    shape = pick(rng, [np.abs, np.sin, np.tanh, lambda s: s, lambda s: 1 / (1 + 2 * s * s)])
    sizes, shifts = rng.uniform(0.4, 1.3) * direction(rng, d), rng.normal(0, 0.5, d)
    factors = shape(pilot + shifts)
    mean, std = factors.mean(0), factors.std(0).clip(0.1)
    return lambda t: np.prod(1 + sizes * (shape(t + shifts) - mean) / std, axis=1)


def kinked(rng: Generator, pilot: Floats) -> Model:
    d = pilot.shape[1]
    base, centre = smooth(rng, pilot), rng.uniform(-1, 1, d)
    sizes = rng.uniform(0.5, 2) * np.abs(direction(rng, d))
    hinges = np.array([direction(rng, d, rng.integers(1, 4)) for _ in range(3)]).T
    low, high = np.quantile(base(pilot), [rng.uniform(0, 0.7), rng.uniform(0.8, 1)])
    options = [
        lambda t: np.exp(-np.abs(t - centre) @ sizes),
        lambda t: base(t).clip(low, high),
        lambda t: np.abs(base(t) - low),
        lambda t: 0.5 * base(t) + (t @ hinges - centre[0]).clip(0).sum(1),
        lambda t: np.sqrt(np.abs(t - centre) @ sizes),
    ]
    return pick(rng, options)


def extremes(rng: Generator, pilot: Floats) -> Model:
    """The least, the largest or the range of several responses."""
    parts = [(background(rng, pilot), rng.normal(0, 0.4)) for _ in range(rng.integers(2, 6))]
    reduce = pick(rng, [np.min, np.max, np.max, np.ptp])
    return lambda t: reduce([part(t) + shift for part, shift in parts], axis=0)


def _with_jump(rng: Generator, pilot: Floats, inside: Model) -> Model:
    base, other, size = background(rng, pilot), background(rng, pilot), rng.uniform(0.5, 4)
    options = [
        lambda t: base(t) + size * inside(t),
        lambda t: (base(t) + size + 1) * inside(t),
        lambda t: np.where(inside(t), base(t), other(t) + size),
        lambda t: 1.0 * inside(t),
    ]
    return pick(rng, options)


def box(rng: Generator, pilot: Floats, probability: float) -> Model:
    """Thresholds on up to three inputs, which are all passed with about this probability."""
    axes = rng.permutation(pilot.shape[1])[: rng.integers(1, 4)]
    signs = rng.choice([-1, 1], len(axes))
    for share in np.linspace(probability ** (1 / len(axes)), 1, 20):
        cuts = np.quantile(pilot[:, axes] * signs, 1 - share, axis=0) - 1e-9
        if (pilot[:, axes] * signs > cuts).all(1).mean() > 0.9 * probability:
            break  # Correlations can make the first box all but empty.
    return lambda t: (t[:, axes] * signs > cuts).all(1)


def region(rng: Generator, pilot: Floats, probability: float) -> Model:
    """A half-space, a ball or the side of a curved surface, with this probability."""
    d = pilot.shape[1]
    w, centre = direction(rng, d), rng.uniform(-0.8, 0.8, d)
    sizes = np.abs(direction(rng, d, 4))
    level = pick(rng, [lambda t: t @ w, lambda t: -((t - centre) ** 2) @ sizes, smooth(rng, pilot)])
    cut = np.quantile(level(pilot), 1 - probability) - 1e-9
    return lambda t: level(t) > cut


def axis_jump(rng: Generator, pilot: Floats) -> Model:
    return _with_jump(rng, pilot, box(rng, pilot, rng.uniform(0.15, 0.6)))


def oblique_jump(rng: Generator, pilot: Floats) -> Model:
    if rng.random() < 0.2:
        base, steps = background(rng, pilot), rng.uniform(0.7, 3)
        return lambda t: np.floor(steps * base(t))
    return _with_jump(rng, pilot, region(rng, pilot, rng.uniform(0.15, 0.6)))


def rare_jump(rng: Generator, pilot: Floats) -> Model:
    """A jump on a slope, with a probability of 2 to 8%."""
    inside = pick(rng, [box, region, region])(rng, pilot, 0.02 * 4 ** rng.random())
    base, size = background(rng, pilot), rng.choice([-1, 1]) * rng.uniform(2, 15)
    return lambda t: base(t) + size * inside(t)


def peak(rng: Generator, pilot: Floats) -> Model:
    """One or two peaks, each above half its height on 0.3 to 10% of the space."""
    d = pilot.shape[1]
    shape = pick(rng, [lambda r: 0.5**r, lambda r: 1 / (1 + r), lambda r: 0.5 ** np.sqrt(r)])
    peaks = []
    for _ in range(rng.integers(1, 3)):
        centre, sizes = rng.uniform(-1.2, 1.2, d), rng.uniform(0.3, 1, d)
        radius = np.quantile((pilot - centre) ** 2 @ sizes, 0.003 * 33 ** rng.random())
        peaks.append((centre, sizes / radius, rng.uniform(0.5, 1)))
    base, share = background(rng, pilot), rng.choice([0, 0, 0.01, 0.05])
    return lambda t: share * base(t) + sum(h * shape((t - c) ** 2 @ s) for c, s, h in peaks)


def corner_peak(rng: Generator, pilot: Floats) -> Model:
    """A sharp peak in a corner of the cube, which may hold most of the mean."""
    d = pilot.shape[1]
    w, power = direction(rng, d), rng.uniform(1, d + 2)
    signs, sizes = np.sign(w), np.abs(w) / np.abs(w).sum()
    # The peak is 30 to 100,000 times as high as the centre of the cube.
    steepness = 2 * ((30 * 3333 ** rng.random()) ** (1 / power) - 1)
    steepness, exponent = min(steepness, 100), rng.choice([1, 1, 1.5])
    base, share = background(rng, pilot), rng.choice([0, 0, 0.3])

    def height(t: Floats) -> Floats:
        distance = ((1 + signs * t / EDGE).clip(0) / 2) ** exponent @ sizes
        return (1 + steepness * distance) ** -power

    typical = np.median(height(pilot))
    return lambda t: height(t) / typical + share * base(t)


def heavy_tail(rng: Generator, pilot: Floats) -> Model:
    """Lognormal and Pareto tails that arise inside the model. Its inputs are normal."""
    d = pilot.shape[1]
    w, v, base = direction(rng, d), direction(rng, d), background(rng, pilot)
    sigma, index, share = rng.uniform(0.7, 1.4), rng.uniform(0.2, 0.4), rng.choice([0, 0.3, 1])
    options = [
        lambda t: np.exp(sigma * t @ w),
        lambda t: np.exp(sigma * t @ w) - np.exp(0.8 * sigma * t @ v + 0.3),
        lambda t: special.ndtr(t @ w) ** -index,
        lambda t: np.exp(sigma * t @ w) * (1 + np.tanh(t @ v)),
        lambda t: (1e-4 + np.abs(t @ w - 1)) ** -index,
    ]
    tail = pick(rng, options)
    return lambda t: tail(t) + share * base(t)


def weak_pole(rng: Generator, pilot: Floats) -> Model:
    """A pole that lies beyond most designs' runs, as near buckling, saturation or a resonance.

    It is cut off a little short of its place, so that the mean and the variance exist.
    """
    d = pilot.shape[1]
    w, base = direction(rng, d, rng.integers(1, 5)), background(rng, pilot)
    loads = pilot @ w
    middle, far = np.quantile(loads, [0.5, 1 - 10 ** rng.uniform(-3.5, -2.3)])
    reach = (far - middle) * rng.uniform(1, 1.2) + 1e-9
    power, strength = pick(rng, [0.3, 0.5, 1.0]), 10 ** rng.uniform(-1.3, 0)
    least_gap = 10 ** rng.uniform(-2.5, -1.3)

    def pole(t: Floats) -> Floats:
        return np.hypot(1 - (t @ w - middle) / reach, least_gap) ** -power

    options = [
        lambda t: base(t) + strength * pole(t),
        lambda t: (1 + 0.15 * base(t)) * pole(t),
        lambda t: (1 + 0.15 * base(t)) * (1 + strength * pole(t)),
    ]
    return pick(rng, options)


def amplified(rng: Generator, pilot: Floats) -> Model:
    """Engineering formulas whose load ratio nears 1 in rare runs. That ratio is not linear."""
    d = pilot.shape[1]
    spread = rng.uniform(0.05, 0.2, d)
    of_load, of_size = rng.choice([-2, -1, -0.5, 0, 0.5, 1, 2], (2, d))
    of_load[0] = 1

    def product_of(t: Floats, powers: Floats) -> Floats:
        return np.exp(np.log(np.logaddexp(0, 4 * (1 + spread * t)) / 4) @ powers)

    critical = np.quantile(product_of(pilot, of_load), 1 - 10 ** rng.uniform(-3.5, -2.3))
    critical, most = critical * rng.uniform(1, 1.2), 1 - 10 ** rng.uniform(-2, -1.3)
    shapes = [
        lambda r: 1 / np.cos(np.pi / 2 * np.sqrt(r.clip(max=most))),  # an eccentric column
        lambda r: 1 + 0.3 * r / (1 - r.clip(max=most)),  # the time in a queue
        lambda r: 1 / np.hypot(1 - r**2, 2 * (1 - most) * r),  # a damped oscillator
        lambda r: 1 / np.sqrt(1 - r.clip(max=most) ** 2),  # lift near the speed of sound
    ]
    shape = pick(rng, shapes)
    return lambda t: product_of(t, of_size) * shape(product_of(t, of_load) / critical)


def oscillating(rng: Generator, pilot: Floats) -> Model:
    d = pilot.shape[1]
    waves = np.array([rng.uniform(1, 4) * direction(rng, d) for _ in range(3)]).T
    phases, base = rng.uniform(0, 2 * np.pi, 3), background(rng, pilot)
    options = [
        lambda t: np.cos(t @ waves[:, 0] + phases[0]),
        lambda t: np.cos(t @ waves + phases) @ [1, 0.5, 0.25],
        lambda t: np.cos(np.linalg.norm(t * waves[:, 0], axis=1) + phases[0]),
        lambda t: base(t) + np.cos(2 * t * waves[:, 0] + phases[0]).sum(1) / d**0.5,
    ]
    return pick(rng, options)


def noisy(rng: Generator, pilot: Floats) -> Model:
    """Normal, skewed or uneven noise, of 2 to 60% of the signal. A hash of t supplies it."""
    base, size = background(rng, pilot), 0.02 * 30 ** rng.random()
    options = [
        lambda t, u: special.ndtri(u),
        lambda t, u: -np.log(u),
        lambda t, u: special.ndtri(u) * np.exp(0.5 * np.tanh(t[:, 0])),
    ]
    noise = pick(rng, options)
    return lambda t: base(t) + size * noise(t, _hashed(t))


def _hashed(t: Floats) -> Floats:
    """A uniform number for each point that no fit could predict."""
    return ((1e7 * np.pi * t @ np.sqrt(np.arange(2, t.shape[1] + 2))) % 1).clip(1e-12)


def failing_region(rng: Generator, pilot: Floats) -> Model:
    """Runs fail in a box, a region or where the output is large: 3 to 12% of them."""
    base, share = smooth(rng, pilot), 0.03 * 4 ** rng.random()
    cut = np.quantile(base(pilot), 1 - share)
    fails = pick(rng, [box(rng, pilot, share), region(rng, pilot, share), lambda t: base(t) > cut])
    return lambda t: np.where(fails(t), np.nan, base(t))


def failing_at_random(rng: Generator, pilot: Floats) -> Model:
    """1 to 6% of the runs fail, wherever they lie."""
    base, share = background(rng, pilot), 0.01 * 6 ** rng.random()
    return lambda t: np.where(_hashed(t) < share, np.nan, base(t))


def ode(rng: Generator, pilot: Floats) -> Model:
    """The peak or the end of an epidemic, or of a forced nonlinear oscillator."""
    mixing = np.array([direction(rng, pilot.shape[1], 2) for _ in range(4)]).T
    spread, epidemic, at_peak = rng.uniform(0.1, 0.4), rng.random() < 0.5, rng.random() < 0.5

    def model(t: Floats) -> Floats:
        a, b, c, e = np.exp(spread * (t @ mixing).clip(-4, 4)).T
        x, v = (np.ones(len(t)), 0.01 * c) if epidemic else (0.5 * e, np.zeros(len(t)))
        largest, step = np.zeros(len(t)), 0.2
        for k in range(50):  # semi-implicit Euler
            if epidemic:
                infected = x * -np.expm1(-step * 1.6 * a * v)
                x, v = x - infected, (v + infected) / (1 + step * 0.8 * b)
            else:
                v = (v + step * (c * np.cos(k * step) - a * x - 0.3 * np.tanh(x) ** 3)) / (
                    1 + step * 0.3 * b
                )
                x = x + step * v
            largest = np.maximum(largest, v if epidemic else np.abs(x))
        return largest if at_peak else x

    return model


def pde(rng: Generator, pilot: Floats) -> Model:
    """−(k·p′)′ = 1 on (0, 1) with p = 0 at both ends, where log k is a series in the inputs."""
    cells, order = (np.arange(24) + 0.5) / 24, np.arange(1, pilot.shape[1] + 1)[:, None]
    modes = rng.uniform(0.3, 1) * np.cos(np.pi * order * cells + 1) / order ** rng.uniform(0.7, 2)
    reading = pick(rng, [lambda p: p[:, 7], lambda p: p.max(1), lambda p: p.mean(1)])

    def model(t: Floats) -> Floats:
        resistance = np.exp(-t.clip(-5, 5) @ modes)
        flux = (resistance @ cells / resistance.sum(1))[:, None] - cells
        return reading(np.cumsum(resistance * flux, axis=1) / len(cells))

    return model


class Family(NamedTuple):
    draw: Callable[[Generator, Floats], Model]
    least_inputs: int
    most_inputs: int
    inputs: str = ""  # the one kind of input distribution that it needs, if any
    held_out: bool = False  # never used for tuning


FAMILIES = {
    "smooth": Family(smooth, 1, 50),
    "power law": Family(power_law, 3, 20),
    "ridge": Family(ridge, 2, 50),
    "radial": Family(radial, 2, 15),
    "product": Family(product, 2, 30),
    "kinked": Family(kinked, 1, 20),
    "jump along axes": Family(axis_jump, 1, 12),
    "jump across axes": Family(oblique_jump, 2, 12),
    "rare jump": Family(rare_jump, 1, 10),
    "peak": Family(peak, 1, 8),
    "corner peak": Family(corner_peak, 2, 12, inputs="uniform"),
    "heavy tail": Family(heavy_tail, 1, 15, inputs="normal"),
    "singular": Family(singular, 1, 8, inputs="uniform"),
    "weak pole": Family(weak_pole, 1, 10),
    "noisy": Family(noisy, 1, 20),
    "failing region": Family(failing_region, 2, 10),
    "failing at random": Family(failing_at_random, 2, 10),
    "ODE": Family(ode, 3, 8),
    "min and max": Family(extremes, 2, 15, held_out=True),
    "oscillating": Family(oscillating, 1, 12, held_out=True),
    "PDE": Family(pde, 3, 50, held_out=True),
    "amplified": Family(amplified, 2, 10, held_out=True),
}
