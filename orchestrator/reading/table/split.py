"""A line that is cut into cells, and what it looks like on its own."""

import re
from itertools import pairwise
from typing import NamedTuple

from orchestrator.reading.blocks import Line
from orchestrator.reading.table.cells import (
    EMPTY,
    NUMBER,
    STAMP,
    VALUES,
    VOID,
    WORD,
    Span,
    Splitter,
    count_values,
    pattern_of,
)

_AMONG = 3  # words that may lie between a row's first cell and its last number
_REMARK = 4  # words that may follow a row's numbers


class Split(NamedTuple):
    """A line and its cells."""

    number: int
    text: str
    cells: list[str]
    pattern: str

    @property
    def outline(self) -> int:
        """What rows share whatever their labels and remarks: how many cells have digits."""
        return len(self.pattern[1:].rstrip(WORD + EMPTY).replace(WORD, ""))

    @property
    def assigns(self) -> bool:
        """As in `t = 1`, `E0= 2` or `area : 3`, which is prose."""
        return any(cell == ":" or cell.endswith("=") for cell in self.cells)

    def first(self, count: int) -> "Split":
        return self._replace(cells=self.cells[:count], pattern=self.pattern[:count])


def split(line: Line, splitter: Splitter) -> Split:
    cells = splitter.cells(line[1])
    pattern = pattern_of(cells)
    is_framed = pattern.startswith(VOID + WORD) and cells[0].startswith("*")  # as in *** NOTE
    return Split(*line, cells, WORD + pattern[1:] if is_framed else pattern)


def is_mostly_values(line: Split) -> bool:
    """Between a label and a remark it has no more words than values, and it assigns nothing."""
    body = line.pattern.rstrip(WORD + EMPTY)
    values, words = count_values(body), body[1:].count(WORD)
    has_remark_only = line.pattern[len(body) :].count(WORD) <= _REMARK
    enough = values > 0 and words <= min(values + body.count(STAMP), _AMONG)
    return enough and has_remark_only and not line.assigns


def is_units(line: Split) -> bool:
    """Whether it could state units: its only number is 1, and it has more than a label."""
    numbers = {cell for cell, kind in zip(line.cells, line.pattern, strict=True) if kind in VALUES}
    bracketed = re.match(r"""[\s"|]*[(\[]([^\d\s(\[+.-]|[-1][)\]])""", line.text)
    worded = WORD in line.pattern[1:] and (
        line.pattern[0] != NUMBER or line.text.rstrip()[-1] in ")]"
    )
    stamps = (cell for cell, kind in zip(line.cells, line.pattern, strict=True) if kind == STAMP)
    has_data = not numbers <= {"1"} or not all(
        re.fullmatch(r"1/\S*|\d+[A-Za-z]*", x) for x in stamps
    )
    return not has_data and bool(bracketed or worded or line.pattern[:1] == EMPTY)


def has_numbered_label(line: Split) -> bool:
    """Whether it starts as `Tank 2  0.5` does, where the number may be a part of the label."""
    return (
        line.pattern.startswith(WORD + NUMBER)
        and line.cells[1].isdigit()
        and f"{line.cells[0]} {line.cells[1]} " in line.text
    )


def cells_touch(spans: list[Span]) -> bool:
    return any(a[1] == b[0] for a, b in pairwise(spans))
