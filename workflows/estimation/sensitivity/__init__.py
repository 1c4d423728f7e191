"""How much of an output's variance each parameter causes, read off its fit with no new runs.

This file decides which indices an output gets. The others compute one kind each.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from workflows.estimation.distribution import Distribution
from workflows.estimation.sensitivity.dependence import dependence, split_by
from workflows.estimation.sensitivity.main_effects import correlation_ratios, noisy_first_order
from workflows.estimation.sensitivity.shapley import shapley_effects
from workflows.estimation.sensitivity.shares import Shares, Unavailable, Variance
from workflows.estimation.sensitivity.sobol import noisy_groups, sobol_indices
from workflows.space import Space

GOOD_FIT = 0.9  # the least cross-validated R² for total indices and Shapley effects
MAX_MISSING = 0.05  # the share of the runs that may lie in a region without values
# A poor fit gives no shares of a variance whose relative half-width is larger than this.
MAX_VARIANCE_ERROR = 2.0
KEYS = "first_order", "total", "correlation_ratio", "shapley", "unexplained"

Groups = Mapping[str, Sequence[str]]  # the names of the parameters in each group


def withheld(reason: str | None, r2: float | None = None) -> dict[str, Any]:
    """The summary's entry for an output that has no indices."""
    reasons = {"withheld": reason, "shapley_withheld": reason}
    return {"r2": r2, **_empty(KEYS), "groups": None, **reasons}


def sensitivity(distribution: Distribution, groups: Groups | None = None) -> dict[str, Any]:
    """The summary's entry: each kind of index with its intervals, or why it is withheld."""
    output, space = distribution.output, distribution.output.training.features.space
    variance = Variance(distribution)
    r2, missing = 1 - variance.unexplained_by(output.fit), 1 - output.training.usable.mean()
    reason: str | None = None
    if missing > MAX_MISSING and output.missing:
        reason = f"{missing:.0%} of the runs failed or lack it, so part of the range has no values"
        return withheld(reason, r2)

    tie = dependence(space)
    if r2 < GOOD_FIT:
        reason = f"the fit is poor: its cross-validated R² is {r2:.2f}, below {GOOD_FIT}"
        if not variance.relative_error < MAX_VARIANCE_ERROR:
            return withheld(f"{reason}, and the runs leave the variance itself uncertain", r2)
        singles = noisy_first_order(distribution, variance)
        found = withheld(reason, r2)
        found |= _entry("correlation_ratio" if tie else "first_order", space.names, singles)
        of_groups = partial(noisy_groups, distribution, variance, singles)
    else:
        if tie:
            reason = f"the parameters are {tie}, and Sobol' indices need independent ones"
            kinds = {"correlation_ratio": correlation_ratios(distribution, variance)}
        else:
            try:
                kinds = sobol_indices(distribution, variance, [[name] for name in space.names])
            except Unavailable as error:
                return withheld(str(error), r2)
        found = withheld(reason, r2) | _shapley(distribution, variance)
        for key, shares in kinds.items():
            found |= _entry(key, space.names, shares)
        of_groups = partial(sobol_indices, distribution, variance)
    found["unexplained"], found["unexplained_interval"] = variance.noise_share()
    if groups:
        found["groups"] = _groups(space, groups, of_groups)
    return found


def _groups(
    space: Space, groups: Groups, indices: Callable[[list[Sequence[str]]], dict[str, Shares]]
) -> dict[str, Any]:
    """The `indices` of those groups that are independent of all other parameters."""
    found, whole, reasons = _empty(["first_order", "total"]), {}, []
    for name, members in groups.items():
        if tie := split_by(space, members):
            reasons.append(f"'{name}' is not independent of the rest, as {tie}")
        else:
            whole[name] = members
    try:
        for key, shares in indices(list(whole.values())).items() if whole else ():
            found |= _entry(key, whole, shares)
    except Unavailable as error:
        reasons.append(str(error))
    if found["first_order"] and not found["total"]:
        reasons.append("total indices need a good fit")
    return found | {"withheld": "; ".join(reasons) or None}


def _shapley(distribution: Distribution, variance: Variance) -> dict[str, Any]:
    try:
        effects = shapley_effects(distribution, variance)
    except Unavailable as error:
        return {"shapley_withheld": str(error)}
    names = distribution.output.training.features.space.names
    return _entry("shapley", names, effects) | {"shapley_withheld": None}


def _empty(keys: Iterable[str]) -> dict[str, Any]:
    return dict.fromkeys(name for key in keys for name in (key, f"{key}_interval"))


def _entry(key: str, names: Iterable[str], shares: Shares) -> dict[str, Any]:
    values, low, high = np.clip(shares, 0, 1).tolist()
    return {
        key: dict(zip(names, values, strict=True)),
        f"{key}_interval": {name: ends for name, *ends in zip(names, low, high, strict=True)},
    }
