"""Decides what a table of runs from elsewhere can be used for.

Means, intervals and histograms need a fair sample of the stated distributions. A fit can learn from
any run, unless it is a near copy of a run that tests the fit.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from kernels.design.evenness import distortion
from kernels.design.fairness import (
    Fault,
    Unfairness,
    crowding,
    has_copies,
    is_stratified,
    ranks_in,
    repeats,
    thinned,
    widest_gap,
    wrong_moments,
)
from workflows.parameter import EDGE
from workflows.space import Columns, Floats, Space

Rows = NDArray[np.intp]

LEAST_FAIR_PART = 30  # The tests can tell too little about a part with fewer rows.
_REFERENCE_POINTS = 2**12  # The rows are compared with about this many points in the region.
_SWEEPS = 20  # of the Gibbs sampler
_BY_CHANCE = 0.001  # the level of the test for too many repeated rows
# A table is unfair if n·distortion² is above this. A smaller distortion only widens the interval.
_MOST_EXCESS = 25


class Split(NamedTuple):
    """Positions in the table. Each row is in one of the first four."""

    sample: Rows  # These give the estimates.
    informing: Rows  # These only inform the fits.
    repeated: Rows  # These equal an earlier row, and are not used.
    dependent: Rows  # These are near copies of another row, and are not used.
    flaw: str | None  # why the table as a whole is no fair sample
    fair: bool  # whether `sample` is one

    def among(self, rows: Rows) -> "Split":
        """The same split, where the table was these `rows` of a larger one."""
        parts = (
            rows[part] for part in (self.sample, self.informing, self.repeated, self.dependent)
        )
        sample, informing, repeated, dependent = parts
        return Split(sample, informing, repeated, dependent, self.flaw, self.fair)


def unit_points(space: Space, columns: Columns, rng: np.random.Generator) -> Floats:
    """Points of the unit cube that give these values, and are uniform if the values are fair.

    A discrete value leaves the place within its step of the CDF open. Where the parameter is
    correlated, Gibbs sampling draws that place from its distribution given the other parameters.
    """
    points = space.to_unit(columns, rng)
    axes, factor = space.copula
    steps = {}
    for k, parameter in enumerate(space.parameters[j] for j in axes):
        if parameter.discrete:
            x = parameter.quantile(space.correlate(points)[:, axes[k]])
            steps[k] = special.ndtri([parameter.cdf_below(x), parameter.cdf(x)])
    if not steps:
        return points
    u, precision = space.correlate(points), np.linalg.inv(factor @ factor.T)
    z = special.ndtri(u[:, axes].clip(EDGE, 1 - EDGE))
    for _ in range(_SWEEPS):
        for k, ends in steps.items():
            mean, std = z[:, k] - z @ precision[k] / precision[k, k], precision[k, k] ** -0.5
            z[:, k] = stats.truncnorm.rvs(*(ends - mean) / std, mean, std, random_state=rng)
    u[:, axes] = special.ndtr(z)
    return space.uncorrelate(u).clip(0, 1 - EDGE)


def excluded_points(space: Space, count: int) -> Floats:
    """Points that break a constraint: as many as a design has beside `count` that meet them."""
    if not space.constrained:
        return np.empty((0, space.d))
    wanted = round(count / space.feasible_share)
    points = space.survey(2 * wanted)[:wanted]
    return points[~space.feasible(points)]


def split_table(
    space: Space,
    numbers: Floats,
    points: Floats,
    has_result: NDArray[np.bool_],
    rng: np.random.Generator,
) -> Split:
    """Decide which rows give the estimates, which only inform the fits, and which are left out.

    `numbers` has the rows' values, with a choice as its position. `points` has their places in the
    unit cube.
    """
    order = np.argsort(~has_result, kind="stable")  # A failed run may have been made again.
    repeated = _repeated(space, numbers[order])[np.argsort(order)]
    rows, copies = np.flatnonzero(~repeated), np.flatnonzero(repeated)
    tests, none = _Tests(space, numbers, points), rows[:0]
    found = tests.unfairness(rows, rows)
    if found is None:
        return Split(rows, none, copies, none, None, fair=True)
    flaw = _in_words(found, space)

    def is_fair(part: Rows, fitted: Rows) -> bool:
        return len(part) >= LEAST_FAIR_PART and tests.unfairness(part, fitted) is None

    # A design for Sobol' indices holds a fair sample, and copies of it with one value changed.
    # Where each point was run with every choice, a random one of its rows must stand for it.
    for order in rows, np.random.default_rng(0).permutation(rows):
        dependent = np.sort(order[_near_copies(space, numbers[order], least_axes=2)])
        if len(dependent) and is_fair(part := np.setdiff1d(rows, dependent), part):
            return Split(part, none, copies, dependent, flaw, fair=True)
    if found.fault is not Fault.GAP:  # No choice of rows can fill a gap.
        kept = thinned(tests.ranks[rows], tests.reference_ranks, rng)
        if is_fair(rows[kept], rows):
            return Split(rows[kept], rows[~kept], copies, none, flaw, fair=True)
    return Split(rows, none, copies, none, flaw, fair=False)


def may_inform(space: Space, numbers: Floats, tested: Rows, others: Rows, size: int) -> Rows:
    """Those of the `others` that may inform a fit, which a hypercube of `size` points tests.

    The rows `tested` are among those points. A copy would give their values away to the fit.
    Near copies do so too, which matters once those rows are a tenth of the hypercube.
    """
    ordered = numbers[np.concatenate([tested, others])]
    left_out = repeats(ordered)
    if 10 * len(tested) >= size:
        left_out |= _near_copies(space, ordered, least_axes=3)
    return others[~left_out[len(tested) :]]


def _near_copies(space: Space, numbers: Floats, least_axes: int) -> NDArray[np.bool_]:
    """Mark the rows that have an earlier row's values of the continuous parameters.

    If at least `least_axes` of those vary, one of them may differ.
    """
    varies = np.ptp(numbers, axis=0) > 0
    axes = [
        j for j, parameter in enumerate(space.parameters) if varies[j] and not parameter.discrete
    ]
    if not axes:
        return np.zeros(len(numbers), bool)
    return repeats(numbers[:, axes], but_for_one=len(axes) >= least_axes)


def _repeated(space: Space, numbers: Floats) -> NDArray[np.bool_]:
    """The rows that equal an earlier one, unless discrete parameters explain as many by chance."""
    repeated = repeats(numbers)
    if all(parameter.discrete for parameter in space.parameters):
        drawn = space.to_numbers(np.random.default_rng(0).random(numbers.shape))
        within = space.feasible_share  # Fewer allowed points repeat more often.
        expected = (np.count_nonzero(repeats(drawn)) + 1) / within
        if np.count_nonzero(repeated) <= stats.nbinom.isf(_BY_CHANCE, expected, 0.5):
            return np.zeros_like(repeated)
    return repeated


class _Tests:
    """Tests whether a part of the table is a fair sample."""

    def __init__(self, space: Space, numbers: Floats, points: Floats) -> None:
        self.space, self.numbers, self.points = space, numbers, points
        survey = space.survey(int(max(_REFERENCE_POINTS, 8 * len(points)) / space.feasible_share))
        self.reference = survey[space.feasible(survey)]
        self.ranks, self.reference_ranks = points, self.reference
        if space.constrained:
            self.ranks = ranks_in(points, self.reference)
            self.reference_ranks = ranks_in(self.reference, self.reference)

    def unfairness(self, part: Rows, fitted: Rows) -> Unfairness | None:
        """What keeps the rows `part` from being a fair test of a fit to the rows `fitted`."""
        found = widest_gap(self.ranks[part]) or wrong_moments(
            self.ranks[part], self.reference_ranks
        )
        if found or len(part) < 2:
            return found
        for j, parameter in enumerate(self.space.parameters):
            if not parameter.discrete and has_copies(self.numbers[fitted, j]):
                return Unfairness(Fault.COPIES, (j,))
        design = np.vstack([self.points[part], excluded_points(self.space, len(part))])
        is_distorted = len(design) * distortion(design) ** 2 > _MOST_EXCESS
        # In many dimensions some pairs of Sobol' axes have patterns, for which the interval widens.
        if is_distorted and not is_stratified(self.ranks[part], self.reference_ranks):
            return Unfairness(Fault.DEPENDENCE)
        return crowding(self.points[part], self.points[fitted], self.reference)


def _in_words(found: Unfairness, space: Space) -> str:
    names = " and ".join(f"'{space.names[j]}'" for j in found.axes)
    if found.fault is Fault.COPIES:
        return f"most rows share their value of {names} with other rows"
    if set(found.axes) & set(space.copula[0]):
        return f"the values of {names} do not follow the stated distributions and correlations"
    if found.fault is Fault.GAP:
        return f"no row lies in a stretch of {names} that holds {found.gap:.1%} of its probability"
    if found.fault is Fault.MARGINAL:
        return f"the values of {names} do not follow its distribution"
    if found.fault is Fault.DEPENDENCE:
        return f"{names or 'the parameters'} vary together in another way than is stated"
    return "the rows lie in clusters, or on lines"
