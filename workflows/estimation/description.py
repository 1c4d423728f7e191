"""What the runs say of each output beside its mean: spread, quantiles, exceedance, sensitivity."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from workflows.estimation.assessment import assessment_of
from workflows.estimation.figures import Figures
from workflows.estimation.fitting import reproducible
from workflows.estimation.goal import Goal
from workflows.estimation.limits.description import (
    Slice,
    describe_limit,
    reliability_index,
    slice_of,
)
from workflows.estimation.prediction import prediction_error
from workflows.estimation.statistics.at_limit import AtLimit
from workflows.estimation.statistics.probability import Above
from workflows.estimation.statistics.protocol import Statistic
from workflows.estimation.statistics.quantile import Quantile
from workflows.estimation.statistics.standard_deviation import StandardDeviation
from workflows.sample import Sample
from workflows.settings import array_name
from workflows.surrogates.region import MAX_NODES

# Nodes times runs times outputs, which is about the cost of evaluating the fits. Each output
# gets at least LEAST_NODES in each sequence.
NODE_WORK, LEAST_NODES = 2**23, 2**12


def describe(
    sample: Sample,
    goal: Goal,
    quantiles: Sequence[float],
    exceedance: Mapping[str, Sequence[float]],
) -> dict[str, dict[str, Any]]:
    """Strict JSON for each output and each limit. A key `y` of `exceedance` covers each `y[i]`."""
    limits: dict[str, dict[str, Any]] = {}

    def described(name: str, figures: Figures) -> dict[str, Any]:
        def entry(statistic: Statistic) -> dict[str, Any]:
            _, (value, interval) = statistic.reported(figures)
            return {
                "estimate": value if len(figures.y) else None,
                "interval": interval and [*interval],
            }

        if goal.statistics(name):  # The figures then agree with the estimates that were watched.
            figures.nodes = MAX_NODES
        for key, statistic in goal.limits(name).items():
            if key not in sample.names:
                limits[key] = _limit(figures, statistic)
        std = entry(StandardDeviation(name))
        thresholds = exceedance.get(name, exceedance.get(array_name(name), ()))
        return {
            "std": std["estimate"],
            "std_interval": std["interval"],
            "quantiles": [{"level": level, **entry(Quantile(name, level))} for level in quantiles],
            "exceedance": [
                {"threshold": t, **entry(Above(name, t)), "runs_past": figures.runs_above(t)}
                for t in thresholds
            ],
            "sensitivity": figures.sensitivity,
            "fit": _fit(figures),
        }

    with reproducible():
        assessment = assessment_of(sample, goal)
        work = len(sample.points) * max(len(assessment.alone), 1)
        nodes = int(np.clip(NODE_WORK // work, LEAST_NODES, MAX_NODES))
        return assessment.each(described, nodes) | limits


def _limit(figures: Figures, statistic: AtLimit) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if not statistic.aim.is_quantile:
        _, (value, interval) = statistic.reported(figures)
        # If the interval reaches 0 or 1, the index could be anything up to infinity.
        is_bounded = interval and interval[0] > 0 and interval[1] < 1
        found["reliability_index"] = reliability_index(value) if is_bounded else None
    if limit := statistic.limit(figures):
        found["limit"] = describe_limit(limit)
    return found


def limit_slices(sample: Sample, goal: Goal, keys: Sequence[str]) -> dict[str, Slice | None]:
    """For those of these statistics that have fits of their own."""
    with reproducible():
        limits = assessment_of(sample, goal).limits_by_key()
        return {key: slice_of(limits[key]) for key in keys if key in limits}


def _fit(figures: Figures) -> dict[str, Any] | None:
    """The name of the fit, and the root mean square error of its predictions."""
    if figures.output is None:
        return None
    return {"name": figures.output.fit.name, "error": prediction_error(figures)}
