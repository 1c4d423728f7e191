"""What a pole beyond the outermost runs would add, where the runs point to one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from workflows.space import Floats
from workflows.surrogates.pole import Pole
from workflows.surrogates.protocol import USUAL_NODES, Surrogate

# The pole's place and its cut-off are both unsure, so the allowance is this many times its part.
# Chosen on the tuning part of the corpus's weak poles.
POLE_WEIGHT = 1.5


class BeyondTheRuns(NamedTuple):
    """The nodes that lie nearer the pole than any run does."""

    with_pole: Floats  # the output there, by the fit that has the pole
    without: Floats  # and by the fit that gives the estimates
    share: float  # the probability of each node
    past_pole: float  # the probability of inputs at the pole or past it

    def allowance(self, function: Callable[[Floats], Floats]) -> float:
        """For the mean of `function` of the output."""
        added = self.share * np.sum(function(self.with_pole) - function(self.without))
        return POLE_WEIGHT * abs(float(added))


def beyond_the_runs(pole: Pole, fit: Surrogate) -> BeyondTheRuns | None:
    region = fit.training.region
    index, within = region.tabulate(pole.index, USUAL_NODES)
    beyond = within & (index > pole.reach)
    if not beyond.any():
        return None
    points, share = region.nodes(USUAL_NODES)[beyond], 1 / int(within.sum())
    return BeyondTheRuns(pole(points), fit(points), share, share * int((index[beyond] >= 1).sum()))
