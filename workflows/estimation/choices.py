"""Listed values that are too rare for the hypercube to meet, and the runs that they get instead.

Choices have no order, so the ones that were run say nothing of the others.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.stats import qmc

from workflows.parameter import EDGE
from workflows.sample import Sample
from workflows.space import Floats, Parameter, Space
from workflows.surrogates.bases import level_edges

MAX_LISTED_NUMBERS = 32  # A longer list of numbers is taken for a measured distribution.
SURVEYED = 2**9  # This many points show how much of a choice meets the constraints.
LEAST_SHARE = 1e-15
LUCKY = 0.7  # One run of a choice that is expected less often than this is too few to fit it.


class Choice(NamedTuple):
    axis: int
    level: int
    share: float  # its probability, among the points that meet the constraints
    met: int  # how many points of the hypercube have it

    def label(self, space: Space) -> str:
        parameter = space.parameters[self.axis]
        assert parameter.levels is not None
        return f"{parameter.name} = {parameter.values(parameter.levels[[self.level]])[0]}"

    def holds(self, space: Space, points: Floats) -> NDArray[np.bool_]:
        return _levels(space, self.axis, points) == self.level


def _is_listed(parameter: Parameter) -> bool:
    """Whether it has choices, two values, or a short list of numbers that the user gave."""
    if parameter.levels is None:
        return False
    given = (
        not hasattr(parameter.distribution, "dist") and len(parameter.levels) <= MAX_LISTED_NUMBERS
    )
    return bool(parameter.choices) or len(parameter.levels) == 2 or given


def _levels(space: Space, axis: int, points: Floats) -> NDArray[np.intp]:
    u = space.correlate(points) if axis in space.copula[0] else points
    return np.searchsorted(level_edges(space.parameters[axis]), u[:, axis])


def scarce_choices(space: Space, points: Floats) -> list[Choice]:
    """The choices that the constraints allow, and that the `points` lack or met only by luck."""
    axes = [j for j, parameter in enumerate(space.parameters) if _is_listed(parameter)]
    if axes and space.constrained:
        points = points[space.feasible(points)]
    found = []
    for axis in axes:
        shares = np.diff(level_edges(space.parameters[axis]), prepend=0, append=1)
        met = np.bincount(_levels(space, axis, points), minlength=len(shares))
        scarce = (met == 0) | (shares * len(points) < LUCKY)
        for level in np.flatnonzero(scarce & (shares > LEAST_SHARE)).tolist():
            choice = Choice(axis, level, float(shares[level]), int(met[level]))
            if space.constrained:
                allowed = space.feasible(with_choice(space, choice, _survey(space.d))).mean()
                choice = choice._replace(share=choice.share * allowed / space.feasible_share)
            if choice.share:
                found.append(choice)
    return found


@lru_cache(maxsize=1)
def _survey(d: int) -> Floats:
    return qmc.Sobol(d, rng=0).random(SURVEYED)


def with_choice(space: Space, choice: Choice, points: Floats) -> Floats:
    """Evenly spread `points`, moved so that they are spread as the points with this choice are."""
    edges = np.concatenate([[0], level_edges(space.parameters[choice.axis]), [1]])
    low, high = edges[choice.level : choice.level + 2]
    moved, (axes, factor) = points.copy(), space.copula
    if choice.axis not in axes:
        moved[:, choice.axis] = low + (high - low) * points[:, choice.axis].clip(0.01, 0.99)
        return moved
    # The parameter's score is a unit vector times the independent scores. Only that part changes.
    along, z = factor[axes.index(choice.axis)], special.ndtri(points[:, axes].clip(EDGE, 1 - EDGE))
    wanted = special.ndtri(low + (high - low) * special.ndtr(z @ along).clip(0.01, 0.99))
    moved[:, axes] = special.ndtr(z + np.outer(wanted - z @ along, along))
    return moved


class ChoiceRuns(NamedTuple):
    """The focused runs that stand for one choice."""

    choice: Choice
    rows: NDArray[np.intp]  # among the sample's focused runs


def choice_runs(sample: Sample) -> list[ChoiceRuns]:
    """Each scarce choice, with the focused runs that were made for it."""
    scarce, focused = scarce_choices(sample.space, sample.points), sample.focused
    if focused is None:
        return [ChoiceRuns(choice, np.empty(0, np.intp)) for choice in scarce]
    return [
        ChoiceRuns(c, np.flatnonzero(focused.for_choices & c.holds(sample.space, focused.points)))
        for c in scarce
    ]
