"""What the runs say of a fit's probability of passing a limit.

The inputs are cut into strata by the fit's value, narrow ones at the limit. The probability of each
is known from the nodes. A run belongs to the stratum of its held-out prediction, and the share of
a stratum's runs that lie on the wrong side corrects that stratum.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workflows.estimation.limits.nodes import LEAST_PROBABILITY, Nodes
from workflows.space import Floats

# A stratum ends where the probability of a higher value is e^x times that at the limit.
EDGES = np.array([-2, -1, -0.5, -0.25, -0.1, 0.1, 0.25, 0.5, 1, 1.5, 2, 3, 4.5, 6, 8, 11])
NEAR = -1.5, 1.0  # Runs within these count as tests of the limit.
FAR = 2.0  # Beyond this, a run past the limit is a surprise.
# A focused run may lie much further out than the rest of its stratum. So it stands for at most this
# share of the probability, which is still enough to keep a campaign from stopping.
MAX_SHARE = 0.2
UNSEEN_RUNS = 2


class Strata(NamedTuple):
    edges: Floats  # values of the fit, rising
    fitted: float  # the fit's own probability of passing the limit
    shift: float  # what the runs add to that
    counted: Floats  # the variance of each stratum's part in the shift, by the runs that were wrong
    expected: Floats  # and by the errors that the fit should make there, which no run may have met
    unsure: float  # the probability that the fit should put on the wrong side
    near: NDArray[np.bool_]  # by run
    surprising: NDArray[np.bool_]
    lost: float  # the part of the probability that lies where runs give no value


def stratify(nodes: Nodes, cut: float, past: NDArray[np.bool_], fair: int) -> Strata:
    """`cut` is the limit on the fit's scale, and the first `fair` runs are the hypercube's."""
    held_out, usable = nodes.fit.blend.held_out, nodes.fit.blend.training.usable
    fitted = float(nodes.above(cut))
    scale = max(fitted, LEAST_PROBABILITY)
    tails = scale * np.exp(EDGES)
    edges = np.unique(np.append(nodes.passed_with(tails[tails < 0.9]), cut))
    masses = -np.diff(np.concatenate([[1], nodes.above(edges), [0]]).clip(max=1))
    beyond = np.append(False, edges >= cut)

    def totals(values: Floats, weights: Floats | NDArray[np.bool_]) -> Floats:
        return np.bincount(np.searchsorted(edges, values), weights, len(masses)).astype(float)

    stratum, runs = np.searchsorted(edges, held_out), totals(held_out, usable)
    stands_for = (masses / runs.clip(1))[stratum]
    stands_for[fair:] = stands_for[fair:].clip(max=MAX_SHARE * scale)
    wrong = usable & (past != beyond[stratum])
    shift = np.where(beyond, -1, 1) @ totals(held_out, stands_for * wrong)
    right = 1 - totals(held_out, wrong) / (runs + 1)
    counted = totals(held_out, stands_for**2 * wrong) * right

    # By luck few runs may be wrong, so the fit's local errors give a second variance. An error mass
    # of less than one run's worth counts in full. One far above the count would have shown.
    _, shares, values, chances = nodes.unsure(cut)
    unsure, one_run = totals(values, shares * chances), masses / (runs + 1)
    credible = np.minimum(unsure, (totals(held_out, wrong) + UNSEEN_RUNS) * one_run)
    expected = credible**2 * one_run / (credible + one_run).clip(1e-300)

    higher, as_high = nodes.above(held_out), nodes.above(held_out, inclusive=True)
    near = (as_high >= scale * np.exp(NEAR[0])) & (higher <= scale * np.exp(NEAR[1]))
    surprising = wrong & past & (higher > scale * np.exp(FAR))

    # Where no run of a stratum has a value, the fit's side stands.
    tried = totals(held_out, np.ones(len(usable)))
    passing = np.where(runs > 0, totals(held_out, usable & past) / runs.clip(1), beyond)
    lost = (masses * passing) @ (1 - runs / tried.clip(1) - (tried == 0))
    found = float(unsure.sum()), near & usable, surprising, float(lost)
    return Strata(edges, fitted, float(shift), counted, expected, *found)
