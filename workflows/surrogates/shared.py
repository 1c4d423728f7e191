"""Polynomials for many outputs at once: all share one set of terms, so one solve fits them all."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from kernels.regression import independent
from kernels.selection import MAX_FACTORS, MAX_TERMS
from kernels.strata import Integers
from workflows.space import Floats
from workflows.surrogates.polynomial import Polynomial, fit_terms
from workflows.surrogates.protocol import Surrogate
from workflows.surrogates.training import TrainingSet
from workflows.surrogates.values import scaled

COMPONENTS = 6  # The terms are chosen for this many principal components,
SAMPLED_OUTPUTS = 64  # of at most this many of the outputs.
BLOCK_VALUES = 2**21  # 16 MB of outputs are fitted at a time.


class SharedTerms:
    def __init__(self, training: TrainingSet, values: Floats) -> None:
        self.training = training
        self._sampled = scaled(values[:, :: 1 + values.shape[1] // SAMPLED_OUTPUTS])[0]
        self.terms = _choose_terms(training, self._sampled)
        self._refits: dict[int, tuple[Integers, TrainingSet, Integers]] = {}

    def without_outermost(self, count: int) -> tuple[Integers, TrainingSet, Integers]:
        """The `count` outermost runs, the other runs, and the terms that those choose."""
        if count not in self._refits:
            outer = self.training.outermost(self.terms, self._sampled, count)
            inner = self.training.without(outer)
            self._refits[count] = outer, inner, _choose_terms(inner, self._sampled)
        return self._refits[count]


@dataclass(frozen=True)
class Block:
    """Outputs that are fitted, and refitted, in one solve."""

    shared: SharedTerms
    values: Floats
    _refits: dict[int, list[Polynomial]] = field(default_factory=dict)

    def without_outermost(self, count: int) -> tuple[Integers, list[Polynomial]]:
        outer, inner, terms = self.shared.without_outermost(count)
        if count not in self._refits:
            self._refits[count] = fit_terms(inner, terms, self.values)
        return outer, self._refits[count]


@dataclass(frozen=True)
class SharedPolynomial(Polynomial):
    block: Block
    column: int

    def without_outermost(self, count: int) -> tuple[Integers, Surrogate | None]:
        outer, refits = self.block.without_outermost(count)
        return outer, refits[self.column]


def fit_shared(training: TrainingSet, values: Floats) -> Iterator[tuple[Polynomial, float]]:
    """For each column of `values`: a polynomial for it divided by a scale, and that scale."""
    shared, width = SharedTerms(training, values), max(1, BLOCK_VALUES // len(values))
    for start in range(0, values.shape[1], width):
        columns, scales = scaled(np.asfortranarray(values[:, start : start + width]))
        block = Block(shared, columns)
        for k, fit in enumerate(fit_terms(training, shared.terms, columns)):
            yield SharedPolynomial(**vars(fit), block=block, column=k), float(scales[k])


def _choose_terms(training: TrainingSet, values: Floats) -> Integers:
    """The terms of the outputs' leading principal components."""
    rows = values[training.rows] - values[training.rows].mean(0)
    rows /= np.linalg.norm(rows, axis=0).clip(1e-6)
    directions, sizes, _ = np.linalg.svd(rows, full_matrices=False)
    found = [training.select_terms(y) for y in directions.T[sizes > 1e-6][:COMPONENTS]]
    terms = np.vstack([np.zeros((0, MAX_FACTORS), np.int64), *found])
    # A product of correlated parameters would need a cubature for each output.
    terms = np.delete(terms, training.features.correlated_products(terms), axis=0)
    return independent(training.table, terms)[: min(MAX_TERMS, len(rows) // 2)]
