"""The fits as a user sees them: their values at new points, and at runs that they have not seen."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workflows.estimation.assessment import Assessment
from workflows.estimation.estimate import finite
from workflows.estimation.figures import Figures
from workflows.estimation.fitting import reproducible
from workflows.parameter import EDGE, Floats, Parameter
from workflows.space import Space
from workflows.surrogates.region import FIRST_NODES
from workflows.surrogates.values import sample_mean

# A value counts as among the runs if it lies at most this share of their span beyond them.
RANGE_MARGIN = 0.05
_NEGLIGIBLE = 1e-6  # of an output's size


class Predicted(NamedTuple):
    values: Floats
    error: float  # the root mean square error to expect at a new point within the ranges
    fitted: bool  # False where the values are just the plain mean
    unlikely: NDArray[np.bool_]  # the points at which a run would probably give no value
    # The points between two levels of a parameter, whose value may be off by more than `error`.
    between: NDArray[np.bool_]


def predict(assessment: Assessment, numbers: Floats) -> dict[str, Predicted]:
    """Each output at the rows of `numbers`: physical values, and for choices their positions."""
    space, count = assessment.sample.space, len(numbers)
    steps = [_step(parameter, x) for parameter, x in zip(space.parameters, numbers.T, strict=True)]

    def predicted(_: str, figures: Figures) -> Predicted:
        output, nowhere = figures.output, np.zeros(count, bool)
        if output is None:
            spread = figures.y.std(ddof=1) if len(figures.y) > 1 else math.nan
            level = np.full(count, sample_mean(figures.y) * figures.scale)
            return Predicted(
                level, float(spread * figures.scale), figures.constant, nowhere, nowhere
            )
        values, doubt = _interpolated(lambda u: output.fit(_points(space, u)) * output.scale, steps)
        lower = _points(space, np.column_stack([step.lower for step in steps]))
        unlikely = output.missing(lower) > 0.5 if output.missing else nowhere
        error = prediction_error(figures)
        between = doubt > max(error, _NEGLIGIBLE * np.abs(output.values).max() * output.scale)
        return Predicted(values, error, True, unlikely, between)

    with reproducible():
        return assessment.each(predicted, FIRST_NODES)


def prediction_error(figures: Figures) -> float:
    """The cross-validated root mean square error, with an allowance for choosing the fit."""
    output = figures.output
    assert output is not None
    return finite(math.sqrt(output.squared_error(output.fit)) * output.scale)


def held_out(assessment: Assessment, names: list[str]) -> dict[str, tuple[Floats, Floats]]:
    """For those outputs that have a fit: each run's value, and the fit's without that run."""

    def pair(name: str, figures: Figures) -> tuple[Floats, Floats] | None:
        if name not in names or (output := figures.output) is None:
            return None
        predictions = output.fit.held_out[output.training.usable]
        return output.values * output.scale, predictions * output.scale

    with reproducible():
        return {name: found for name, found in assessment.each(pair, FIRST_NODES).items() if found}


def outside(assessment: Assessment, numbers: Floats) -> dict[str, NDArray[np.bool_]]:
    """For each parameter, the rows whose value lies beyond its range or well beyond the runs."""
    space, points, found = assessment.sample.space, assessment.sample.points, {}
    u = space.correlate(points[np.isfinite(assessment.sample.values).any(1)])
    for j, parameter in enumerate(space.parameters):
        x, (least, most) = numbers[:, j], parameter.support
        if parameter.choices:
            found[parameter.name] = ~np.isin(x, parameter.quantile(u[:, j]))
            continue
        low, high = parameter.quantile(np.array([u[:, j].min(), u[:, j].max()]))
        margin = max(RANGE_MARGIN, 2 / len(u)) * (high - low)
        found[parameter.name] = (x < max(least, low - margin)) | (x > min(most, high + margin))
    return found


class _Step(NamedTuple):
    """Where values lie between the levels of a discrete parameter, as probabilities."""

    lower: Floats  # the level next below; for a continuous parameter, the value itself
    upper: Floats
    share: Floats  # how far from the lower to the upper it lies
    outer: list[tuple[Floats, Floats]]  # the next level on each side, and its place as a share


def _points(space: Space, u: Floats) -> Floats:
    return space.uncorrelate(np.clip(u, EDGE, 1 - EDGE))


def _interpolated(fit: Callable[[Floats], Floats], steps: list[_Step]) -> tuple[Floats, Floats]:
    """The fit's values, and how far a straight line between levels may be off.

    A fit knows a discrete parameter at its own values only. The line is compared with the
    parabola through a third level, whose place t is in shares of the step:
    parabola - line = s (s - 1) (f(t) - line(t)) / (t (t - 1)).
    """
    lower = np.column_stack([step.lower for step in steps])
    base = fit(lower)

    def change(j: int, u: Floats) -> Floats:
        return fit(np.where(np.arange(len(steps)) == j, u[:, None], lower)) - base

    moved = {j: step for j, step in enumerate(steps) if step.share.any()}
    rises = {j: change(j, step.upper) for j, step in moved.items()}
    values, doubt = base.copy(), np.zeros(len(base))
    for j, step in moved.items():
        values += step.share * rises[j]
        bends = [np.abs((change(j, u) - t * rises[j]) / (t * (t - 1))) for u, t in step.outer]
        bend = np.fmax.reduce(bends)
        bend = np.where(np.isnan(bend), np.abs(rises[j]), bend)  # Two levels show no shape.
        doubt += step.share * (1 - step.share) * bend
    if len(moved) > 1:  # Adding the rises leaves out what two parameters do together.
        joint = fit(np.column_stack([step.upper for step in steps])) - base - sum(rises.values())
        largest = np.sort([step.share for step in moved.values()], axis=0)[-2:]
        doubt += np.abs(joint) * largest.prod(axis=0)
    return values, doubt


def _step(parameter: Parameter, x: Floats) -> _Step:
    def probability(values: Floats) -> Floats:
        return (parameter.cdf(values) + parameter.cdf_below(values)) / 2

    levels = parameter.levels
    if levels is None and parameter.discrete:  # Its values are too many to list, and 1 apart.
        offset = parameter.quantile(np.array([0.5]))[0] % 1
        near = np.floor(x - offset)[:, None] + offset + np.arange(-1, 3)
        levels = np.unique(near.clip(*parameter.support))
    if levels is None or len(levels) < 2:
        return _Step(probability(x), probability(x), np.zeros(len(x)), [])
    position = np.interp(x, levels, np.arange(len(levels)))
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    width, outer = levels[above] - levels[below], []
    for k in (below - 1, above + 1):
        level, exists = levels[k.clip(0, len(levels) - 1)], (k >= 0) & (k < len(levels))
        place = (level - levels[below]) / np.where(exists & (width > 0), width, np.nan)
        outer.append((probability(level), place))
    return _Step(probability(levels[below]), probability(levels[above]), position % 1, outer)
