"""From a series of values, perhaps along an axis, to an output: `reduce`, `between` and `at`."""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise
from statistics import fmean

from orchestrator.simulation.messages import MAX_OUTPUTS, FinalFailure, MissingOutput, Reader

# A value, and its place if there is an axis. None comes before each new table.
Rows = Iterable[Sequence[float] | None]
_ROUNDING = 1e-9  # of the axis's size: a time of 0.30000000000000004 is within [0, 0.3]
_UNEVEN = 0.02  # of the values' range: a shift of their mean that is worth a warning


def reduce_series(rows: Rows, reader: Reader, remarks: list[str]) -> float | list[float]:
    """NaN where a value that it rests on is NaN, or where `at` lies outside the series.

    Doubts are added to `remarks`.
    """
    if reader.axis is None:
        return _reduce((row[0] for row in rows if row), reader.reduce)
    x, y = _joined(rows)
    if reader.at is not None or (reader.reduce == "integral" and reader.between):
        x, y = _ascending(x, y, reader.axis)
    low, high = reader.between or (-math.inf, math.inf)
    if reader.at is not None:
        values = [_interpolate(x, y, place) for place in reader.at]
        return values if reader.reduce in (None, "all") else _reduce(values, reader.reduce)
    slack = _ROUNDING * max(abs(x[0]), abs(x[-1]))
    inside = ((a, b) for a, b in zip(x, y, strict=True) if low - slack <= a <= high + slack)
    if max(x) < low - slack or min(x) > high + slack:
        raise MissingOutput(f"no row has {reader.axis} between {low:g} and {high:g}")
    if _falls_short(x, low, high, slack):
        short = "'between' reaches beyond the series. If it may, write .inf or -.inf for that end"
        if reader.reduce == "integral":
            raise MissingOutput(short)
        remarks.append(f"is of a part of its range only: {short}")
    if reader.reduce == "mean" and _is_uneven(x, y, low - slack, high + slack):
        remarks.append(
            "is a mean over rows whose steps are uneven, far from the average along the axis. "
            "For that, take reduce: integral and divide it in a formula"
        )
    if reader.reduce != "integral":
        return _reduce((value for _, value in inside), reader.reduce)
    if reader.between:  # its ends may fall between rows
        ends = [(end, _interpolate(x, y, end)) for end in (max(low, x[0]), min(high, x[-1]))]
        inside = (point for part in (ends[:1], inside, ends[1:]) for point in part)
    return math.fsum((b - a) * (fa + fb) / 2 for (a, fa), (b, fb) in pairwise(inside))


def _falls_short(x: Sequence[float], low: float, high: float, slack: float) -> bool:
    """Whether an end of the range lies more than a step outside the series."""
    reach = slack + max((abs(b - a) for a, b in pairwise(x)), default=0)
    return -math.inf < low < min(x) - reach or max(x) + reach < high < math.inf


def _is_uneven(x: Sequence[float], y: Sequence[float], low: float, high: float) -> bool:
    """Whether giving each row the weight of its step would move the mean."""
    steps, values = array("d"), array("d")
    for (a, b), value in zip(pairwise(x), y, strict=False):
        if low <= a <= high and low <= b <= high:
            steps.append(abs(b - a))
            values.append(value)
    if not any(steps) or not all(map(math.isfinite, values)):
        return False
    shift = fmean(values, steps) - fmean(values)
    return abs(shift) > _UNEVEN * (max(values) - min(values)) + _ROUNDING * abs(values[0])


def _reduce(values: Iterable[float], how: str | None) -> float | list[float]:
    kept: Sequence[float]
    if how in (None, "last"):
        kept = deque(values, maxlen=1)
    elif how in ("first", "all"):
        kept = list(islice(values, 1 if how == "first" else MAX_OUTPUTS + 1))
    else:
        kept = array("d", values)
    if not kept:
        raise MissingOutput("it has no rows")
    if how == "all":
        return list(kept)
    if not all(map(math.isfinite, kept)):  # min and max would pass over a NaN
        return next(value for value in kept if not math.isfinite(value))
    if how == "mean":
        return math.fsum(value / len(kept) for value in kept)
    return min(kept) if how == "min" else max(kept)


def _joined(rows: Rows) -> tuple[Sequence[float], Sequence[float]]:
    """Where a new table goes back along the axis, as after a restart, it replaces those rows."""
    x, y, new_table = array("d"), array("d"), False
    for row in rows:
        if row is None:
            new_table = True
            continue
        if not math.isfinite(row[1]):
            raise MissingOutput(f"its axis has no finite number after {len(x):,} rows")
        while new_table and x and x[0] <= x[-1] >= row[1]:
            del x[-1], y[-1]
        new_table = False
        x.append(row[1])
        y.append(row[0])
    if not x:
        raise MissingOutput("it has no rows")
    return x, y


def _ascending(
    x: Sequence[float], y: Sequence[float], axis: str
) -> tuple[Sequence[float], Sequence[float]]:
    if x[0] > x[-1]:
        x, y = x[::-1], y[::-1]
    for a, b in pairwise(x):
        if b < a:
            raise FinalFailure(f"its axis '{axis}' turns back at {a:g}, so it is not one curve")
    return x, y


def _interpolate(x: Sequence[float], y: Sequence[float], place: float) -> float:
    slack = _ROUNDING * max(abs(x[0]), abs(x[-1]))
    if not x[0] - slack <= place <= x[-1] + slack:
        return math.nan
    place = min(max(place, x[0]), x[-1])
    if (k := bisect_right(x, place)) > bisect_left(x, place):  # a row lies exactly there
        return y[k - 1]
    return y[k - 1] + (y[k] - y[k - 1]) * (place - x[k - 1]) / (x[k] - x[k - 1])


def why_not_finite(value: float | list[float], reader: Reader, bad_cell: str) -> str | None:
    """What to tell the user if `reduce_series` gave a NaN or an infinity."""
    values = value if isinstance(value, list) else [value]
    bad = [k for k, number in enumerate(values) if not math.isfinite(number)]
    if bad and reader.at and not bad_cell:
        place = f" = {reader.at[bad[0]]:g}" if isinstance(value, list) else ""
        return f"the series has no value at {reader.axis}{place}, and is not extrapolated"
    return (bad_cell or "it is NaN or infinite") if bad else None
