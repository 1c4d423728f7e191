"""Fits for many outputs at once, at little more than the cost of one.

All share one set of polynomial terms and one kernel, so a few matrix products fit them all.
"""

import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from kernels.arrays import Integers
from kernels.fitting.regression import independent, products
from kernels.fitting.selection import MAX_FACTORS, MAX_TERMS
from workflows.space import Floats
from workflows.surrogates.gaussian_process import NAME as PROCESS_NAME
from workflows.surrogates.gaussian_process import tune_smoother
from workflows.surrogates.polynomial import Expansion, Polynomial, fit_terms
from workflows.surrogates.protocol import USUAL_NODES, Surrogate, held_out_everywhere
from workflows.surrogates.region import FIRST_NODES, SCRAMBLES, spread
from workflows.surrogates.training import TrainingSet
from workflows.surrogates.values import scaled

COMPONENTS = 6  # The terms and the kernel are chosen for this many principal components,
SAMPLED_OUTPUTS = 64  # of at most this many of the outputs.
BLOCK_VALUES = 2**21  # 16 MB of outputs are fitted at a time.
MAX_KERNEL_VALUES = 2**22  # With more runs times outputs, the kernel would take too long.
MANY_RUNS = 20_000  # Beyond this, evaluating a kernel at every run takes seconds.


class SharedBasis:
    """The functions that the fits are sums of: 1, the terms, and a kernel for each run."""

    def __init__(self, training: TrainingSet, values: Floats, *, kernel: bool) -> None:
        self.training = training
        components = _components(training, values)
        self.terms = _choose_terms(training, components)
        mixed = np.zeros(len(values))
        mixed[training.rows] = components.sum(0)
        self.typical = fit_terms(training, self.terms, mixed[:, None])[0]  # of a typical output
        affordable = values.size <= MAX_KERNEL_VALUES and len(values) <= MANY_RUNS
        kernel = kernel and affordable and len(components) > 0
        self.smoother = tune_smoother(self.typical) if kernel else None

    def __call__(self, coefficients: Floats, points: Floats) -> Floats:
        """For each column of `coefficients`, the sum of the functions at `points`."""
        count = len(self.terms) + 1
        sums = Expansion(self.training.features, self.terms, coefficients[0], coefficients[1:count])
        if not self.smoother or len(coefficients) == count:
            return sums(points)
        return sums(points) + self.smoother.process(coefficients[count:], points)

    @cached_property
    def means(self) -> Floats:
        """The mean of each function by two or more rules, a column each, to show the error."""
        region, process = self.training.region, self.smoother and self.smoother.process
        exact = np.eye(len(self.terms) + 1, 1)
        if region.whole and not process:
            return exact.repeat(2, axis=1)
        if process and process.separable:
            return np.vstack([exact.repeat(2, axis=1), process.kernel_means()])

        def sums(points: Floats) -> Floats:
            terms = products(self.training.features.table(points, self.terms), self.terms).sum(1)
            return np.concatenate([[len(points)], terms, process.sums(points) if process else []])

        totals = np.array([sum(map(sums, parts)) for parts in region.sequences(USUAL_NODES)]).T
        return totals / totals[0]


class Remembered:
    """A function that keeps its values, as each output in turn asks for the same points.

    The values at an array of points are kept for as long as that array exists.
    """

    def __init__(self, function: Callable[[Floats], Floats]) -> None:
        self._function = function
        self._known: list[tuple[weakref.ref[Floats], Floats]] = []

    def __call__(self, points: Floats) -> Floats:
        self._known = [(at, values) for at, values in self._known if at() is not None]
        for at, values in self._known:
            if at() is points:
                return values
        values = np.asfortranarray(self._function(points))
        self._known.append((weakref.ref(points), values))
        return values


@dataclass(frozen=True, eq=False)
class SharedFit(Surrogate):
    basis: SharedBasis
    coefficients: Floats  # of the first functions of the basis
    block: Remembered  # the fits of this output and its neighbours, a column each
    column: int

    def __call__(self, points: Floats) -> Floats:
        return self.block(points)[:, self.column]

    def integral(self, accuracy: float) -> tuple[float, float]:
        means = self.coefficients @ self.basis.means[: len(self.coefficients)]
        of_terms = np.abs(self.coefficients[1 : len(self.basis.terms) + 1])
        error = of_terms @ self.training.features.mean_errors[self.basis.terms].prod(1)
        if len(means) == 2:  # a fine rule and a coarse one
            return float(means[0]), float(error + abs(means[0] - means[1]))
        return float(means.mean()), float(error + spread(means))

    @property
    def max_nodes(self) -> int:
        return FIRST_NODES


def fit_shared(
    basis: SharedBasis, values: Floats
) -> Iterator[tuple[Polynomial, list[Surrogate], float]]:
    """For each column of `values`, divided by a scale: its polynomial, its fits, and that scale."""
    width = max(1, BLOCK_VALUES // max(len(values), SCRAMBLES * FIRST_NODES))
    for start in range(0, values.shape[1], width):
        columns, scales = scaled(np.asfortranarray(values[:, start : start + width]))
        polynomials = fit_terms(basis.training, basis.terms, columns)
        kinds = [_polynomials(basis, polynomials), *_processes(basis, columns)]
        for polynomial, scale, *fits in zip(polynomials, scales.tolist(), *kinds, strict=True):
            yield polynomial, fits, scale


def _polynomials(basis: SharedBasis, polynomials: list[Polynomial]) -> list[Surrogate]:
    sums = np.array(
        [np.append(p.expansion.intercept, p.expansion.coefficients) for p in polynomials]
    )
    block = Remembered(partial(basis, sums.T))
    return [
        SharedFit(p.name, p.training, p.fitted, p.held_out, p.inflation, basis, sums[k], block, k)
        for k, p in enumerate(polynomials)
    ]


def _processes(basis: SharedBasis, values: Floats) -> list[list[Surrogate]]:
    if (smoother := basis.smoother) is None:
        return []
    slopes, of_kernels, unseen = smoother.fit(values)
    sums = np.vstack([np.zeros((len(basis.terms) + 1, values.shape[1])), of_kernels])
    # The trend's terms are among the polynomial's.
    places = [1 + basis.terms.tolist().index(term) for term in smoother.terms.tolist()]
    sums[[0, *places]] = slopes
    block = Remembered(partial(basis, sums))
    fitted = block(basis.training.points)
    held_out = np.asfortranarray(held_out_everywhere(fitted, smoother.rows, unseen))
    common = zip(fitted.T, held_out.T, sums.T, strict=True)
    return [
        [
            SharedFit(PROCESS_NAME, basis.training, a, b, smoother.inflation, basis, c, block, k)
            for k, (a, b, c) in enumerate(common)
        ]
    ]


def _components(training: TrainingSet, values: Floats) -> Floats:
    """The outputs' leading principal components at the training runs, a row each."""
    rows = scaled(values[training.rows, :: 1 + values.shape[1] // SAMPLED_OUTPUTS])[0]
    rows = rows - rows.mean(0)
    rows /= np.linalg.norm(rows, axis=0).clip(1e-6)
    directions, sizes, _ = np.linalg.svd(rows, full_matrices=False)
    return (directions * sizes).T[sizes > 1e-6][:COMPONENTS]


def _choose_terms(training: TrainingSet, components: Floats) -> Integers:
    found = [training.select_terms(y) for y in components]
    terms = np.vstack([np.zeros((0, MAX_FACTORS), np.int64), *found])
    # A product of correlated parameters would need a cubature for each output.
    terms = np.delete(terms, training.features.correlated_products(terms), axis=0)
    return independent(training.table, terms)[: min(MAX_TERMS, len(training.rows) // 2)]
