"""The separate regions past a limit, and the likeliest point of each (its design point)."""

from typing import NamedTuple

import numpy as np

from kernels.rare_events import centres_of
from workflows.estimation.limits.limit import Limit
from workflows.estimation.limits.nodes import Nodes
from workflows.space import Floats

LEAST_SHARE = 0.01  # of the probability, for a region to be listed
SAME_REGION = 0.8  # the cosine between two likeliest points
STEPS = 8
DIFFERENCE = 0.1  # in normal scores, for the fit's slope


class FailureRegion(NamedTuple):
    share: float  # of the probability
    scores: Floats  # of its likeliest point


def regions_of(limit: Limit) -> list[FailureRegion]:
    """By the fit, the largest first. There are none until a run has passed the limit."""
    if not limit.past.any():
        return []
    nodes, cut = limit.nodes, limit.cut(limit.value)
    past = (nodes.values > cut) & (nodes.weights > 0)
    if not past.any():
        return []
    z, shares = nodes.z[past], nodes.shares[past] / nodes.shares[past].sum()
    centres, _ = centres_of(z, shares, np.random.default_rng(0))
    nearest = [z[np.linalg.norm(z - centre, axis=1).argmin()] for centre in centres]
    found = [_likeliest(nodes, cut, *starts) for starts in zip(centres, nearest, strict=True)]
    points: list[Floats] = []
    for point in sorted(found, key=np.linalg.norm):
        if all(_unit(point) @ _unit(other) < SAME_REGION for other in points):
            points.append(point)
    totals = np.bincount((z @ np.array([*map(_unit, points)]).T).argmax(1), shares, len(points))
    order = np.argsort(-totals, kind="stable")
    return [FailureRegion(float(totals[k]), points[k]) for k in order if totals[k] >= LEAST_SHARE]


def _unit(z: Floats) -> Floats:
    return z / max(float(np.linalg.norm(z)), 1e-12)


def _likeliest(nodes: Nodes, cut: float, centre: Floats, inside: Floats) -> Floats:
    """Turn towards the fit's slope, as Hasofer and Lind do, while the limit comes nearer."""
    best = _nearest_crossing(nodes, cut, np.array([inside, 1.5 * centre]))
    steps = DIFFERENCE * np.eye(len(best))
    for _ in range(STEPS):
        slope = np.nan_to_num(nodes.at(best + steps) - nodes.at(best - steps), posinf=0, neginf=0)
        turns = [_unit(_unit(best) + share * _unit(slope)) for share in (0.2, 0.7, 3, 100)]
        best = _nearest_crossing(
            nodes, cut, np.array([best, *np.multiply(turns, np.linalg.norm(best))])
        )
    return best


def _nearest_crossing(nodes: Nodes, cut: float, ends: Floats) -> Floats:
    """The nearest point past the limit on the rays to `ends`, of which the first is past it."""
    ends = ends[(nodes.at(ends) > cut) | (np.arange(len(ends)) == 0)]
    low, high = np.zeros(len(ends)), np.ones(len(ends))
    for _ in range(14):
        middle = (low + high) / 2
        past = nodes.at(middle[:, None] * ends) > cut
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    crossings = high[:, None] * ends
    return crossings[np.linalg.norm(crossings, axis=1).argmin()]
