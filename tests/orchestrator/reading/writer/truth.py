"""Works out the true value from the numbers as printed, and whether anything puts it in doubt."""

import math
from bisect import bisect_left
from itertools import pairwise

from .draft import Draft, Row

Point = tuple[float | None, float]
Value = float | list[float] | None


def settle(draft: Draft) -> Value:
    entry = draft.entry
    reduce = entry.get("reduce", "last")
    rows = [row for row in draft.rows if _is_asked_for(row, entry)]
    points = _points(draft, [row for row in rows if row.counts])
    value = _evaluate(points, entry)

    if "axis" in entry and _has_several_series(draft):
        draft.note("several-series", clean=False)
        if "at" in entry or reduce == "integral":
            return None
    if "axis" in entry and reduce == "mean" and "at" not in entry and _is_uneven(points):
        draft.note("mean-of-uneven-steps", clean=False)
    if "axis" not in entry and reduce != "last":
        if draft.shape == "blocks" and "after" in entry:
            draft.note("blocks-without-axis", clean=False)
        if draft.shape in ("restart", "load-steps"):
            draft.note("restart-without-axis", clean=False)
    if "axis" in entry and any(math.isnan(row.values[draft.target] or 0) for row in rows):
        draft.note("damage-along-axis", clean=False)
    if any(row.doubtful for row in rows):
        for other in (
            [row for row in rows if row.counts or row.doubtful],
            [row for row in rows if row.counts and not row.doubtful],
        ):
            if _evaluate(_points(draft, other), entry) != value:
                draft.note("doubtful-row-matters", clean=False)
    if value is None or not draft.answerable:
        draft.note("no-value", clean=False)
        return None
    return value


def _has_several_series(draft: Draft) -> bool:
    return draft.shape == "load-steps" or (draft.shape == "probes" and "row" not in draft.entry)


def _is_asked_for(row: Row, entry: dict) -> bool:
    return "row" not in entry or row.cells[0] == str(entry["row"]) or row.values[0] == entry["row"]


def _is_uneven(points: list[Point]) -> bool:
    steps = [abs(b[0] - a[0]) for a, b in pairwise(points)]
    return bool(steps) and max(steps) - min(steps) > 1e-6 * max(steps)


def _points(draft: Draft, rows: list[Row]) -> list[Point]:
    """The place and value of each row, but for those that a restart replaces."""
    entry, points = draft.entry, []
    needs_place = "at" in entry or "between" in entry or entry.get("reduce") == "integral"
    replaces = draft.shape == "restart" and "axis" in entry
    for row in rows:
        x = row.values[draft.axis] if "axis" in entry else None
        y = row.values[draft.target]
        if y is None or (x is None and needs_place):
            continue
        if replaces and x is not None:
            while points and points[-1][0] is not None and points[-1][0] >= x:
                points.pop()
        points.append((x, y))
    return points


def _evaluate(points: list[Point], entry: dict) -> Value:
    """A damaged cell is NaN, and leaves no value if it is needed."""
    reduce = entry.get("reduce", "all" if "at" in entry else "last")
    if "between" in entry:
        low, high = entry["between"]
        points = [(x, y) for x, y in points if low <= x <= high]
    values = [y for _, y in points]
    if "at" in entry:
        ordered = sorted(points)
        values = [_interpolate(ordered, place) for place in _places(entry["at"])]
    needed = {"first": values[:1], "last": values[-1:]}.get(reduce, values)
    if not needed or any(math.isnan(y) for y in needed):
        return None
    match reduce:
        case "all":
            return needed
        case "min":
            return min(needed)
        case "max":
            return max(needed)
        case "mean":
            return math.fsum(needed) / len(needed)
        case "integral":
            pairs = pairwise(sorted(points))
            return math.fsum((x1 - x0) * (y0 + y1) / 2 for (x0, y0), (x1, y1) in pairs)
    return needed[0]


def _places(at: list | dict) -> list[float]:
    if isinstance(at, list):
        return at
    step = (at["to"] - at["from"]) / (at["count"] - 1)
    return [at["from"] + i * step for i in range(at["count"] - 1)] + [at["to"]]


def _interpolate(points: list[Point], place: float) -> float:
    if not points or not points[0][0] <= place <= points[-1][0]:
        return math.nan
    i = bisect_left(points, place, key=lambda point: point[0])
    x1, y1 = points[i]
    if x1 == place:
        return y1
    x0, y0 = points[i - 1]
    return y0 + (y1 - y0) * (place - x0) / (x1 - x0)
