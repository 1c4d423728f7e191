"""The size and the points of each stage. Neither depends on a result."""

import math

import numpy as np
from numpy.typing import NDArray

from kernels.boslhs import boslhs
from kernels.expansion import expand
from kernels.reuse import Reuse, reuse
from kernels.strata import jitter
from workflows.settings import Design
from workflows.space import Floats


def stream(seed: int, *key: int) -> np.random.Generator:
    """A stream of its own for each key, so that a resumed campaign draws the same points."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def run_seeds(seed: int, stage: int, m: int) -> NDArray[np.int64]:
    """A seed for each run of a stage. Any solver takes a positive 32-bit integer."""
    return stream(seed, stage, 1).integers(1, 2**31 - 1, m)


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


def start_from(
    points: Floats, known: NDArray[np.bool_], initial: int | None, runs: float, seed: int
) -> Reuse:
    """A first stage around earlier points that needs at most `runs` runs.

    `known` marks the points that have outputs. By default its size is a multiple of their
    number, which keeps all of an earlier Latin hypercube.
    """
    count = len(points)
    n = initial or count * math.ceil(Design.initial / count)
    while True:
        found = reuse(points, n, rng=stream(seed, 0))
        excess = n - int(known[found.kept].sum()) - runs
        if excess <= 0:
            return found
        n = max(1, n - math.ceil(excess))
