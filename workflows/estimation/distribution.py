"""The spread, probabilities and quantiles of an output: the fit's, corrected by the runs."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workflows.estimation.control import Integral
from workflows.estimation.interval import (
    NET_SHARE,
    VARIANCE_FACTOR,
    ErrorTerms,
    Evidence,
    half_width,
    standard_error,
    student,
    tail_index,
    tail_terms,
)
from workflows.estimation.output import Output
from workflows.estimation.plain import Figure
from workflows.space import Floats
from workflows.surrogates.grid import Grid
from workflows.surrogates.region import spread
from workflows.surrogates.values import plateaus, rounding

NEAR_RUNS = 8  # at least, whose residuals tell how well the fit does near a threshold
AMPLIFICATION = 3  # of the error at those runs, in a tail that few runs have reached
# From a tail index of 1/4 on, as near a pole, squared deviations have no variance of their own, and
# the runs mostly understate their mean. The allowance for the tail grows between these indices.
HEAVY_INDICES, HEAVY_FACTOR = (0.2, 0.33), 5
JUMP_FACTOR = 2  # A jump of J moves a squared deviation by up to 2J times the output's range.
# An output counts as all noise if its fit misses this share of the variance. Its probabilities then
# take NOISY_NET in place of NET_SHARE, and allow for UNSEEN_RUNS more misplaced runs.
ALL_NOISE, NOISY_NET, UNSEEN_RUNS = 0.5, 2.0, 2


class Correction(NamedTuple):
    """What the runs add to the fit's probability of a value up to some threshold."""

    shift: float
    half_width: float


class Distribution:
    """The fit's values at `nodes` points of each Sobol' sequence stand for the output itself."""

    def __init__(self, output: Output, mean: float, confidence: float, nodes: int) -> None:
        self.output, self.mean, self.confidence = output, mean, confidence
        fit, region, usable = output.fit, output.training.region, output.training.usable
        at_nodes, within = region.tabulate(fit, nodes)
        self.weights = within.astype(float)
        self.misjudged = np.zeros(len(usable))  # whether a run has a value, less the forecast
        if output.missing:
            self.weights *= 1 - region.tabulate(output.missing, nodes)[0]
            self.misjudged = usable - (1 - output.missing.held_out)
        self.weights /= self.weights.sum(1, keepdims=True)
        self.y, grid = output.values, Grid(output.values)
        self._step = grid.step(0.0, len(self.y)) if len(grid.values) > 2 else 0.0
        self.at_nodes, self.everywhere = self._snapped(at_nodes), self._snapped(fit.held_out)
        self.held_out = self.everywhere[usable]

    def _snapped(self, g: Floats) -> Floats:
        """A value that many runs share is exact, so predictions within their error take it."""
        y, held_out = self.y, self.output.fit.held_out[self.output.training.usable]
        if self._step:
            return Grid(y).rounded(g, self._step)
        levels = plateaus(y)
        if not len(levels):
            return g
        on_plateau = np.isin(y, levels)
        reach = np.quantile(np.abs(y - held_out)[on_plateau], 0.9) + 100 * rounding(y)
        nearest = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, g)]
        return np.where(np.abs(g - nearest) <= reach, nearest, g)

    def _boundary_terms(self, at_runs: Floats) -> Floats:
        """Each run's correction for the border of the region without values, where there is one.

        `at_runs` is the fit's prediction of the statistic's function, less its mean.
        """
        return self.misjudged * at_runs / self.output.training.usable.mean()

    # The standard deviation

    @cached_property
    def variance(self) -> Integral:
        """The mean of (y − mean)², with (g − mean)² as its control variate."""
        fit, usable, n = self.output.fit, self.output.training.usable, len(self.y)
        squares, at_nodes = (self.y - self.mean) ** 2, (self.at_nodes - self.mean) ** 2
        integrals = (self.weights * at_nodes).sum(1)
        residuals = squares - (self.held_out - self.mean) ** 2
        boundary = self._boundary_terms((self.everywhere - self.mean) ** 2 - integrals.mean())
        # The residuals that the fit has seen miss the variance that it smooths away, and the
        # held-out ones overstate it. The truth lies between.
        seen = np.mean(squares - (self._snapped(fit.fitted[usable]) - self.mean) ** 2)
        value = integrals.mean() + (residuals.mean() + seen) / 2 + boundary.mean()
        error = math.hypot(standard_error(residuals - residuals.mean()), standard_error(boundary))
        beyond, far = tail_terms(squares, residuals, at_nodes[self.weights > 0], of_mean=False)
        terms = ErrorTerms(
            error * math.sqrt(max(fit.inflation - 1, 0)),
            (JUMP_FACTOR * fit.jump * np.ptp(self.y) + bool(self.output.missing) * squares.max())
            / n,
            abs(residuals.mean() - seen) / 2,
            beyond,
            far * float(np.interp(tail_index(self.y), HEAVY_INDICES, [1, HEAVY_FACTOR])),
        )
        pole = self.output.pole_allowance(lambda g: (g - self.mean) ** 2)
        return Integral(float(value), Evidence(n, error, terms, spread(integrals), pole=pole))

    def relative_variance_error(self) -> float:
        value, evidence = self.variance
        half = VARIANCE_FACTOR * half_width(evidence, self.confidence)
        return half / value if value > 0 else math.inf

    def std(self) -> Figure | None:
        """The interval is on a log scale, as a variance is skewed. None if it is too wide."""
        ratio = self.relative_variance_error() + rounding(self.y) / self.y.std()
        if not ratio < 20:
            return None
        std = math.sqrt(self.variance.value)
        return Figure(std, (std * math.exp(-ratio / 2), std * math.exp(ratio / 2)))

    # Probabilities and quantiles

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The fit's values in rising order, and the probability up to each after a leading 0."""
        order = np.argsort(self.at_nodes, axis=None)
        cumulative = np.cumsum(self.weights.ravel()[order]) / len(self.weights)
        return self.at_nodes.ravel()[order], np.append(0, cumulative)

    def _cdf(self, t: Floats | float) -> Floats:
        values, cumulative = self._table
        return cumulative[np.searchsorted(values, t, side="right")]

    def _inverse_cdf(self, p: float) -> float:
        values, cumulative = self._table
        return float(values[np.clip(np.searchsorted(cumulative, p) - 1, 0, len(values) - 1)])

    @cached_property
    def noise(self) -> float:
        """From 0 for an exact fit, to 1 for an output that counts as all noise."""
        unexplained = self.output.squared_error(self.output.fit) / float(self.y.var())
        return min(unexplained / ALL_NOISE, 1.0)

    def _correction(self, t: float, net: float) -> Correction:
        """The runs that the fit puts on the wrong side of `t` correct its probability.

        Let q be the chance of that. The fit's probability is off by about net·q, and the runs
        measure that error to within √(q/n). Weighing the two by their variances gives the runs all
        the weight for a rough fit, and none for one so good that no run is misplaced.
        """
        n, probability = len(self.y), float(self._cdf(t))
        wrong = (self.y <= t).astype(float) - (self.held_out <= t)
        count = min(max(NEAR_RUNS, round(n**0.5)), n - 1)
        near = np.argpartition(np.abs(self.held_out - t), count)[:count]
        errors = np.abs(self.y - self.held_out)[near] * math.sqrt(self.output.fit.inflation)
        expected = np.mean(self._cdf(t + errors) - self._cdf(t - errors)) / 2
        # The runs fix the place of a step, or of a jump, to within a run or so.
        misplaced = np.count_nonzero(wrong)
        q = max(expected, (misplaced + bool(self.output.fit.jump or self._step)) / n)
        # A fit smooths noise away, so its errors in a tail all lie on one side and do not cancel.
        # The less of the output it explains, the more so, and the less a small count bounds q.
        net += self.noise * (NOISY_NET - net)
        q += self.noise * UNSEEN_RUNS / n
        weight = net**2 * n * q / (1 + net**2 * n * q)

        boundary = self._boundary_terms(np.where(self.everywhere <= t, 1.0, 0.0) - probability)
        boundary_error = math.hypot(standard_error(boundary), bool(self.output.missing) / n / 2)
        # Few runs beyond t say little of the fit there, unless it is all but exact at them.
        beyond = min(np.count_nonzero(self.y <= t), np.count_nonzero(self.y > t))
        untested = min(min(probability, 1 - probability) / (beyond + 1), AMPLIFICATION * expected)
        error = math.hypot(math.sqrt(weight * q / n), boundary_error, untested)
        cubature_error = spread(self.weights.sum(1, where=self.at_nodes <= t))
        half = math.hypot(student(n - 1, self.confidence) * error, cubature_error)
        return Correction(
            float(weight * wrong.mean() + boundary.mean()), half + 1 / self.weights.size
        )

    def probability(self, t: float, above: bool, net: float = NET_SHARE) -> Figure:
        """The probability of a value strictly above `t`, or strictly below it."""
        t = t if above else float(np.nextafter(t, -np.inf))
        shift, half = self._correction(t, net)
        below = float(self._cdf(t)) + shift
        value = 1 - below if above else below
        value, low, high = np.clip([value, value - half, value + half], 0, 1).tolist()
        return Figure(value, (low, high))

    def quantile(self, level: float, net: float = NET_SHARE) -> Figure:
        """The interval holds the values whose corrected probability may be `level`."""
        value = self._inverse_cdf(level)
        shift, half = self._correction(value, net)
        value = self._inverse_cdf(level - shift)
        ends = []
        for side in -1, 1:
            # The correction changes with the threshold, so take the wider of here and there.
            there = self._correction(self._inverse_cdf(level - shift + side * half), net)
            levels = level - shift + side * half, level - there.shift + side * there.half_width
            furthest = side * max(side * p for p in levels)
            if not 0 < furthest < 1:
                return Figure(value, None)
            ends.append(self._inverse_cdf(furthest) + side * rounding(self.y))
        return Figure(value, (ends[0], ends[1]))
