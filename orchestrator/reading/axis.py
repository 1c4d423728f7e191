"""The one rule for an axis: it rises, it falls, it was restarted, or the user is told."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from orchestrator.reading.series import Question, Reading, Row, Rows

_ONE_SERIES = "To read one series, add 'row', 'skip', 'after' or 'until'."
_RESTARTED = Question(
    "its series was restarted, so that later rows replace earlier ones", _ONE_SERIES
)
_LATER = Question("of two rows at one place of its axis only the later counts", _ONE_SERIES)
_EARLIER = Question("of two rows at one place of its axis only the earlier counts", _ONE_SERIES)


@dataclass
class Curve:
    """A series along an axis, in the order of the file. Arrays keep a row to 24 bytes."""

    y: array = field(default_factory=lambda: array("d"))
    x: array = field(default_factory=lambda: array("d"))
    origins: array = field(default_factory=lambda: array("q"))

    def __iter__(self) -> Iterator[Row]:
        return zip(self.y, self.x, self.origins, strict=True)

    def reversed(self) -> "Curve":
        return Curve(self.y[::-1], self.x[::-1], self.origins[::-1])


def collect(rows: Rows) -> Curve:
    curve = Curve()
    add_y, add_x, add_origin = curve.y.append, curve.x.append, curve.origins.append
    for y, x, origin in rows:
        add_y(y)
        add_x(x)
        add_origin(origin)
    return curve


def without_superseded(curve: Curve, reading: Reading, is_one_curve: bool) -> Curve:
    """The curve without the rows that a restart has replaced. It is changed in place.

    The axis may still turn back afterwards. `is_one_curve` says that the output needs a single
    series, as an integral does.
    """
    x, y, origins = curve.x, curve.y, curve.origins
    steps = (b - a for a, b in pairwise(x) if a != b)
    sign = math.copysign(1, next(steps, 1.0))
    # An axis that comes back to its very start holds several series, however few places repeat.
    starts_again = x.count(x[0]) > 1 and x[1] != x[0]
    kept, repeats = 1, len(x) if starts_again else 0
    for i in range(1, len(x)):
        reached = x[kept - 1]
        if x[i] == reached and origins[i] not in reading.first_rows:
            repeats += 1
            if reading.assume(_LATER, False, origins[i]):
                kept -= 1
            elif reading.assume(_EARLIER, False, origins[i]):
                continue
        elif sign * x[i] <= sign * reached and _is_restart(curve, i, reached, sign, reading):
            while kept and sign * x[kept - 1] >= sign * x[i]:
                kept -= 1
        x[kept], y[kept], origins[kept] = x[i], y[i], origins[i]
        kept += 1
    if is_one_curve and repeats > 1 and 3 * repeats >= len(x):
        reading.caution(
            "several_series", "is read from several series along one axis", origins[-1], _ONE_SERIES
        )
    del x[kept:], y[kept:], origins[kept:]
    return curve


def _is_restart(curve: Curve, i: int, reached: float, sign: float, reading: Reading) -> bool:
    """Whether row i, which goes back along the axis, replaces the rows from its place on.

    A restart begins within the series and passes the place that had been reached. A series that
    begins anew may just as well be another probe or load step.
    """
    x, end = curve.x, i
    while end + 1 < len(x) and sign * x[end] < sign * reached and sign * x[end + 1] > sign * x[end]:
        end += 1
    if sign * x[i] > sign * x[0] and sign * x[end] >= sign * reached:
        return True
    return reading.assume(_RESTARTED, curve.origins[i] in reading.first_rows, curve.origins[i])
