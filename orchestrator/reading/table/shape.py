"""What the rows of a table have in common: their kinds of cell, number formats and alignment."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from orchestrator.formats.numerals import Marks, convention, is_number, parse, parse_printed
from orchestrator.reading.table.cells import (
    EMPTY,
    NAN,
    NUMBER,
    NUMBER_LIKE,
    WORD,
    NumberFormat,
    Span,
    Splitter,
    first_column_of,
    format_of,
    kind_of,
    label_stem,
    pattern_of,
)
from orchestrator.reading.table.split import (
    SplitLine,
    cells_touch,
    is_mostly_values,
)

_MAJORITY = 0.75  # What this share of the rows have in common counts as the table's.
_TOO_MANY_FOR_CHANCE = 12  # So many numbers seldom share their decimals without a format.


@dataclass(frozen=True)
class Shape:
    splitter: Splitter
    sample: list[SplitLine]  # the first lines that could be rows
    rows: list[SplitLine]  # the typical ones among them

    @cached_property
    def _columns(self) -> list[tuple[str, ...]]:
        return list(zip(*(row.cells for row in self.rows), strict=True))

    @cached_property
    def _numbers(self) -> list[list[str]]:
        """The numbers in each column.

        Rows whose first cell is of an unusual kind are left out, as they may be a footer or prose.
        """
        rows = [row.cells for row in self.rows if row.pattern[self.first_column] == self.first_kind]
        columns = zip(*rows, strict=True) if rows else self._columns
        return [[cell for cell in column if kind_of(cell) == NUMBER] for column in columns]

    @cached_property
    def pattern(self) -> str:
        """The commonest kind of cell in each column. A column is empty only if all cells are."""
        counts = (
            Counter(pattern_of(c).replace(NAN, NUMBER).replace(EMPTY, "")) for c in self._columns
        )
        kinds = [max(sorted(found), key=found.__getitem__, default=EMPTY) for found in counts]
        # A long footer with labels must not turn a first column of numbers into one of words.
        if self.rows[0].pattern[self.first_column] == NUMBER:
            kinds[self.first_column] = NUMBER
        return "".join(kinds)

    @cached_property
    def formats(self) -> list[NumberFormat | None]:
        """The format that each column's numbers share, or None where they share none."""
        return list(map(_shared_format, self._numbers))

    @cached_property
    def column_spans(self) -> list[Span] | None:
        """Where each column lies in a line, or None unless blanks line the columns up."""
        return _column_spans(self.splitter, self.rows) if self.splitter.by_blanks else None

    @cached_property
    def marks(self) -> Marks:
        return convention((x for column in self._numbers for x in column), self.splitter.separator)

    @cached_property
    def first_column(self) -> int:
        """The index of the first column, which may hold labels."""
        return first_column_of(self.rows[0].cells, self.splitter)

    @cached_property
    def numeric(self) -> list[int]:
        """The indices of the columns of numbers, apart from the first column."""
        return [
            j for j, kind in enumerate(self.pattern) if kind == NUMBER and j != self.first_column
        ]

    @property
    def width(self) -> int:
        return len(self.pattern)

    @cached_property
    def first_line(self) -> int:
        """The line number of the first row. The sample may begin with a header of numbers."""
        alike = (row for row in self.sample if row.pattern[0] == self.rows[0].pattern[0])
        rows = (
            row
            for row in alike
            if is_mostly_values(row) and row.digit_cells >= self.rows[0].digit_cells - 1
        )
        return min(next(rows, self.rows[0]).number, self.rows[0].number)

    @cached_property
    def label_stems(self) -> Counter[str]:
        """How many of the typical rows have each stem in their first column."""
        return Counter(label_stem(row.cells[self.first_column]) for row in self.rows)

    def widened(self, width: int) -> "Shape":
        """The same shape with empty columns added, up to `width`."""
        more = max(0, width - self.width)
        rows = [
            SplitLine(*x.line, x.cells + [""] * more, x.pattern + EMPTY * more) for x in self.rows
        ]
        return Shape(self.splitter, self.sample, rows) if more else self

    @cached_property
    def is_spaced(self) -> bool:
        """Whether a rule or a blank line lies between any two rows."""
        steps = [b.number - a.number for a, b in pairwise(self.rows)]
        return len(steps) > 1 and set(steps) == {2}

    @property
    def first_kind(self) -> str:
        """The kind of cell that the first column has."""
        return self.pattern[self.first_column]

    @property
    def is_labelled(self) -> bool:
        return self.first_kind == WORD

    def parse_number(self, cell: str) -> float:
        """The number in a cell, read with the table's decimal mark, or else NaN."""
        if "_" not in cell and self.marks.decimal == ".":
            try:
                return float(cell)
            except ValueError:
                pass
        try:
            if (self.marks.decimal != "." or "," in cell) and is_number(cell):
                return parse(cell, *self.marks)
            return parse_printed(cell)
        except ValueError:
            return math.nan

    def matches_format(self, cell: str, j: int) -> bool:
        """Whether a cell is printed like those of column j.

        If the column has no one format, only an integer among fractions counts as unlike them.
        """
        if kind_of(cell) != NUMBER or self.pattern[j] != NUMBER:
            return kind_of(cell) != NUMBER or self.pattern[j] != NUMBER_LIKE
        if self.formats[j] is not None:
            return format_of(cell) == self.formats[j]
        whole = NumberFormat(decimals=-1, exponent_digits=0)
        return format_of(cell) != whole or whole in map(format_of, self._numbers[j])

    def has_fewest_decimals(self, cell: str, j: int) -> bool:
        """Whether a number is shorter than all others in column j, as it is when cut off."""

        def length(number: str) -> tuple[int, int]:
            decimals, exponent_digits = format_of(number)
            return exponent_digits, decimals

        others = [other for other in self._numbers[j] if other != cell]
        return bool(others) and all(length(cell) < length(other) for other in others)

    def is_printed_like_rows(self, cells: Sequence[str]) -> bool:
        return all(self.matches_format(cell, j) for j, cell in enumerate(cells[: self.width]))


def _anchors(text: str, span: Span) -> list[tuple[str, int]]:
    """The places by which a cell may be aligned: its end, its start and its decimal point."""
    point = [("point", text.index(".", *span))] if "." in text[slice(*span)] else []
    return [("end", span.end), ("start", span.start), *point]


def _column_spans(splitter: Splitter, rows: list[SplitLine]) -> list[Span] | None:
    """Where the columns lie, judged by the rows that line up. None unless most do."""
    spans = [splitter.spans(row.text)[: len(row.cells)] for row in rows]
    lined_up = set(range(len(rows)))
    for j in range(len(spans[0])):
        anchors = [_anchors(row.text, found[j]) for row, found in zip(rows, spans, strict=True)]
        commonest = Counter(anchor for found in anchors for anchor in found).most_common(1)[0][0]
        lined_up &= {i for i, found in enumerate(anchors) if commonest in found}
    if len(lined_up) < _MAJORITY * len(rows) or "\t" in rows[0].text:
        return None
    columns = zip(*(spans[i] for i in lined_up), strict=True)
    column_spans = [
        Span(min(s.start for s in column), max(s.end for s in column)) for column in columns
    ]
    if all(a.end <= b.start for a, b in pairwise(column_spans)):
        return column_spans
    apart = [row for row, found in zip(rows, spans, strict=True) if not cells_touch(found)]
    return _column_spans(splitter, apart) if 0 < len(apart) < len(rows) else None


def _shared_format(numbers: list[str]) -> NumberFormat | None:
    """The format that nearly all these numbers have, if any.

    A few numbers may have equally many decimals by chance. A trailing zero proves a format.
    """
    for number_format, count in Counter(map(format_of, numbers)).most_common(1):
        has_zeros = any(re.search(r"[.,]\d*0(?!\d)", number) for number in numbers)
        is_unanimous = count == len(numbers) >= _TOO_MANY_FOR_CHANCE
        is_format = is_unanimous or has_zeros or number_format.decimals <= 0
        needed = max(2, len(numbers) - 2, _MAJORITY * len(numbers) - 0.5)
        if is_format and count >= needed:
            return number_format
    return None
