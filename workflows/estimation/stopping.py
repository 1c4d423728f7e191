"""Whether the estimates are good enough to stop, and if not, how far off they are."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from workflows.estimation.estimate import Estimate, estimate, exceedance
from workflows.estimation.fitting import Output, fit_alone, fit_together, reproducible, training_set
from workflows.estimation.guards import check_design
from workflows.sample import Sample
from workflows.settings import Goal, Tolerance, array_name

# Of more outputs than this, only so many, the furthest from their targets, are fitted alone.
MAX_ASSESSED_ALONE = 16

History = Sequence[tuple[int, dict[str, Estimate]]]


@dataclass(frozen=True)
class Verdict:
    converged: bool
    worst: str | None = None  # the watched output furthest from its target
    target: float | None = None  # the half-width that it is allowed
    runs_needed: int | None = None  # about how many more
    warnings: list[str] = field(default_factory=list)


def assess(sample: Sample, goal: Goal) -> dict[str, Estimate]:
    """An estimate of each output, and of each exceedance probability that has a tolerance."""
    found: dict[str, dict[str, Estimate]] = {}
    with reproducible():
        training, design, alone = training_set(sample), check_design(sample), list(sample.names)
        if len(alone) > MAX_ASSESSED_ALONE:
            outputs = zip(sample.names, fit_together(training, design, sample.values), strict=True)
            found = {name: _estimates(name, output, goal) for name, output in outputs}
            excess = {name: max(_excesses(found[name], goal).values(), default=0) for name in found}
            short = [name for name in found if excess[name] > 1]
            alone = sorted(short, key=lambda name: -excess[name])[:MAX_ASSESSED_ALONE]
        for name in alone:
            output = fit_alone(training, design, sample.values[:, sample.names.index(name)])
            found[name] = _estimates(name, output, goal)
    return {key: e for estimates in found.values() for key, e in estimates.items()}


def _estimates(name: str, output: Output, goal: Goal) -> dict[str, Estimate]:
    found = {name: estimate(output, goal)}
    for key in goal.outputs:
        subject, sign, threshold = key.rpartition(" > ")
        if sign and subject in (name, array_name(name)):
            found[f"{name} > {threshold}"] = exceedance(output, float(threshold), goal)
    return found


def verdict(history: History, goal: Goal) -> Verdict:
    """Judge the last stage of `history`: the design's size and the estimates after each stage."""
    n, estimates = history[-1] if history else (0, {})
    excess, warnings = _excesses(estimates, goal), _warnings(n, estimates, goal)
    if not excess:
        return Verdict(False, warnings=warnings)
    doubted = [name for name in excess if estimates[name].doubt]
    short = [name for name in excess if excess[name] > 1]
    worst = max(short or doubted or excess, key=excess.__getitem__)
    target = goal.target(worst, estimates[worst].estimate)
    needed = _runs_needed(history, worst, excess[worst]) if short else None
    return Verdict(not short and not doubted, worst, target, needed, warnings)


def over_target(half_width: float, target: float) -> float:
    """Above 1, the tolerance is not met."""
    return half_width / target if target else math.inf if half_width else 0.0


def _excesses(estimates: dict[str, Estimate], goal: Goal) -> dict[str, float]:
    """For each watched output, its half-width over the one that it is allowed."""
    return {
        name: over_target(found.half_width, target)
        for name, found in estimates.items()
        if (target := goal.target(name, found.estimate)) is not None
    }


def _runs_needed(history: History, name: str, excess: float) -> int | None:
    """Extrapolate the rate at which the interval has narrowed, held between n^−½ and n^−2."""
    n, rate = history[-1][0], 0.5
    halves = [(m, e[name].half_width) for m, e in history if name in e and 4 * m >= n]
    logs = np.log([(m, half) for m, half in halves if 0 < half < math.inf])
    if len(logs) >= 3:
        rate = float(np.clip(-np.polyfit(logs[:, 0], logs[:, 1], 1)[0], 0.5, 2))
    # Beyond this the figure means nothing: the target is zero, or below rounding.
    return max(1, math.ceil(n * excess ** (1 / rate) - n)) if excess < 1e6 else None


def _warnings(n: int, estimates: dict[str, Estimate], goal: Goal) -> list[str]:
    subjects: dict[str, list[str]] = {}
    for name, found in estimates.items():
        for remark in _remarks(n, found, goal.tolerance(name), goal.confidence):
            subjects.setdefault(remark, []).append(name)
    return [f"For {_listed(names)}, {remark}." for remark, names in subjects.items()]


def _remarks(
    n: int, found: Estimate, tolerance: Tolerance | None, confidence: float
) -> Iterator[str]:
    if found.doubt:
        yield f"the interval cannot be trusted yet: {found.doubt}"
    elif not found.std:
        share = -math.log(1 - confidence) / n
        yield f"all runs gave the same value; an event rarer than {share:.2%} may have been missed"
    near_zero = 0 < found.half_width < math.inf and found.half_width >= abs(found.estimate)
    if near_zero and tolerance and not tolerance.atol:
        yield "the mean may be zero, and then rtol is never met: set atol as well"


def _listed(names: list[str]) -> str:
    shown = ", ".join(f"'{name}'" for name in names[:3])
    return shown if len(names) <= 3 else f"{shown} and {len(names) - 3:,} more"
