"""From the indices of a fit to shares of the output's variance, with their intervals."""

import math
from typing import NamedTuple

import numpy as np

from workflows.estimation.distribution import Distribution
from workflows.estimation.interval import student
from workflows.space import Floats
from workflows.surrogates.protocol import Surrogate

MAX_RELATIVE_ERROR = 10.0  # Beyond it every interval is [0, 1] anyway.
ROUNDING = 1e-9
# The error of a fit gathers where few runs lie, so the runs can all miss it. The interval of the
# unexplained share has room for so many more runs, each as far off as the worst one, or else by a
# standard deviation of the output.
UNSEEN_RUNS = 3


class Unavailable(Exception):
    """An index cannot be computed. The message says why, for the summary."""


class Indices(NamedTuple):
    """One kind of index of a surrogate, for each parameter or group."""

    values: Floats
    errors: Floats | float  # of computing them


class Shares(NamedTuple):
    """Shares of the output's variance, and the ends of their intervals."""

    values: Floats
    low: Floats
    high: Floats

    def rows(self, which: slice | int) -> "Shares":
        return Shares(*(column[which] for column in self))


class Variance:
    """The variance of an output, which the indices are shares of."""

    def __init__(self, distribution: Distribution) -> None:
        self._output = distribution.output
        self.value = max(distribution.variance.value, distribution.y.var() / 2)
        self.relative_error = min(distribution.relative_variance_error(), MAX_RELATIVE_ERROR)
        self.quantile = student(len(distribution.y) - 1, distribution.confidence)

    def unexplained_by(self, fit: Surrogate) -> float:
        return min(1.0, self._output.squared_error(fit) / self.value)

    def shares(self, indices: Indices, fit: Surrogate) -> Shares:
        """Turn the indices of `fit` into shares of this variance.

        The share u that the fit leaves unexplained is given to no parameter, though it may belong
        to any. So an index is scaled by 1 − u, and its interval reaches u further up than down.
        """
        unexplained = self.unexplained_by(fit)
        values = np.clip(indices.values, 0, 1) * (1 - unexplained)
        # What makes the variance uncertain moves its shares too.
        moved = self.relative_error * np.sqrt(values * (1 - values) + unexplained)
        half = np.hypot(moved, indices.errors) + ROUNDING
        return Shares(values, values - half, values + half + unexplained)

    def noise_share(self) -> tuple[float, list[float]]:
        """The share that is noise or that the fit misses, and its interval."""
        output = self._output
        predicted = output.fit.held_out[output.training.usable]
        squares, n = (output.values - predicted) ** 2 / self.value, len(predicted)
        share = min(1.0, float(squares.mean()))
        # By the delta method, each run moves the ratio of two means by this much.
        totals = (output.values - output.values.mean()) ** 2 / self.value
        influence = squares - share * (totals - (predicted - predicted.mean()) ** 2 / self.value)
        half = math.hypot(
            self.quantile * influence.std() / math.sqrt(n),
            self.relative_error * share * (1 - share) / 2,
        )
        # The noise is less than the residuals by the fit's own error. Fresh runs find more than
        # them, by what choosing the fit hides. The inflation measures both.
        inflation = output.fit.inflation
        low = (share - half) / inflation - 1 / n
        unseen = UNSEEN_RUNS * max(squares.max(), 1) / n
        # What makes the variance uncertain, such as a tail beyond the runs, is unexplained too.
        beyond = min(self.relative_error, 1) ** 2 / 4 * (1 - share)
        high = (share + half) * inflation + unseen + beyond
        return share, np.clip([low, high], 0, 1).tolist()
