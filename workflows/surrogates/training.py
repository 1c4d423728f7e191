"""The runs that surrogates are fitted to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kernels.arrays import Integers
from kernels.fitting.selection import select_terms
from workflows.space import Floats
from workflows.surrogates.features import Features
from workflows.surrogates.region import Region

MAX_TRAINING_RUNS = 3000  # Any further runs only test a fit.


@dataclass(frozen=True)
class TrainingSet:
    """The points of a design, and which of them have a value of the output."""

    features: Features
    region: Region
    points: Floats  # (n, d) in the unit cube, all within the region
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

    def using(self, usable: NDArray[np.bool_]) -> "TrainingSet":
        """The same points, of which these are usable."""
        return self if np.array_equal(usable, self.usable) else replace(self, usable=usable)

    def select_terms(self, y: Floats) -> Integers:
        """The terms of a sparse polynomial for `y`, which is given at `rows`."""
        features = self.features
        return select_terms(self.table, features.axes, features.degrees, features.secondary, y)
