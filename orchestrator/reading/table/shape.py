"""What the rows of a table have in common."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from orchestrator.formats.numerals import convention, is_number, parse, parse_printed
from orchestrator.reading.table.cells import (
    EMPTY,
    NUMBER,
    STAMP,
    VOID,
    WORD,
    Form,
    Span,
    Splitter,
    first_cell,
    form_of,
    kind_of,
    pattern_of,
    stem,
)
from orchestrator.reading.table.split import (
    Split,
    cells_touch,
    is_mostly_values,
)

_MOST = 0.75  # of the rows: what they share is the table's, and the others are odd
_BY_CHANCE = 12  # numbers that seldom have the same decimals without a format


@dataclass(frozen=True)
class Shape:
    splitter: Splitter
    sample: list[Split]  # the first lines that could be rows
    rows: list[Split]  # the typical ones among them

    @cached_property
    def _columns(self) -> list[tuple[str, ...]]:
        return list(zip(*(row.cells for row in self.rows), strict=True))

    @cached_property
    def _numbers(self) -> list[list[str]]:
        """Of the rows that start as the table's do, since the others may be a footer or prose."""
        lead = self.pattern[self.lead]
        rows = [row.cells for row in self.rows if row.pattern[self.lead] == lead]
        columns = zip(*rows, strict=True) if rows else self._columns
        return [[cell for cell in column if kind_of(cell) == NUMBER] for column in columns]

    @cached_property
    def pattern(self) -> str:
        """The commonest kind of cell in each column. One is empty only if all of it is."""
        counts = (
            Counter(pattern_of(c).replace(VOID, NUMBER).replace(EMPTY, "")) for c in self._columns
        )
        kinds = [max(sorted(found), key=found.__getitem__, default=EMPTY) for found in counts]
        if self.rows[0].pattern[self.lead] == NUMBER:  # however long its footer is
            kinds[self.lead] = NUMBER
        return "".join(kinds)

    @cached_property
    def forms(self) -> list[Form | None]:
        """Of each column whose numbers are printed alike, but for one or two."""
        return list(map(_shared_form, self._numbers))

    @cached_property
    def extents(self) -> list[Span] | None:
        """Of the columns, if blanks line them up."""
        return _extents(self.splitter, self.rows) if self.splitter.by_blanks else None

    @cached_property
    def marks(self) -> tuple[str, str]:
        """The decimal mark and the thousands mark."""
        return convention((x for column in self._numbers for x in column), self.splitter.separator)

    @cached_property
    def lead(self) -> int:
        """The first column, which may hold labels."""
        return first_cell(self.rows[0].cells, self.splitter)

    @cached_property
    def numeric(self) -> list[int]:
        """The other columns of numbers."""
        return [j for j, kind in enumerate(self.pattern) if kind == NUMBER and j != self.lead]

    @property
    def width(self) -> int:
        return len(self.pattern)

    @cached_property
    def first_line(self) -> int:
        """The number of the first row's. The sample may begin with a header that has numbers."""
        alike = (row for row in self.sample if row.pattern[0] == self.rows[0].pattern[0])
        rows = (
            row
            for row in alike
            if is_mostly_values(row) and row.outline >= self.rows[0].outline - 1
        )
        return min(next(rows, self.rows[0]).number, self.rows[0].number)

    @cached_property
    def stems(self) -> Counter[str]:
        """Of the labels."""
        return Counter(stem(row.cells[self.lead]) for row in self.rows)

    def widened(self, width: int) -> "Shape":
        more = max(0, width - self.width)
        rows = [Split(*x[:2], x.cells + [""] * more, x.pattern + EMPTY * more) for x in self.rows]
        return Shape(self.splitter, self.sample, rows) if more else self

    @cached_property
    def is_spaced(self) -> bool:
        """Whether a rule or a blank line lies between any two rows."""
        steps = [b.number - a.number for a, b in pairwise(self.rows)]
        return len(steps) > 1 and set(steps) == {2}

    @property
    def is_labelled(self) -> bool:
        return self.pattern[self.lead] == WORD

    def number(self, cell: str) -> float:
        """NaN if it is none."""
        if "_" not in cell and self.marks[0] == ".":
            try:
                return float(cell)
            except ValueError:
                pass
        try:
            if (self.marks[0] != "." or "," in cell) and is_number(cell):
                return parse(cell, *self.marks)
            return parse_printed(cell)
        except ValueError:
            return math.nan

    def prints_so(self, cell: str, j: int) -> bool:
        """Whether a number has the decimals of column j or, if they vary, is no lone integer."""
        if kind_of(cell) != NUMBER or self.pattern[j] != NUMBER:
            return kind_of(cell) != NUMBER or self.pattern[j] != STAMP
        if self.forms[j] is not None:
            return form_of(cell) == self.forms[j]
        whole = (-1, 0)
        return form_of(cell) != whole or whole in map(form_of, self._numbers[j])

    def has_fewest_decimals(self, cell: str, j: int) -> bool:
        others = [form_of(other) for other in self._numbers[j] if other != cell]
        return bool(others) and all(form_of(cell)[::-1] < form[::-1] for form in others)

    def is_alike(self, cells: Sequence[str]) -> bool:
        return all(self.prints_so(cell, j) for j, cell in enumerate(cells[: self.width]))


def _anchors(text: str, span: Span) -> list[tuple[str, int]]:
    point = [("point", text.index(".", *span))] if "." in text[slice(*span)] else []
    return [("end", span[1]), ("start", span[0]), *point]


def _extents(splitter: Splitter, rows: list[Split]) -> list[Span] | None:
    """From the rows that line up, if most do."""
    spans = [splitter.spans(row.text)[: len(row.cells)] for row in rows]
    lined_up = set(range(len(rows)))
    for j in range(len(spans[0])):
        anchors = [_anchors(row.text, found[j]) for row, found in zip(rows, spans, strict=True)]
        commonest = Counter(anchor for found in anchors for anchor in found).most_common(1)[0][0]
        lined_up &= {i for i, found in enumerate(anchors) if commonest in found}
    if len(lined_up) < _MOST * len(rows) or "\t" in rows[0].text:
        return None
    columns = zip(*(spans[i] for i in lined_up), strict=True)
    extents = [(min(s[0] for s in column), max(s[1] for s in column)) for column in columns]
    if all(a[1] <= b[0] for a, b in pairwise(extents)):
        return extents
    apart = [row for row, found in zip(rows, spans, strict=True) if not cells_touch(found)]
    return _extents(splitter, apart) if 0 < len(apart) < len(rows) else None


def _shared_form(numbers: list[str]) -> Form | None:
    """A few numbers may have the same decimals by chance, but then none ends in a zero."""
    for form, count in Counter(map(form_of, numbers)).most_common(1):
        has_zeros = any(re.search(r"[.,]\d*0(?!\d)", number) for number in numbers)
        is_format = count == len(numbers) >= _BY_CHANCE or has_zeros or form[0] <= 0
        if is_format and count > 1 and count >= max(len(numbers) - 2, _MOST * len(numbers) - 0.5):
            return form
    return None
