"""The runs that surrogates are fitted to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from kernels.regression import leverages, products
from kernels.selection import select_terms
from kernels.strata import Integers
from workflows.space import Floats
from workflows.surrogates.features import Features

MAX_TRAINING_RUNS = 3000  # Any further runs only test a fit.


@dataclass(frozen=True)
class TrainingSet:
    """The points of a design, and which of them have a value of the output."""

    features: Features
    points: Floats  # (n, d) in the unit cube
    usable: NDArray[np.bool_]

    @cached_property
    def rows(self) -> Integers:
        """The usable runs that a fit sees."""
        rows = np.flatnonzero(self.usable)
        return rows[np.linspace(0, len(rows) - 1, min(len(rows), MAX_TRAINING_RUNS)).astype(int)]

    @cached_property
    def table(self) -> Floats:
        """Each feature at each of `rows`."""
        return self.features.table(self.points[self.rows])

    @cached_property
    def all_usable(self) -> "TrainingSet":
        """The same points, for a function that is known at every one of them."""
        return replace(self, usable=np.ones_like(self.usable))

    def without(self, runs: Integers) -> "TrainingSet":
        usable = self.usable.copy()
        usable[runs] = False
        return replace(self, usable=usable)

    def select_terms(self, y: Floats) -> Integers:
        """The terms of a sparse polynomial for `y`, which is given at `rows`."""
        features = self.features
        return select_terms(self.table, features.axes, features.degrees, features.secondary, y)

    def outermost(self, terms: Integers, values: Floats, count: int) -> Integers:
        """The `count` runs furthest out: in turn by output, by position and by leverage."""
        y = values[self.rows].reshape(len(self.rows), -1)
        deviations = np.abs(y - np.median(y, axis=0)) / y.std(0).clip(1e-300)
        axes = np.unique(self.features.axes[terms[terms > 0]])
        radii = (special.ndtri(self.points[self.rows][:, axes]) ** 2).sum(1)
        measures = deviations.max(1), radii, leverages(products(self.table, terms))
        in_turn = np.argsort(np.negative(measures), axis=1)[:, :count].T.ravel()
        return self.rows[list(dict.fromkeys(in_turn))[:count]]
