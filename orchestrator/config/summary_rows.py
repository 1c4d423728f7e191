"""Finds the rows in a file of samples that may sum up the others, such as a mean or a total.

No list of words knows every label, so there are two signs. A row's label is of another kind than
the others', or its value is a statistic of theirs.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from orchestrator.formats.decimals import rounding_of
from orchestrator.reading.sheet import Table
from workflows.space import Floats

_MOST_ROWS = 12  # the most rows that a summary has
_LABEL_COLUMNS = 5  # the most columns in which labels are sought
_BY_CHANCE = 0.003  # Rows with no label must match their statistics more closely than this.


class Summary(NamedTuple):
    rows: list[int]  # positions in the table
    label: str  # the label of the first of them, or ""
    statistic: str  # the statistic that the first of them equals, or ""
    certain: bool  # whether both signs are there


class _Match(NamedTuple):
    statistic: str
    chance: float  # the probability that a true sample would match as closely


def find_summary(table: Table, column: str, numbers: Floats) -> Summary | None:
    """Find rows that sum up a `column`, whose `numbers` are NaN where a cell is empty."""
    filled, cells = np.flatnonzero(~np.isnan(numbers)).tolist(), table.text(column)
    j = table.names.index(column)
    others = range(j) if j else range(1, len(table.names))
    if j and _counts_the_rows(table.cells(0), filled):
        return None
    labels = [table.cells(k) for k in others[:_LABEL_COLUMNS]]

    def matches(rows: list[int]) -> list[_Match | None]:
        statistics = _statistics(numbers[np.setdiff1d(filled, rows)])
        return [_match(numbers[i], rounding_of(cells[i]), statistics) for i in rows]

    for texts in labels:
        if rows := _unlike_the_others(texts, filled):
            for i, match in zip(rows, matches(rows), strict=True):
                if match and match.chance < 1:
                    rest = (other for other in rows if other != i)
                    return Summary([i, *rest], texts[i], match.statistic, certain=True)
            return Summary(rows, texts[rows[0]], "", certain=False)
    for rows in _ends(filled):
        found = [match for match in matches(rows) if match]
        if len({match.statistic for match in found}) < len(rows):
            continue
        label = next((texts[rows[0]] for texts in labels if _is_name(texts, rows[0])), "")
        chance = math.prod(match.chance for match in found)
        is_last = rows[-1] == filled[-1]
        if (label and chance < 1) or (is_last and chance < _BY_CHANCE):
            return Summary(rows, label, found[0].statistic, certain=False)
    return None


def _counts_the_rows(labels: list[str], rows: list[int]) -> bool:
    """Say whether each row has a whole number of its own, which shows that it is a sample."""
    return len({labels[i] for i in rows if labels[i].isdecimal()}) == len(rows)


def _is_name(labels: list[str], row: int) -> bool:
    """Say whether the row has a label of its own, in words."""
    label = labels[row]
    in_words = any(map(str.isalpha, label)) and not any(map(str.isdigit, label))
    return in_words and labels.count(label) == 1


def _unlike_the_others(labels: list[str], rows: list[int]) -> list[int]:
    """Find the few rows with a name, among rows that are numbered (1, S2, a date) or unlabelled."""
    shapes = {i: re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", labels[i])) for i in rows}
    counts = Counter(shapes.values())
    odd = [
        i
        for i, shape in shapes.items()
        if "a" in shape and ("9" not in shape or counts[shape] == 1)
    ]
    return odd if len(odd) <= min(_MOST_ROWS, len(rows) - 2) else []


def _ends(rows: list[int]) -> Iterator[list[int]]:
    """Yield the last few rows and then the first few, most rows first. Two others always remain."""
    counts = range(min(_MOST_ROWS, len(rows) - 2), 0, -1)
    yield from (rows[-count:] for count in counts)
    yield from (rows[:count] for count in counts)


@np.errstate(all="ignore")
def _statistics(x: Floats) -> dict[str, float]:
    std = x.std(ddof=1)
    return {
        "mean": x.mean(),
        "sum": x.sum(),
        "standard deviation": std,
        "population standard deviation": x.std(),
        "variance": std**2,
        "standard error": std / math.sqrt(len(x)),
        "coefficient of variation": std / x.mean(),
        "coefficient of variation in percent": 100 * std / x.mean(),
        "count": len(x),
        "range": np.ptp(x),
        "minimum": x.min(),
        "median": float(np.median(x)),
        "maximum": x.max(),
    }


def _match(value: float, rounding: float, statistics: dict[str, float]) -> _Match | None:
    """Find the first statistic that rounds to `value`."""
    for name, exact in statistics.items():
        if abs(value - exact) <= rounding * (1 + 1e-9) + 1e-12 * abs(value):
            spread = max(statistics["range"], abs(value - statistics["mean"]))
            # Samples often repeat one another, and those that are all equal are their own mean.
            if name in ("minimum", "median", "maximum") or not spread:
                return _Match(name, 1.0)
            return _Match(name, min(1.0, 2 * rounding / spread))
    return None
