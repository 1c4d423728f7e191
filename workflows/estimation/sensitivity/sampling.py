"""What the sampled indices share: which fit they sample, at which points, and with what error."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from workflows.estimation.output import Output
from workflows.estimation.sensitivity.dependence import dependence
from workflows.estimation.sensitivity.shares import Indices, Unavailable
from workflows.space import Floats, Space
from workflows.surrogates.protocol import Surrogate
from workflows.surrogates.region import FIRST_NODES, SCRAMBLES, STANDARD_ERRORS

# The polynomial alone gives the indices unless the best fit has this share of its squared error.
BETTER_FIT = 0.5
# Among many outputs it also gives them while it misses less than this share of the variance.
CLOSE_FOR_SHARED = 0.02
MAX_SAMPLED_AXES = 60  # With more independent parameters, the polynomial gives the indices.
MAX_DEPENDENT_AXES = 200
MAX_COORDINATES = 2**21  # of the points of one sample
LEAST_PAIRS = 16  # in each Sobol' sequence
UNSEEN_PAIRS = 2  # in each sequence
SHARED_EVALUATIONS = 2**14  # of a fit that many outputs share


def polynomial_suffices(output: Output) -> bool:
    """Whether to take the exact indices of the polynomial, and not sample the best fit."""
    space = output.training.features.space
    if output.polynomial is None or dependence(space):
        return False
    error = output.squared_error(output.polynomial)
    if _is_shared(output) and error < CLOSE_FOR_SHARED * output.values.var():
        return True
    return space.d > MAX_SAMPLED_AXES or output.squared_error(output.fit) >= BETTER_FIT * error


def control_of(output: Output) -> Surrogate:
    """The polynomial, in the form that is evaluated once for all outputs that share its terms."""
    return output.candidates[0]


def _is_shared(output: Output) -> bool:
    return output.fit.max_nodes <= FIRST_NODES


def pair_count(output: Output, evaluations: int, for_each_pair: int) -> int:
    """How many pairs of points each sequence gets, so that the fit is evaluated about so often."""
    d = output.training.features.space.d
    if d > MAX_DEPENDENT_AXES:
        raise Unavailable(f"with dependent parameters, the limit is {MAX_DEPENDENT_AXES} in all")
    if _is_shared(output):
        evaluations = SHARED_EVALUATIONS
    pairs = min(evaluations, 2 * MAX_COORDINATES // d) // (SCRAMBLES * for_each_pair)
    return 1 << (max(pairs, LEAST_PAIRS).bit_length() - 1)


def sequences(space: Space, count: int, parts: int, feasible_parts: int) -> list[Floats]:
    """Independent sets of points, each of shape (SCRAMBLES, count, d), from Sobol' sequences.

    The first `feasible_parts` meet the constraints. If those are tight, `count` may not be reached.
    """
    drawn = count
    if space.constrained:
        wanted = 1.1 * count / max(space.feasible_share, 1e-9)
        most = max(count, MAX_COORDINATES // (SCRAMBLES * space.d))
        drawn = 1 << min(math.ceil(math.log2(wanted)), most.bit_length() - 1)
    engines = (qmc.Sobol(parts * space.d, rng=seed) for seed in range(SCRAMBLES))
    # The points have 30 bits, so this centres them and keeps them off zero.
    nodes = np.array([engine.random(drawn) for engine in engines]) + 2.0**-31
    found = [list(part) for part in np.split(nodes, parts, axis=2)]
    for part in found[:feasible_parts]:
        part[:] = [points[space.feasible(points)] for points in part]
    count = min(count, *(len(points) for part in found for points in part))
    if count < LEAST_PAIRS:
        raise Unavailable("too few points meet the constraints to sample the fit")
    return [np.array([points[:count] for points in part]) for part in found]


def most_precise(trials: Sequence[Floats], count: int) -> Indices:
    """Of several estimators of the same indices, the one whose sequences agree best.

    Each trial has a row for each sequence, which gave it `count` pairs of points.
    """
    estimates = min(trials, key=lambda trial: trial.std(0).sum())
    values = estimates.mean(0)
    errors = STANDARD_ERRORS * estimates.std(0, ddof=1) / math.sqrt(SCRAMBLES)
    if not np.isfinite(errors).all():
        raise Unavailable("the fit is not finite everywhere")
    # The sequences can all lack the same rare, extreme pairs, and then agree too well.
    return Indices(values, errors + UNSEEN_PAIRS * np.sqrt(np.abs(values)) / count)
