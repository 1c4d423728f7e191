"""The fits as a user sees them: their values at new points, and at runs that they have not seen."""

import math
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

# A value this share of the runs' span beyond them still counts as among them.
RANGE_MARGIN = 0.05


class Predicted(NamedTuple):
    values: Floats
    error: float  # the root mean square error to expect at a new point within the ranges
    fitted: bool  # False where the values are just the plain mean
    unlikely: NDArray[np.bool_]  # the points at which a run would probably give no value


def predict(assessment: Assessment, numbers: Floats) -> dict[str, Predicted]:
    """Each output at the rows of `numbers`: physical values, and for choices their positions."""
    points, shares = _unit_points(assessment.sample.space, numbers)
    flat, count = points.reshape(-1, points.shape[2]), len(numbers)

    def predicted(_: str, figures: Figures) -> Predicted:
        output, nowhere = figures.output, np.zeros(count, bool)
        if output is None:
            spread = figures.y.std(ddof=1) if len(figures.y) > 1 else math.nan
            level = np.full(count, sample_mean(figures.y) * figures.scale)
            return Predicted(level, float(spread * figures.scale), figures.constant, nowhere)
        values = (shares * output.fit(flat).reshape(shares.shape)).sum(0) * output.scale
        unlikely = output.missing(flat)[:count] > 0.5 if output.missing else nowhere
        return Predicted(values, prediction_error(figures), True, unlikely)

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


def _unit_points(space: Space, numbers: Floats) -> tuple[Floats, Floats]:
    """Sets of points (sets, n, d), and their shares (sets, n) in the prediction for each row.

    A fit knows a discrete parameter at its own values only, so it is interpolated between them.
    """
    steps = [_step(parameter, x) for parameter, x in zip(space.parameters, numbers.T, strict=True)]
    lower = np.column_stack([step[0] for step in steps])
    sets, shares = [lower], [np.ones(len(numbers))]
    for j, (_, upper, share) in enumerate(steps):
        if share.any():
            sets.append(np.where(np.arange(space.d) == j, upper[:, None], lower))
            shares = [shares[0] - share, *shares[1:], share]
    points = [space.uncorrelate(np.clip(u, EDGE, 1 - EDGE)) for u in sets]
    return np.array(points), np.array(shares)


def _step(parameter: Parameter, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The probabilities of the values next below and next above x, and how far between it lies."""
    if parameter.levels is None or len(parameter.levels) < 2:
        u = (parameter.cdf(x) + parameter.cdf_below(x)) / 2
        return u, u, np.zeros(len(x))
    position = np.interp(x, parameter.levels, np.arange(len(parameter.levels)))
    below, above = (
        parameter.levels[k.astype(int)] for k in (np.floor(position), np.ceil(position))
    )
    lower, upper = ((parameter.cdf(v) + parameter.cdf_below(v)) / 2 for v in (below, above))
    return lower, upper, position % 1
