"""The control variate: ∫g plus the Eq. 16 mean of y − g, and how far off that may be."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from kernels.tails import tail
from workflows.estimation.guards import rounding
from workflows.space import Floats
from workflows.surrogates.surrogate import Output, Surrogate, polynomial

MARGIN = 0.9  # a rival must narrow the interval by this factor, as the best of many is partly luck
POISSON = 1.6  # a reach of so many jumps gives about the Poisson bound for 0, 1, 2... events
PEELS = (5, 3.0), (15, 2.0)  # runs held back, and the measured factor that covers the error beyond


@dataclass(frozen=True)
class Integral:
    value: float
    half_width: float
    residuals: Floats  # of the successful runs, for the guards


def sample_mean(y: Floats) -> float:
    """Exact where all values are equal."""
    return float(y[0] if (y == y[0]).all() else y.mean())


def half_width(
    residuals: Floats, confidence: float, inflation: float = 1, reach: float = 0
) -> float:
    """Student's interval, plus room for a few more runs as far out as the furthest so far.

    The second part is what skewed and sparse residuals need. `reach` sets that distance further.
    """
    n, level = len(residuals), (1 + confidence) / 2
    spread = special.stdtrit(n - 1, level) * np.sqrt(inflation * (residuals @ residuals))
    return float(spread + special.ndtri(level) ** 2 / 2 * max(np.abs(residuals).max(), reach)) / n


def integrate(output: Output, confidence: float, jump: float) -> Integral:
    """The narrowest of Eq. 16 alone and of the estimates with each surrogate.

    `jump` is the distance between the values of an output that has only two, and otherwise 0.
    """
    y, done = output.y, output.sites.done
    mean, n = sample_mean(y[done]), np.count_nonzero(done)

    def width(residuals: Floats, inflation: float, reach: float) -> float:
        bias = output.sites.distortion * np.sqrt(inflation * np.mean(residuals**2))
        return half_width(residuals, confidence, inflation, max(reach, POISSON * jump)) + bias

    def remainder(fit: Surrogate) -> Integral:
        seen, unseen = (y - fit.fitted)[done], (y - fit.held_out)[done]
        # Between the two lies the studentised residual, which is no larger at the design's edge.
        residuals = np.sign(unseen) * np.sqrt(np.abs(seen * unseen))
        return Integral(seen.mean(), width(unseen, fit.inflation, 0), residuals)

    deviations = (y[done] - mean) * n / (n - 1)
    # The root, as a heavy tail has also widened what this multiplies. A jump has no tail.
    far = tail(deviations, max(10, round(n**0.5)), rounding(y[done]))
    weight = 0.0 if jump else math.sqrt(far.weight)
    best = Integral(mean, width(deviations, 1, weight * np.abs(deviations).max()), deviations)
    trials = [(remainder(fit), fit) for fit in output.fits]
    for rest, fit in sorted(trials, key=lambda trial: trial[0].half_width):
        best = _complete(output, fit, rest, confidence, weight, MARGIN * best.half_width) or best
    return best


def _complete(
    output: Output, fit: Surrogate, rest: Integral, confidence: float, weight: float, limit: float
) -> Integral | None:
    """Add ∫g to `rest`, the mean of y − g. None as soon as the half-width reaches `limit`."""
    if not rest.half_width < limit:
        return None
    done, half = output.sites.done, rest.half_width
    value, error = fit.integral(output.sites.points.shape[1], half / 4)
    for count, factor in PEELS:
        if weight and half + error < limit:
            count = min(count, int(done.sum()) // 6)
            unseen = _beyond(output, fit, count, value + rest.value, half + error)
            half = np.maximum(half, math.hypot(rest.half_width, factor * weight * unseen))
    if not done.all():
        mean, share = output.y[done].mean(), done.mean()
        lost = _failing_part(output, fit.fitted - mean, confidence)
        value = mean + (value - mean - lost.value) / share
        half, error = math.hypot(half, lost.half_width / share), error / share
    found = Integral(value + rest.value, half + error, rest.residuals)
    return found if found.half_width < limit and math.isfinite(found.value) else None


def _beyond(output: Output, fit: Surrogate, count: int, value: float, accuracy: float) -> float:
    """The error of `fit` beyond the outermost runs, where no residual shows it.

    The better a fit is among the runs, the more this error rules. So the fit is made anew without
    `count` of those, to see what it misses there and how far its estimate moves from `value`.
    """
    outer, inner = fit.peel(count) if fit.peel else (None, None)
    if inner is None:
        return math.inf
    residuals, done = output.y - inner.fitted, output.sites.done
    integral, _ = inner.integral(output.sites.points.shape[1], accuracy)
    moved = integral + residuals[done].mean() - value
    return abs(residuals[outer].sum()) / done.sum() + abs(moved)


def _failing_part(output: Output, excess: Floats, confidence: float) -> Integral:
    """The integral of `excess` over the region that fails, which the mean must leave out."""
    sites = output.sites.everywhere
    y = np.where(output.sites.done, 0.0, excess)
    fits = [polynomial(sites, y)] if output.own else []
    return integrate(Output(sites, y, 1.0, fits, output.own), confidence, jump=0.0)
