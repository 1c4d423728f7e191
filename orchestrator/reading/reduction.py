"""Reduces a series to an output, as the keys `reduce`, `between` and `at` ask."""

import math
from array import array
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise
from statistics import fmean

from orchestrator.errors import FinalFailure, MissingOutput
from orchestrator.reading.axis import Curve, collect, without_superseded
from orchestrator.reading.entries import MAX_OUTPUTS, Reader
from orchestrator.reading.series import Reading, Row, Rows, Value

_ROUNDING = 1e-9  # of the axis's size: a time of 0.30000000000000004 is within [0, 0.3]
_UNEVEN = 0.02  # of the values' range: a shift of their mean that is worth a warning
_HEADROOM = 2.0**32  # Dividing each term by it is exact, and keeps a sum from overflowing.
_TERMS_IN_MEMORY = 100_000
_NO_ROW = -1  # the origin of a value outside the series
_OPEN_END = "If it may, write .inf or -.inf for that end."


def reduce_series(rows: Rows, reader: Reader, reading: Reading) -> Value:
    """The output's value. It is NaN if it rests on a NaN, or if `at` lies outside the series."""
    if reader.axis is None:
        return _reduce(_counting(rows, reading), reader.reduce)
    curve = collect(rows)
    if not curve.x:
        raise MissingOutput("it has no rows")
    if not all(map(math.isfinite, curve.x)):
        origin = next(origin for _, x, origin in curve if not math.isfinite(x))
        return Value(math.nan, [origin])
    curve = without_superseded(curve, reading, bool(reader.at) or reader.reduce == "integral")
    reading.used = len(curve.x)
    if reader.at is None:
        return _reduce_along_axis(curve, reader, reading)
    curve = _require_ascending(curve, reader)
    rows = [_row_at(curve, place) for place in reader.at]
    between_rows = (
        k for k, (y, x, _) in enumerate(rows) if math.isfinite(y) and _index_of(curve, x) is None
    )
    found = _reduce(rows, reader.reduce or "all")
    return found._replace(interpolated=sum(1 << k for k in between_rows))


def _counting(rows: Rows, reading: Reading) -> Iterator[Row]:
    for row in rows:
        reading.used += 1
        yield row


def _reduce(rows: Rows, how: str | None) -> Value:
    """Reduce the rows one at a time, so that a series may be of any length."""
    rows = iter(rows)
    if (chosen := next(rows, None)) is None:
        raise MissingOutput("it has no rows")
    if how == "all":
        kept = [chosen, *islice(rows, MAX_OUTPUTS)]
        return Value([value for value, _, _ in kept], [origin for _, _, origin in kept])
    if how in (None, "last"):
        chosen = deque(chain([chosen], rows), maxlen=1)[0]
    elif how != "first":
        return _min_max_or_mean(chain([chosen], rows), how)
    value, _, origin = chosen
    return Value(value, [origin])


def _min_max_or_mean(rows: Rows, how: str | None) -> Value:
    """The result is NaN if any row is, which Python's own min and max would pass over."""
    sign = -1 if how == "min" else 1
    best, where, count, origin = -math.inf, 0, 0, 0
    terms: list[float] = []
    for count, (value, _, origin) in enumerate(rows, 1):
        if not math.isfinite(value):
            return Value(value, [origin])
        if how == "mean":
            terms.append(value / _HEADROOM)
            if count % _TERMS_IN_MEMORY == 0:
                terms = [math.fsum(terms)]
        elif sign * value > best:
            best, where = sign * value, origin
    if how == "mean":
        return Value(math.fsum(terms) / count * _HEADROOM, [origin])
    return Value(sign * best, [where])


def rows_in_range(rows: Rows, reader: Reader, reading: Reading) -> Rows:
    """The rows that no restart has replaced, and that lie within `between`."""
    return _rows_between(without_superseded(collect(rows), reading, False), reader, reading)


def _rows_between(curve: Curve, reader: Reader, reading: Reading) -> Rows:
    low, high = reader.between or (-math.inf, math.inf)
    slack = _slack(curve)
    if max(curve.x) < low - slack or min(curve.x) > high + slack:
        raise MissingOutput(f"no row has {reader.axis} between {low:g} and {high:g}")
    if reader.between and _falls_short(curve.x, low, high, slack):
        if reader.reduce == "integral":
            raise MissingOutput(f"'between' reaches beyond the series. {_OPEN_END}")
        cause = "is of a part of its range only, as 'between' reaches beyond the series"
        reading.caution("series_too_short", cause, curve.origins[-1], _OPEN_END)
    reading.used = 0
    return _counting(
        ((y, x, origin) for y, x, origin in curve if low - slack <= x <= high + slack), reading
    )


def _reduce_along_axis(curve: Curve, reader: Reader, reading: Reading) -> Value:
    low, high = reader.between or (-math.inf, math.inf)
    if reader.reduce == "integral":
        curve = _require_ascending(curve, reader) if reader.between else _ascending(curve)
    inside = _rows_between(curve, reader, reading)
    if reader.reduce == "mean" and _is_uneven(curve, low - _slack(curve), high + _slack(curve)):
        reading.caution(
            "uneven_steps",
            "is a mean over rows whose steps are uneven, far from the average along the axis",
            curve.origins[-1],
            "For that, take reduce: integral and divide it in a formula.",
        )
    if reader.reduce != "integral":
        return _reduce(inside, reader.reduce)
    if reader.between:  # its ends may fall between rows
        first, last = (_row_at(curve, x) for x in (max(low, curve.x[0]), min(high, curve.x[-1])))
        inside = chain([first], inside, [last])
    return _trapezoid_rule(inside)


def _trapezoid_rule(rows: Rows) -> Value:
    areas, origin = array("d"), _NO_ROW
    last_value, last_place = 0.0, None
    for value, place, origin in rows:
        if not math.isfinite(value):
            return Value(value, [origin])
        if last_place is not None:
            areas.append((place - last_place) * (last_value + value) / 2)
        last_value, last_place = value, place
    return Value(math.fsum(areas), [origin])


def _slack(curve: Curve) -> float:
    """How far a place may lie off the axis's ends through rounding alone."""
    return _ROUNDING * max(abs(curve.x[0]), abs(curve.x[-1]))


def _falls_short(x: Sequence[float], low: float, high: float, slack: float) -> bool:
    """Whether an end of the range lies more than a step outside the series."""
    reach = slack + max((abs(b - a) for a, b in pairwise(x)), default=0)
    return -math.inf < low < min(x) - reach or max(x) + reach < high < math.inf


def _is_uneven(curve: Curve, low: float, high: float) -> bool:
    """Whether giving each row the weight of its step would move the mean."""
    steps, values = array("d"), array("d")
    for (a, b), value in zip(pairwise(curve.x), curve.y, strict=False):
        if low <= a <= high and low <= b <= high:
            steps.append(abs(b - a))
            values.append(value)
    if not any(steps) or not all(map(math.isfinite, values)):
        return False
    shift = fmean(values, steps) - fmean(values)
    return abs(shift) > _UNEVEN * (max(values) - min(values)) + _ROUNDING * abs(values[0])


def _ascending(curve: Curve) -> Curve:
    """The curve, reversed if its axis falls. A loop keeps its order.

    So an integral always runs from the low end of the axis to the high end.
    """
    return curve.reversed() if all(b <= a for a, b in pairwise(curve.x)) else curve


def _require_ascending(curve: Curve, reader: Reader) -> Curve:
    curve = _ascending(curve)
    for a, b in pairwise(curve.x):
        if b < a:
            raise FinalFailure(
                f"its axis '{reader.axis}' turns back, so it is not one curve\nIt does so at "
                f"{a:g}. To read one series, add 'row', 'skip', 'after' or 'until'."
            )
    return curve


def _index_of(curve: Curve, place: float) -> int | None:
    """The index of the last row at this place, allowing for rounding, or None."""
    k = bisect_right(curve.x, place)
    nearest = min(max(k - 1, 0), min(k, len(curve.x) - 1), key=lambda i: abs(curve.x[i] - place))
    at_an_end = not 0 < k < len(curve.x)
    slack = _slack(curve) if at_an_end else _ROUNDING * (curve.x[k] - curve.x[k - 1])
    return nearest if abs(curve.x[nearest] - place) <= slack else None


def _row_at(curve: Curve, place: float) -> Row:
    """The row at this place, by linear interpolation.

    Its origin is that of the later of its two neighbours, unless the earlier one is NaN.
    """
    x, y = curve.x, curve.y
    if (k := _index_of(curve, place)) is not None:
        return y[k], place, curve.origins[k]
    k = bisect_right(x, place)
    if not 0 < k < len(x):
        return math.nan, place, _NO_ROW
    value = y[k - 1] + (y[k] - y[k - 1]) * (place - x[k - 1]) / (x[k] - x[k - 1])
    return value, place, curve.origins[k if math.isfinite(y[k - 1]) else k - 1]
