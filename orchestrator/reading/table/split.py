"""A line that is cut into cells, and what it looks like on its own."""

import re
from itertools import pairwise
from typing import NamedTuple

from orchestrator.reading.blocks import Line
from orchestrator.reading.table.cells import (
    EMPTY,
    NAN,
    NUMBER,
    NUMBER_LIKE,
    VALUES,
    WORD,
    Span,
    Splitter,
    count_values,
    pattern_of,
)

_MAX_INNER_WORDS = 3  # words that may lie between a row's first cell and its last number
_MAX_TRAILING_WORDS = 4  # words that may follow a row's numbers


class SplitLine(NamedTuple):
    """A line with its cells, and the `pattern` of their kinds."""

    number: int
    text: str
    cells: list[str]
    pattern: str

    @property
    def line(self) -> Line:
        return Line(self.number, self.text)

    @property
    def body(self) -> str:
        """The pattern without the words and the empty cells that end the line."""
        return self.pattern.rstrip(WORD + EMPTY)

    @property
    def digit_cells(self) -> int:
        """How many cells after the first have digits.

        The rows of one table agree in this, even if their labels and trailing words differ.
        """
        return len(self.pattern[1:].rstrip(WORD + EMPTY).replace(WORD, ""))

    @property
    def is_assignment(self) -> bool:
        """Whether it is prose such as `t = 1`, `E0= 2` or `area : 3`."""
        return any(cell == ":" or cell.endswith("=") for cell in self.cells)

    def first(self, count: int) -> "SplitLine":
        """The same line with only its first `count` cells."""
        return self._replace(cells=self.cells[:count], pattern=self.pattern[:count])


def split(line: Line, splitter: Splitter) -> SplitLine:
    cells = splitter.cells(line.text)
    pattern = pattern_of(cells)
    is_framed = pattern.startswith(NAN + WORD) and cells[0].startswith("*")  # as in *** NOTE
    return SplitLine(*line, cells, WORD + pattern[1:] if is_framed else pattern)


def is_mostly_values(line: SplitLine) -> bool:
    """Whether a line is mainly values, with at most a label and a few other words."""
    body = line.body
    values, words = count_values(body), body[1:].count(WORD)
    has_trailing_words_only = line.pattern[len(body) :].count(WORD) <= _MAX_TRAILING_WORDS
    enough = values > 0 and words <= min(values + body.count(NUMBER_LIKE), _MAX_INNER_WORDS)
    return enough and has_trailing_words_only and not line.is_assignment


def could_be_header(line: SplitLine) -> bool:
    """Whether a line could hold names or units.

    Its only number may be 1, which is a unit too, and it must have more than a label.
    """
    numbers = {cell for cell, kind in zip(line.cells, line.pattern, strict=True) if kind in VALUES}
    bracketed = re.match(r"""[\s"|]*[(\[]([^\d\s(\[+.-]|[-1][)\]])""", line.text)
    worded = WORD in line.pattern[1:] and (
        line.pattern[0] != NUMBER or line.text.rstrip()[-1] in ")]"
    )
    number_like = (
        cell for cell, kind in zip(line.cells, line.pattern, strict=True) if kind == NUMBER_LIKE
    )
    are_units = all(re.fullmatch(r"1/\S*|\d+[A-Za-z]*", x) for x in number_like)  # as 1/s is
    has_data = not numbers <= {"1"} or not are_units
    return not has_data and bool(bracketed or worded or line.pattern[:1] == EMPTY)


def has_numbered_label(line: SplitLine) -> bool:
    """Whether it starts as `Tank 2  0.5` does, where the number may be a part of the label."""
    return (
        line.pattern.startswith(WORD + NUMBER)
        and line.cells[1].isdigit()
        and f"{line.cells[0]} {line.cells[1]} " in line.text
    )


def cells_touch(spans: list[Span]) -> bool:
    return any(a.end == b.start for a, b in pairwise(spans))
