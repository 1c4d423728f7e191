"""A fit that is judged by how well it tells the two sides of a limit apart.

It predicts asinh((y − limit)/width), levelled off past the limit. That is linear near the limit and
logarithmic short of it, so an error counts by its size relative to the distance from the limit.
How far past the limit a run lies hardly counts, so a pole does not rule.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kernels.fitting.censored import below_the_floor
from kernels.fitting.kriging import local_errors
from kernels.fitting.regression import products
from workflows.estimation.fitting import fit_every_kind
from workflows.estimation.output import Output
from workflows.space import Floats
from workflows.surrogates.blend import Blend, blend
from workflows.surrogates.branches import fit_branches
from workflows.surrogates.gaussian_process import Smoother, process_of, tune_smoother
from workflows.surrogates.grid import Grid
from workflows.surrogates.polynomial import fit_polynomial
from workflows.surrogates.protocol import Surrogate, transformed
from workflows.surrogates.ridge import fit_ridges

WIDTH = 0.25  # of the distance from the limit to the hypercube's median
CEILING = 2.0  # With this one, a pole becomes a straight line.
FAR_PAST = 6.0  # widths, beyond which a run would only distort the fits to the output itself
FLAT_SHARE = 0.2  # of the hypercube's runs, from which their least value is taken for a floor


@dataclass(frozen=True)
class Warp:
    limit: float
    width: float

    def __call__(self, y: Floats) -> Floats:
        a = np.arcsinh(np.nan_to_num((y - self.limit) / self.width).clip(-1e100, 1e100))
        return np.where(a > 0, CEILING * np.tanh(a / CEILING), a)

    def inverse(self, g: Floats) -> Floats:
        a = np.where(g > 0, CEILING * np.arctanh(np.clip(g / CEILING, 0, 1 - 1e-9)), g)
        return self.limit + self.width * np.sinh(a)


@dataclass(frozen=True, eq=False)
class LimitFit:
    warp: Warp
    blend: Blend  # of the warped output
    residuals: Floats  # held out, at each point
    smoother: Smoother | None

    def errors(self, points: Floats) -> Floats:
        """The root mean square error to expect at each point, from the residuals around it."""
        if self.smoother is None:
            return np.full(len(points), np.sqrt(np.nanmean(self.residuals**2)))
        process = self.smoother.process
        z = process.training.features.coordinates(points, process.axes)
        residuals = self.residuals[self.smoother.rows] * np.sqrt(self.blend.inflation)
        return local_errors(process.kernel, process.runs, residuals, z)


class Side:
    """An output of all runs, times `sign`, so that its rare side is the upper one.

    The first `fair` points are the hypercube's.
    """

    def __init__(self, output: Output, sign: int, fair: int) -> None:
        self.output, self.sign, self.fair = output, sign, fair
        self.training, self.y = output.training, sign * output.y
        self.grid = Grid(self.y[self.training.usable])
        self.distinct = self.grid.values
        self.hypercube = self.y[:fair][self.training.usable[:fair]]

    @cached_property
    def _unfolded(self) -> Output:
        """An output that is flat until an onset is continued below its floor, to show the way."""
        flat, training = self.y == self.distinct[0], self.training
        if np.mean(self.hypercube == self.distinct[0]) < FLAT_SHARE:
            return self.output
        features, y = training.features, self.y.copy()
        linear = features.quadratics(features.axes, len(training.rows) // 2, products=False)[:1]
        if not linear:
            return self.output
        columns = products(features.table(training.points, linear[0]), linear[0])
        y[training.usable] = below_the_floor(
            columns[:, training.usable], y[training.usable], flat[training.usable]
        )
        return fit_every_kind(training, self.sign * y, self.output.scale)

    def _candidates(self, warp: Warp) -> Sequence[Surrogate]:
        """Fits to the output itself."""
        output = self._unfolded
        within = self.training.usable & ~(self.y > warp.limit + FAR_PAST * warp.width)
        if not np.array_equal(within, self.training.usable):
            trimmed = fit_every_kind(self.training.using(within), output.y, output.scale)
            output = trimmed if trimmed.candidates else output
        assert output.polynomial is not None
        with suppress(np.linalg.LinAlgError):
            return [*output.candidates, *fit_branches(output.polynomial, self.sign)]
        return output.candidates

    def fit(self, t: float, thorough: bool = True) -> LimitFit:
        """Fit for the limit `t`. A `thorough` fit also tries surrogates of the warped output."""
        cut, training = self.grid.cut(t), self.training
        y = self.sign * self._unfolded.y
        usual = y[: self.fair][training.usable[: self.fair]]
        distance = np.median(np.abs(usual - cut)) or self.distinct[-1] - self.distinct[0]
        warp = Warp(cut, float(WIDTH * distance))
        warped = warp(y)
        fits: list[Surrogate] = [
            replace(transformed(fit.name, fit, lambda g: warp(self.sign * g)), training=training)
            for fit in self._candidates(warp)
        ]
        smoother = None
        if thorough:
            with suppress(np.linalg.LinAlgError):
                polynomial = fit_polynomial(training, warped)
                fits += [polynomial, *fit_ridges(polynomial)]
                if smoother := tune_smoother(polynomial):
                    fits.append(process_of(smoother, warped))
        best = blend(fits, warped)
        return LimitFit(
            warp, best, np.where(training.usable, warped - best.held_out, np.nan), smoother
        )
