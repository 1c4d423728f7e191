"""The separate regions past a limit, their likeliest points (design points), and their runs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.fitting.rare_events import centres_of, differences, squared_distances
from workflows.estimation.limits.nodes import Nodes
from workflows.space import Floats

SAME_REGION = 0.8  # Two likeliest points are of one region from this cosine on.
REACHES = 0.8  # A run that goes this share of the way to a likeliest point belongs to its region.
STRAY_RUNS = 6  # the most runs, past the limit and in no likely region, that are followed up
NEAR = 0.7  # how far short of its likeliest point a run still tests a region, in normal scores
STEPS, TURNS = 5, np.array([0, 0.25, 1, 100])
DIFFERENCE = 0.1  # in normal scores, for the fit's slope
ALONG = np.linspace(0, 1, 13)


class FailureRegion(NamedTuple):
    scores: Floats  # of its likeliest point
    share: float  # of the probability, by the fit
    runs_past: int
    near_short: int  # the runs around that point, on each side of the limit
    near_past: int


def regions_of(
    nodes: Nodes, cut: float, runs: Floats, past: NDArray[np.bool_]
) -> list[FailureRegion]:
    """The regions, largest first. A run past the limit has one, however unlikely by the fit."""
    beyond = (nodes.values > cut) & (nodes.weights > 0)
    z, shares = nodes.z[beyond], nodes.shares[beyond] / nodes.shares[beyond].sum()
    points = runs[:0]
    if len(z):
        centres, _ = centres_of(z, shares, np.random.default_rng(0))
        centres = _distinct(centres)
        inside = z[[np.linalg.norm(z - centre, axis=1).argmin() for centre in centres]]
        points = _distinct(_likeliest(nodes, cut, inside, centres))
    strays = runs[past][_progress(runs[past], points).max(1, initial=0) < REACHES]
    if len(strays := _distinct(strays)[:STRAY_RUNS]):
        points = _distinct(np.vstack([points, _likeliest(nodes, cut, strays, strays)]))
    if not len(points):
        return []
    totals = np.bincount(_progress(z, points).argmax(1), shares, len(points))
    progress, distances = _progress(runs, points), np.linalg.norm(points, axis=1)
    own = progress.argmax(1)[:, None] == np.arange(len(points))
    # A run of the search may lie far out in idle inputs, and says little of the rest.
    typical = squared_distances(runs, points) < (np.sqrt(runs.shape[1]) + 1) ** 2
    near = own & typical & ((1 - progress) * distances < NEAR)
    counts = (marks.sum(0).tolist() for marks in (own[past], near[~past], near[past]))
    found = zip(points, totals.tolist(), *counts, strict=True)
    return sorted((FailureRegion(*region) for region in found), key=lambda region: -region.share)


def sharpened(nodes: Nodes, cut: float, region: FailureRegion) -> FailureRegion:
    """The same region, with its likeliest point found to the digits that a reader is shown."""
    start = region.scores[None]
    return region._replace(scores=_likeliest(nodes, cut, start, start, rounds=5)[0])


def _progress(z: Floats, points: Floats) -> Floats:
    """How far each of z lies towards each point, as a share of that point's distance."""
    return z @ points.T / (points**2).sum(1).clip(1e-12)


def _units(z: Floats) -> Floats:
    return z / np.linalg.norm(z, axis=-1, keepdims=True).clip(1e-12)


def _distinct(points: Floats) -> Floats:
    """Of the points in about the same direction, keep the one nearest the origin."""
    points = points[np.argsort(np.linalg.norm(points, axis=1), kind="stable")]
    units, kept = _units(points), np.zeros(len(points), bool)
    for k in range(len(points)):
        kept[k] = (units[kept] @ units[k] < SAME_REGION).all()
    return points[kept]


def _likeliest(
    nodes: Nodes, cut: float, starts: Floats, guesses: Floats, rounds: int = 2
) -> Floats:
    """From points past the limit, turn towards the fit's slope while the limit comes nearer."""
    best = _nearest_crossing(nodes, cut, np.stack([starts, 1.5 * guesses], axis=1), rounds)
    for _ in range(STEPS):
        slopes = _units(differences(nodes.at, best, DIFFERENCE))
        turned = _units(_units(best)[:, None] + TURNS[:, None] * slopes[:, None])
        best = _nearest_crossing(
            nodes, cut, turned * np.linalg.norm(best, axis=1)[:, None, None], rounds
        )
    return best


def _nearest_crossing(nodes: Nodes, cut: float, ends: Floats, rounds: int) -> Floats:
    """For each row, the nearest point past the limit on the rays to `ends`, or their first."""
    low, width = np.zeros(ends.shape[:2]), 1.0
    found = np.zeros(ends.shape[:2], bool)
    for _ in range(rounds):
        tried = (low[..., None] + width * ALONG[1:])[..., None] * ends[:, :, None]
        past = (nodes.at(tried.reshape(-1, ends.shape[2])) > cut).reshape(tried.shape[:3])
        found |= past.any(2)
        past[..., -1] = True
        low, width = low + width * ALONG[past.argmax(2)], width * ALONG[1]
    crossings = (low + width)[..., None] * ends
    found[:, 0] = True
    distances = np.where(found, np.linalg.norm(crossings, axis=2), np.inf)
    return crossings[np.arange(len(ends)), distances.argmin(1)]
