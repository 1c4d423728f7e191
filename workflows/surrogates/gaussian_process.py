"""A Gaussian process, for outputs with kinks, peaks or bends that a few terms cannot follow.

Its posterior variance is not taken as its error: on real models it is too small too often. It is
judged by its leave-one-out residuals, like every other kind.
"""

from dataclasses import dataclass

import numpy as np

from kernels.arrays import Integers
from kernels.fitting.kriging import Kernel, System, fit_kernel, solve
from kernels.fitting.regression import products
from workflows.space import Floats
from workflows.surrogates.polynomial import Expansion, Polynomial
from workflows.surrogates.protocol import Surrogate, held_out_everywhere, selection_inflation
from workflows.surrogates.training import TrainingSet

NAME = "Gaussian process"
MAX_RUNS = 2000  # The cost grows as their cube.
MAX_AXES = 20  # Of more parameters, the kernel takes those that matter most.
IDLE_WEIGHT = 1e-3  # A parameter of less weight, relative to the largest, counts as unused.


@dataclass(frozen=True, eq=False)
class Process:
    """A kernel, with the runs that it is centred on."""

    training: TrainingSet
    axes: Integers
    kernel: Kernel
    runs: Floats  # their coordinates, (axes, runs)

    def __call__(self, coefficients: Floats, points: Floats) -> Floats:
        z = self.training.features.coordinates(points, self.axes)
        return self.kernel.predict(self.runs, coefficients, z)

    def sums(self, points: Floats) -> Floats:
        """The sum of each run's kernel over `points`."""
        z = self.training.features.coordinates(points, self.axes)
        return self.kernel.predict(z, np.ones(len(points)), self.runs)

    @property
    def separable(self) -> bool:
        """Whether its parameters are independent, so that `kernel_means` holds."""
        correlated = np.isin(self.axes, self.training.features.space.copula[0]).sum() > 1
        return self.training.region.whole and not correlated

    def kernel_means(self) -> Floats:
        """The mean over the cube of each run's kernel: by a fine rule, and by one half as fine.

        The kernel is a product over independent parameters, so its mean is a product too.
        """
        means = np.ones((self.runs.shape[1], 2))
        for j, axis in enumerate(self.axes):
            nodes, weights = self.training.features.quadrature(axis, 8 * len(means))
            parts = np.array_split(self.runs[j], 1 + len(means) // 128)
            means *= np.vstack([self.kernel.factor(j, part, nodes) @ weights for part in parts])
        return means


@dataclass(frozen=True, eq=False)
class GaussianProcess(Surrogate):
    process: Process
    coefficients: Floats
    trend: Expansion

    def __call__(self, points: Floats) -> Floats:
        return self.trend(points) + self.process(self.coefficients, points)

    def integral(self, accuracy: float) -> tuple[float, float]:
        if not self.process.separable:
            return super().integral(accuracy)
        value, error = self.trend.integral(accuracy, self.training)
        fine, coarse = self.coefficients @ self.process.kernel_means()
        return value + fine, error + abs(fine - coarse)


@dataclass(frozen=True, eq=False)
class Smoother:
    """A process and a linear trend, solved for the runs. It then fits any output in one product."""

    process: Process
    rows: Integers  # the runs that it is fitted to
    terms: Integers  # of the trend
    system: System

    def fit(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The trend's coefficients, the kernel's, and the held-out predictions at `rows`."""
        level = values[self.rows].mean(0)
        centred = values[self.rows] - level
        slopes, coefficients = self.system.trend_solver @ centred, self.system.projector @ centred
        slopes[0] += level
        residuals = (coefficients.T / self.system.projector.diagonal()).T
        return slopes, coefficients, values[self.rows] - residuals

    @property
    def inflation(self) -> float:
        """The hyperparameters were chosen on all runs, at about one coefficient a parameter."""
        weights = self.process.kernel.weights
        used = int(np.count_nonzero(weights > IDLE_WEIGHT * weights.max()))
        return selection_inflation(self.process.training, min(used, len(self.rows) / 2))


def tune_smoother(polynomial: Polynomial) -> Smoother | None:
    """Choose the hyperparameters for the polynomial's output. Its linear terms are the trend."""
    training, y, terms = polynomial.training, polynomial.y, polynomial.expansion.terms
    features, d = training.features, training.points.shape[1]
    axes = np.arange(d) if d <= MAX_AXES else np.sort(polynomial.axes[:MAX_AXES])
    chosen = np.linspace(0, len(training.rows) - 1, min(len(training.rows), MAX_RUNS)).astype(int)
    rows, terms = training.rows[chosen], terms[features.degrees[terms].sum(1) == 1]
    if not len(axes) or 2 * len(terms) > len(rows):
        return None
    trend = np.vstack([np.ones(len(rows)), products(training.table, terms)[:, chosen]])
    z = features.coordinates(training.points[rows], axes)
    kernel = fit_kernel(z, trend, y[rows] - y[rows].mean(), features.unordered[axes])
    return Smoother(Process(training, axes, kernel, z), rows, terms, solve(kernel, z, trend))


def fit_gaussian_process(polynomial: Polynomial) -> list[Surrogate]:
    smoother = tune_smoother(polynomial)
    return [process_of(smoother, polynomial.y)] if smoother else []


def process_of(smoother: Smoother, y: Floats) -> GaussianProcess:
    training = smoother.process.training
    slopes, coefficients, unseen = smoother.fit(y)
    trend = Expansion(training.features, smoother.terms, slopes[0], slopes[1:])
    fitted = trend(training.points) + smoother.process(coefficients, training.points)
    held_out = held_out_everywhere(fitted, smoother.rows, unseen)
    common = NAME, training, fitted, held_out, smoother.inflation
    return GaussianProcess(*common, smoother.process, coefficients, trend)
