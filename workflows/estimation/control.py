"""The control variate: ∫g plus the plain mean of y − g, and how far off that may be."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from kernels.tails import tail
from workflows.estimation.fitting import Output
from workflows.space import Floats
from workflows.surrogates.polynomial import fit_polynomial
from workflows.surrogates.protocol import Surrogate
from workflows.surrogates.values import rounding


class ExtrapolationCheck(NamedTuple):
    held_out: int  # the outermost runs that a refit is made without
    safety: float  # the measured factor by which its error covers that beyond all runs


EXTRAPOLATION_CHECKS = (
    ExtrapolationCheck(held_out=5, safety=3.0),
    ExtrapolationCheck(held_out=15, safety=2.0),
)
# A rival must narrow the interval by this factor, as the best of many is partly luck.
REQUIRED_GAIN = 0.9
# An outlier of this many jumps gives about the Poisson bound for 0, 1, 2... events.
POISSON_OUTLIER = 1.6


@dataclass(frozen=True)
class Integral:
    value: float
    half_width: float
    residuals: Floats  # of the successful runs, for the guards


def sample_mean(y: Floats) -> float:
    """Exact where all values are equal."""
    return float(y[0] if (y == y[0]).all() else y.mean())


def half_width(
    residuals: Floats, confidence: float, inflation: float = 1, outlier: float = 0
) -> float:
    """Student's interval, plus room for a few more runs as far out as the furthest so far.

    Skewed and sparse residuals need the second part. It takes `outlier` if that is further out.
    """
    n, level = len(residuals), (1 + confidence) / 2
    student = special.stdtrit(n - 1, level) * np.sqrt(inflation * (residuals @ residuals))
    furthest = max(np.abs(residuals).max(), outlier)
    return float(student + special.ndtri(level) ** 2 / 2 * furthest) / n


def integrate(output: Output, confidence: float, jump: float) -> Integral:
    """The narrowest of the plain mean and the estimates with each surrogate.

    `jump` is the distance between the values of an output that has only two, and otherwise 0.
    """
    y, usable = output.y, output.training.usable
    mean, n = sample_mean(y[usable]), np.count_nonzero(usable)

    def width(residuals: Floats, inflation: float, outlier: float) -> float:
        bias = output.design.distortion * np.sqrt(inflation * np.mean(residuals**2))
        outlier = max(outlier, POISSON_OUTLIER * jump)
        return half_width(residuals, confidence, inflation, outlier) + bias

    def mean_residual(fit: Surrogate) -> Integral:
        seen, unseen = (y - fit.fitted)[usable], (y - fit.held_out)[usable]
        # Between the two lies the studentised residual, which is no larger at the design's edge.
        residuals = np.sign(unseen) * np.sqrt(np.abs(seen * unseen))
        return Integral(seen.mean(), width(unseen, fit.inflation, 0), residuals)

    deviations = (y[usable] - mean) * n / (n - 1)
    heaviness = tail(deviations, max(10, round(n**0.5)), rounding(y[usable])).weight
    # Square root, because a heavy tail already inflates the largest deviation. A jump has no tail.
    tail_weight = 0.0 if jump else math.sqrt(heaviness)
    best = Integral(mean, width(deviations, 1, tail_weight * np.abs(deviations).max()), deviations)
    trials = [(mean_residual(fit), fit) for fit in output.fits]
    for residual, fit in sorted(trials, key=lambda trial: trial[0].half_width):
        limit = REQUIRED_GAIN * best.half_width
        best = _add_integral(output, fit, residual, confidence, tail_weight, limit) or best
    return best


def _add_integral(
    output: Output,
    fit: Surrogate,
    residual: Integral,
    confidence: float,
    tail_weight: float,
    limit: float,
) -> Integral | None:
    """Add ∫g to `residual`, the mean of y − g. None as soon as the half-width reaches `limit`."""
    if not residual.half_width < limit:
        return None
    usable, half = output.training.usable, residual.half_width
    value, error = fit.integral(accuracy=half / 4)
    for check in EXTRAPOLATION_CHECKS:
        if tail_weight and half + error < limit:
            count = min(check.held_out, int(usable.sum()) // 6)
            unseen = _extrapolation_error(output, fit, count, value + residual.value, half + error)
            allowance = check.safety * tail_weight * unseen
            half = np.maximum(half, math.hypot(residual.half_width, allowance))
    if not usable.all():
        mean, share = output.y[usable].mean(), usable.mean()
        lost = _over_failing_region(output, fit.fitted - mean, confidence)
        value = mean + (value - mean - lost.value) / share
        half, error = math.hypot(half, lost.half_width / share), error / share
    found = Integral(value + residual.value, half + error, residual.residuals)
    return found if found.half_width < limit and math.isfinite(found.value) else None


def _extrapolation_error(
    output: Output, fit: Surrogate, count: int, value: float, accuracy: float
) -> float:
    """The error of `fit` beyond the outermost runs, where no residual shows it.

    The better a fit is among the runs, the more this error matters. So refit without `count` of
    those runs, to see what the refit misses there and how far its estimate moves from `value`.
    """
    outer, refit = fit.without_outermost(count)
    if refit is None:
        return math.inf
    residuals, usable = output.y - refit.fitted, output.training.usable
    integral, _ = refit.integral(accuracy)
    moved = integral + residuals[usable].mean() - value
    return abs(residuals[outer].sum()) / usable.sum() + abs(moved)


def _over_failing_region(output: Output, function: Floats, confidence: float) -> Integral:
    """The integral over the region that fails of a function known at every point."""
    training = output.training.all_usable
    y = np.where(output.training.usable, 0.0, function)
    fits = [fit_polynomial(training, y)] if output.fitted_alone else []
    return integrate(Output(training, output.design, y, 1.0, fits=fits), confidence, jump=0.0)
