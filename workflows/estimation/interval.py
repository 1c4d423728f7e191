"""The half-width of an interval, from what the runs and the fit show of the error.

Student's interval of the held-out residuals is the least that it can be. `WEIGHTS` says how much
each further error term adds. `python -m benchmarks.corpus.calibrate` fits those weights and the two
constants that follow them.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from kernels.fitting.tails import tail
from workflows.space import Floats
from workflows.surrogates.values import rounding


class ErrorTerms(NamedTuple):
    """Errors that the held-out residuals miss, each on the scale of an error in the mean."""

    optimism: float  # what choosing terms on the same runs hides from the held-out residuals
    jump: float  # one run's worth of a discontinuity
    disagreement: float  # between the estimates that the good surrogates give
    extrapolation: float  # the part of ∫g that lies beyond the largest or the least run
    tail: float  # residuals at the extreme runs, by how heavy the output's tail is


WEIGHTS = ErrorTerms(optimism=0.35, jump=0.23, disagreement=0.67, extrapolation=1.43, tail=0.15)
VARIANCE_FACTOR = 1.5  # on the half-width that the same rule gives a variance
# A fit puts some probability on the wrong side of a threshold, partly on each. This share of it
# does not cancel.
NET_SHARE = 0.5

# The errors that the terms stand for have heavier tails than a normal distribution. Student's,
# with these degrees of freedom, carries the calibration at 95% to other confidence levels.
TERM_FREEDOM = 4
EXTREME_RUNS = 5
# The relative error beyond the extreme runs lies between that at them, r, and 1, so it is taken as
# √r. For the extrapolated part of a mean, this lower power predicts the corpus's errors better.
EXTRAPOLATION_POWER = 1 / 3
MAX_AMPLIFICATION = 300  # of the error at the extreme runs, in the region beyond them
MAX_TAIL_INDEX = 0.8  # Beyond it the guards take over.


class Evidence(NamedTuple):
    """All that the half-width of a mean is made from."""

    runs: int
    standard_error: float  # of the mean of the held-out residuals
    terms: ErrorTerms
    integration_error: float
    rare_event: float = 0.0  # one run's worth of an event that few runs have met
    pole: float = 0.0  # what a pole beyond the runs may add


def half_width(evidence: Evidence, confidence: float, weights: ErrorTerms = WEIGHTS) -> float:
    """The half-width of a mean. Its parts are taken as independent, so they add in squares."""
    sampling = student(evidence.runs - 1, confidence) * evidence.standard_error
    further = student(TERM_FREEDOM, confidence) * np.linalg.norm(
        np.multiply(weights, evidence.terms)
    )
    # By Poisson's law, such an event may be worth 3 runs more than it seems, at 95% confidence.
    rare = -np.log(1 - confidence) * evidence.rare_event
    parts = sampling, further, evidence.integration_error, rare, evidence.pole
    return float(np.linalg.norm(parts))


@lru_cache(maxsize=64)
def student(freedom: int, confidence: float) -> float:
    return float(special.stdtrit(freedom, (1 + confidence) / 2))


def standard_error(residuals: Floats) -> float:
    return float(np.linalg.norm(residuals) / len(residuals))


def tail_index(y: Floats) -> float:
    """Hill's estimate, from about the √n runs furthest from the median."""
    count = max(min(10, len(y) // 3), round(len(y) ** 0.5))
    return tail(y, count, rounding(y)).index


def tail_terms(
    y: Floats, residuals: Floats, at_nodes: Floats, *, of_mean: bool = True
) -> tuple[float, float]:
    """The terms `extrapolation` and `tail`, given the surrogate's values over the region.

    As the tail index nears 1, where an output has no mean, a good fit at the runs says ever less
    of what lies beyond them. Squared deviations have twice the index, so they are exempt.
    """
    distances = np.abs(y - np.partition(y, len(y) // 2)[len(y) // 2])
    extreme = np.argsort(distances)[-EXTREME_RUNS:]
    missed, size = np.linalg.norm(residuals[extreme]), np.linalg.norm(distances[extreme])
    if not size:
        return 0.0, 0.0
    beyond = max((at_nodes - y.max()).clip(0).mean(), (y.min() - at_nodes).clip(0).mean())
    # In a Pareto tail of index ξ, the values beyond a point exceed it by ξ/(1 − ξ) of itself.
    index = min(tail_index(y), MAX_TAIL_INDEX)
    powers = np.array([min(EXTRAPOLATION_POWER, 1 - index) if of_mean else 0.5, 0.5])
    # A fit that is exact up to rounding stays so.
    relative = np.minimum((missed / size) ** powers, MAX_AMPLIFICATION * missed / size)
    extrapolation, far = relative * [beyond, distances.max() / len(y) * index / (1 - index)]
    return float(extrapolation), float(far)
