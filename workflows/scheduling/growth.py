"""The size and the points of each stage. Neither depends on a result."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kernels.design.boslhs import boslhs
from kernels.design.expansion import expand
from kernels.design.reuse import Reuse, reuse
from kernels.design.strata import jitter
from workflows.settings import Design
from workflows.space import Floats


def stream(seed: int, *key: int) -> np.random.Generator:
    """Make a random stream for each key, so that a resumed campaign draws the same points."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def run_seeds(seed: int, stage: int, m: int, max_seed: int) -> NDArray[np.int64]:
    """A seed from 1 to `max_seed` for each of a stage's `m` runs.

    This is Lemire's method on the generator's raw bits. NumPy promises to keep those bits, but
    not the integers that it makes of them, and format 1 stored no seeds.
    """
    bits, seeds = stream(seed, stage, 1).bit_generator, np.empty(0, np.int64)
    while len(seeds) < m:
        words = bits.random_raw(m).astype("<u8").view("<u4")
        products = words.astype(np.int64) * max_seed
        unbiased = products % 2**32 >= 2**32 % max_seed
        seeds = np.append(seeds, 1 + (products[unbiased] >> 32))
    return seeds[:m]


def increment(design: Design, n: int) -> int:
    """How many points the stage after a design of `n` adds."""
    if n == 0:
        return design.initial
    return design.step or max(1, round(n * design.factor) - n)


def grow(design: Design, points: Floats, m: int, seed: int, stage: int) -> Floats:
    """The `m` new points of `stage`."""
    rng = stream(seed, stage)
    if stage == 0 and design.method == "boslhs" and m == design.initial:
        # Cell centres would fall on the boundaries of a doubled grid and bias the mean.
        return rng.permutation(jitter(boslhs(m, points.shape[1], rng=rng), rng=rng))
    return expand(
        points,
        m,
        vacancies=design.vacancies,
        criterion=design.criterion,
        throws=design.throws,
        rng=rng,
    )


def grow_within(
    allows: Callable[[Floats], NDArray[np.bool_]],
    share: float,
    design: Design,
    points: Floats,
    m: int,
    seed: int,
    stage: int,
) -> tuple[Floats, Floats]:
    """Return `m` new points that meet the constraints, and the points that were excluded.

    The design grows over the whole cube, by as many points as it takes at the feasible `share`.
    """
    count = math.ceil(m / share)
    while True:
        new = stream(seed, stage, 3).permutation(grow(design, points, count, seed, stage))
        allowed = allows(new)
        if (lacking := m - np.count_nonzero(allowed)) <= 0:
            return split_allowed(new, allowed, m)
        count += math.ceil(lacking / share)


def split_allowed(points: Floats, allowed: NDArray[np.bool_], most: float) -> tuple[Floats, Floats]:
    """Split the points into allowed and excluded ones, until `most` are allowed."""
    within = np.cumsum(allowed) <= most
    return points[within & allowed], points[within & ~allowed]


def start_from(points: Floats, known: NDArray[np.bool_], n: int, runs: float, seed: int) -> Reuse:
    """Build a first stage of `n` points that reuses earlier `points`.

    `known` marks those that have outputs. The stage shrinks if it needs more than `runs` new runs.
    """
    while True:
        found = reuse(points, n, rng=stream(seed, 0))
        excess = n - int(known[found.kept].sum()) - runs
        if excess <= 0:
            return found
        n = max(1, n - math.ceil(excess))
