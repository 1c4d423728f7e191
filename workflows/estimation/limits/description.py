"""What the summary and the report say of a limit besides its figure."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from workflows.estimation.limits.limit import Limit
from workflows.estimation.limits.regions import FailureRegion, sharpened
from workflows.estimation.limits.scores import Scores
from workflows.estimation.limits.search import REACHED
from workflows.space import Floats

LEAST_SHARE = 0.01  # of the probability, for a region to be listed
GRID = 90  # points along each side of a slice


def reliability_index(probability: float) -> float | None:
    """β = −Φ⁻¹(p). JSON has no infinity."""
    return float(-special.ndtri(probability)) if 0 < probability < 1 else None


def _listed(limit: Limit) -> list[FailureRegion]:
    listed = [region for region in limit.regions if region.share >= LEAST_SHARE]
    return [sharpened(limit.nodes, limit.cut(limit.value), region) for region in listed]


def describe_limit(limit: Limit) -> dict[str, Any]:
    """Strict JSON. The regions are those of the limit's rarer side."""
    space, usable = limit.space, limit.side.training.usable
    regions = []
    for z, share, runs_past, *_ in _listed(limit):
        values = space.with_formulas(space.to_physical(Scores(space).points(z[None])))
        point = {name: column.item(0) for name, column in values.items()}
        regions.append(
            {
                "share": share,
                "runs_past": runs_past,
                "distance": float(np.linalg.norm(z)),
                "point": {
                    n: x if x == x and x not in (np.inf, -np.inf) else None
                    for n, x in point.items()
                },
            }
        )
    search = limit.search
    reach = np.minimum(limit.runs.max(0), -limit.runs.min(0)).min()
    done = limit.is_searched
    return {
        "side": "above" if limit.side.sign > 0 else "below",
        "runs": int(usable.sum()),
        "runs_past": int(limit.past.sum()),
        "runs_near": sum(limit.runs_near),
        "search": {
            "distance": float(max(reach, done * REACHED * search.depth)),
            "finished": done,
        },
        "regions": regions,
    }


class Slice(NamedTuple):
    """A limit in the plane of the two inputs that matter most, through its likeliest point."""

    axes: list[int]
    runs: Floats  # in the unit cube
    past: np.ndarray
    failed: np.ndarray
    likeliest: Floats  # a point of the unit cube for each region
    grid: Floats  # (GRID, GRID, d) points of the plane
    margin: Floats  # the fit there, above 0 past the limit


def slice_of(limit: Limit) -> Slice | None:
    """None while no region is known."""
    regions, scores = _listed(limit), Scores(limit.space)
    if not regions:
        return None
    points = np.array([region.scores for region in regions])
    importance = np.array([region.share for region in regions]) @ points**2
    axes = np.argsort(-importance, kind="stable")[:2].tolist()
    plane = np.tile(points[0], (GRID, GRID, 1))
    for k, axis in enumerate(axes):
        ends = np.append(limit.runs[:, axis], points[:, axis])
        line = np.linspace(ends.min(), ends.max(), GRID)
        plane[..., axis] = line[:, None] if k == 0 else line
    flat = plane.reshape(-1, limit.space.d)
    margin = limit.nodes.at(flat) - limit.cut(limit.value)
    training = limit.side.training
    runs = training.points, limit.past, ~training.usable
    grid = scores.points(flat).reshape(plane.shape)
    return Slice(axes, *runs, scores.points(points), grid, margin.reshape(GRID, GRID))
