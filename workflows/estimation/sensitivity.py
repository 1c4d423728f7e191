"""How much of an output's variance each parameter causes, read off its fit."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from workflows.estimation.distribution import Distribution
from workflows.space import Floats, Space
from workflows.surrogates.bases import SCORES, level_edges
from workflows.surrogates.features import Features
from workflows.surrogates.polynomial import Expansion
from workflows.surrogates.region import FIRST_NODES, SCRAMBLES, spread

GOOD_FIT = 0.9  # the least cross-validated R²
MAX_MISSING = 0.05
# The polynomial alone gives the indices unless the best fit has this share of its squared error.
BETTER_FIT = 0.5
PICK_FREEZE_POINTS = 2**17  # evaluations of the fit, at most
MAX_PICK_FREEZE_AXES = 60
BIN_EDGES = special.ndtr(np.linspace(-3.2, 3.2, 65))  # narrower in probability towards the tails
KEYS = "first_order", "total", "correlation_ratio"


class Indices(NamedTuple):
    """One kind of index of a surrogate, for each parameter."""

    values: Floats
    errors: Floats | float  # of computing them


def withheld(reason: str, r2: float | None = None) -> dict[str, Any]:
    empty = dict.fromkeys(name for key in KEYS for name in (key, f"{key}_interval"))
    return {"r2": r2, **empty, "withheld": reason}


def sensitivity(law: Distribution) -> dict[str, Any]:
    """The indices by parameter, with their intervals, or why they are withheld."""
    output, space = law.output, law.output.training.features.space
    variance = max(law.variance.value, law.y.var() / 2)
    unexplained = min(1.0, output.squared_error(output.fit) / variance)
    r2, missing = 1 - unexplained, 1 - output.training.usable.mean()
    if missing > MAX_MISSING and output.missing:
        reason = f"{missing:.0%} of the runs failed or lack it, so part of the range has no values"
        return withheld(reason, r2)
    if r2 < GOOD_FIT or output.polynomial is None:
        return withheld(
            f"the fit is poor: its cross-validated R² is {r2:.2f}, below {GOOD_FIT}", r2
        )
    if space.copula[0] or space.constrained:
        tie = "correlated" if space.copula[0] else "tied by constraints"
        found = withheld(f"the parameters are {tie}, and Sobol' indices need independent ones", r2)
        kinds = {"correlation_ratio": _correlation_ratios(law, space)}
    else:
        found = withheld("", r2) | {"withheld": None}
        indices, squared_error = _sobol_indices(law)
        unexplained = min(1.0, squared_error / variance)
        kinds = dict(zip(KEYS, indices, strict=False))

    # What makes the variance uncertain moves its shares too. What the fit leaves unexplained is
    # given to no parameter, though it may belong to any.
    uncertainty = min(law.relative_variance_error(), 10)
    for key, (values, errors) in kinds.items():
        shares = np.clip(values, 0, 1) * (1 - unexplained)
        half = np.hypot(uncertainty * np.sqrt(shares * (1 - shares) + unexplained), errors) + 1e-9
        ends = np.clip([shares - half, shares + half + unexplained], 0, 1).T
        found[key] = dict(zip(space.names, shares.tolist(), strict=True))
        found[f"{key}_interval"] = dict(zip(space.names, ends.tolist(), strict=True))
    return found


def _sobol_indices(law: Distribution) -> tuple[list[Indices], float]:
    """The first-order and the total indices, and the squared error of the fit that gave them."""
    output, fit, polynomial = law.output, law.output.fit, law.output.polynomial
    assert polynomial is not None
    exact, d = _of_expansion(polynomial.expansion), output.training.points.shape[1]
    errors = output.squared_error(polynomial), output.squared_error(fit)
    affordable = d <= MAX_PICK_FREEZE_AXES and fit.max_nodes > FIRST_NODES
    if errors[1] >= BETTER_FIT * errors[0] or not affordable:
        return [Indices(values, 0.0) for values in exact], errors[0]
    # The polynomial's indices are known, so it serves as a control variate where it is close.
    sampled = _pick_freeze(fit, d)
    corrected = sampled - _pick_freeze(polynomial, d) + exact
    trials = [(x.mean(0), np.apply_along_axis(spread, 0, x)) for x in (sampled, corrected)]
    values, spreads = min(trials, key=lambda trial: trial[1].sum())
    return [Indices(*pair) for pair in zip(values, spreads, strict=True)], errors[1]


def _of_expansion(fit: Expansion) -> Floats:
    """Each term's variance counts for the parameters in it (Sudret)."""
    terms = tuple(map(tuple, fit.terms.tolist()))
    if not terms:
        return np.zeros((2, fit.features.space.d))
    variances = fit.coefficients * (_covariances(fit.features, terms) @ fit.coefficients)
    involves = (fit.features.axes[fit.terms][:, :, None] == np.arange(fit.features.space.d)).any(1)
    alone = involves & (involves.sum(1, keepdims=True) == 1)
    return np.array([variances @ alone, variances @ involves]) / variances.sum()


@lru_cache(maxsize=1)  # Many outputs share their terms.
def _covariances(features: Features, rows: tuple[tuple[int, ...], ...]) -> Floats:
    """Of the terms. Features have mean zero, so only terms in the same parameters covary."""
    terms = np.array(rows)
    grid = np.repeat(special.ndtr(SCORES)[:, None], features.space.d, axis=1)
    weights = np.exp(-(SCORES**2) / 2)
    used, places = np.unique(terms, return_inverse=True)
    table = features.table(grid, terms)[used]
    moments = (table * weights) @ table.T / weights.sum()
    axes, bases = features.axes[used], np.searchsorted(features.starts, used, "right")
    moments[axes[:, None] != axes] = 0
    # Within one basis they are orthonormal, which the grid gives only roughly for discrete laws.
    moments = np.where(bases[:, None] == bases, np.eye(len(used)), moments)
    return moments[places[:, None], places[None]].prod(2)


def _pick_freeze(function: Callable[[Floats], Floats], d: int) -> Floats:
    """Both kinds of index from each Sobol' sequence, by Saltelli's and Jansen's estimators."""
    bits = (PICK_FREEZE_POINTS // (SCRAMBLES * (d + 2))).bit_length() - 1
    nodes = np.vstack([qmc.Sobol(2 * d, rng=k).random_base2(bits) for k in range(SCRAMBLES)])
    a, b = nodes[:, :d], nodes[:, d:]
    at_a, at_b = (function(x).reshape(SCRAMBLES, -1) for x in (a, b))
    both = np.hstack([at_a, at_b])
    indices = np.empty((SCRAMBLES, 2, d))
    for j in range(d):
        change = function(np.where(np.arange(d) == j, b, a)).reshape(SCRAMBLES, -1) - at_a
        indices[:, 0, j] = ((at_b - both.mean()) * change).mean(1)
        indices[:, 1, j] = (change**2).mean(1) / 2
    return indices / both.var(1)[:, None, None]


def _correlation_ratios(law: Distribution, space: Space) -> Indices:
    """Var(E[g | parameter]) / Var(g), from the means of g within narrow bins of the parameter."""
    region, weights = law.output.training.region, law.weights / len(law.weights)
    deviations = law.at_nodes - np.sum(weights * law.at_nodes)
    nodes = region.nodes(law.at_nodes.shape[1])
    u = space.correlate(nodes.reshape(-1, space.d))
    ratios = np.empty((2, space.d))
    for j, parameter in enumerate(space.parameters):
        few = parameter.levels is not None and len(parameter.levels) <= len(BIN_EDGES)
        bins = np.searchsorted(level_edges(parameter) if few else BIN_EDGES, u[:, j])
        for k, groups in enumerate([bins, bins if few else bins // 2]):
            sums, sizes = (np.bincount(groups, x.ravel()) for x in (weights * deviations, weights))
            ratios[k, j] = np.sum(sums**2 / sizes.clip(1e-300))
    fine, coarse = ratios / np.sum(weights * deviations**2)
    # Wider bins show what the bins' width loses. Chance adds about one part for each bin, and
    # makes the ratio scatter about as a regression's R² does.
    count = np.count_nonzero(weights)
    scatter = 2 * np.sqrt(fine * (1 - fine).clip(0) / count)
    return Indices(fine, np.abs(fine - coarse) + len(BIN_EDGES) / count + scatter)
