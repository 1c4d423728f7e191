"""What the runs say of each output beside its mean: spread, quantiles, exceedance, sensitivity."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import stats

from workflows.estimation.control import half_width
from workflows.estimation.estimate import exceedance as probability
from workflows.estimation.estimate import finite
from workflows.estimation.fitting import Output, fit_alone, fit_together, reproducible, training_set
from workflows.estimation.guards import check_design
from workflows.estimation.sensitivity import Sensitivity
from workflows.sample import Sample
from workflows.settings import Goal, array_name
from workflows.space import Floats
from workflows.surrogates.training import MAX_TRAINING_RUNS
from workflows.surrogates.values import scaled

MAX_DESCRIBED_ALONE = 8  # more outputs than this share their terms


def describe(
    sample: Sample,
    goal: Goal,
    quantiles: Sequence[float],
    exceedance: Mapping[str, Sequence[float]],
) -> dict[str, dict[str, Any]]:
    """Strict JSON for each output. A key `y` of `exceedance` covers each `y[i]`."""
    thresholds = {
        name: exceedance.get(name, exceedance.get(array_name(name), ())) for name in sample.names
    }
    with reproducible():
        training, design = training_set(sample), check_design(sample)
        described, sensitivity = {}, Sensitivity()
        # To stay quick, a large campaign is fitted in part, and its exceedances are counted.
        part = slice(None, None, math.ceil(len(sample.points) / MAX_TRAINING_RUNS) or 1)
        fitted = replace(training, points=sample.points[part], usable=training.usable[part])
        few = len(sample.names) <= MAX_DESCRIBED_ALONE
        alone = (
            fit_alone(fitted, design, y, all_kinds=bool(thresholds[name]) and part.step == 1)
            for name, y in zip(sample.names, sample.values[part].T, strict=True)
        )
        outputs = alone if few else fit_together(fitted, design, sample.values[part])
        for name, values, output in zip(sample.names, sample.values.T, outputs, strict=True):
            y, scale = scaled(np.ascontiguousarray(values))
            whole = output if few and part.step == 1 else Output(training, design, y, float(scale))
            ordered = np.sort(y[training.usable])
            described[name] = {
                "std_interval": _std_interval(ordered, float(scale), goal.confidence),
                "quantiles": [_quantile(ordered, float(scale), q, goal) for q in quantiles],
                "exceedance": [_exceedance(whole, t, goal) for t in thresholds[name]],
                "sensitivity": sensitivity(output, 1 - training.usable.mean()),
            }
    return described


def _std_interval(y: Floats, scale: float, confidence: float) -> list[float] | None:
    """From the interval of the mean squared deviation, taken on a log scale as it is skewed."""
    if len(y) < 4:
        return None
    if y[0] == y[-1]:
        return [0.0, 0.0]
    squares = (y - y.mean()) ** 2 * len(y) / (len(y) - 1)
    variance = squares.mean()
    # The second part covers two equally likely values, whose squared deviations do not vary.
    ratio = math.exp(half_width(squares / variance - 1, confidence) + 4 / len(y))
    return [finite(math.sqrt(variance * factor) * scale) for factor in (1 / ratio, ratio)]


def _quantile(ordered: Floats, scale: float, level: float, goal: Goal) -> dict[str, Any]:
    """The interval is between two order statistics, and null until both exist."""
    n = len(ordered)
    if not n:
        return {"level": level, "estimate": None, "interval": None}
    low, high = _ranks(n, level, goal.confidence)
    interval = [float(ordered[k]) * scale for k in (low, high)] if low >= 0 and high < n else None
    below, share = divmod(min(max(level * n - 0.5, 0), n - 1), 1)
    a, b = ordered[int(below)], ordered[min(int(below) + 1, n - 1)]
    return {"level": level, "estimate": float(a + share * (b - a)) * scale, "interval": interval}


@lru_cache(maxsize=256)
def _ranks(n: int, level: float, confidence: float) -> tuple[int, int]:
    low, high = stats.binom.interval(confidence, n, level)
    return int(low) - 1, int(high)


def _exceedance(output: Output, threshold: float, goal: Goal) -> dict[str, Any]:
    found = probability(output, threshold, goal)
    interval = list(found.interval) if found.interval else None
    return {"threshold": threshold, "estimate": found.estimate, "interval": interval}
