"""Columns of a table as solvers write it: inside a log, with comment headers or none, with
vectors in brackets. It is read a line at a time, so its size does not matter.

Where a line could be data or not, and the answer would change the result, the table is refused.
"""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, takewhile

from orchestrator.errors import suggest
from orchestrator.formats.layout import filled_width
from orchestrator.formats.numerals import is_number, parse, parse_printed
from orchestrator.formats.solver_layout import (
    NoHeaderError,
    NoRowsError,
    SolverLayout,
    TableError,
    digits_in_numbers,
    from_first_row,
    is_header_of_numerals,
    is_position,
    is_value,
    starts_with_number,
    under_header,
)
from orchestrator.formats.text import name_key

Line = tuple[int, str]  # its number in the file, and its text
_LOOKAHEAD = 200  # lines that tell a table's decimal mark
_TOP = 5  # lines; a table that starts further down is taken to lie within a log
_REMARK = re.compile(r"\W*(warning|note|info)\b|[-=,;|\s]*$", re.I)
_CHOOSE = "Choose the lines to read with 'after' and 'until'"


class _Lines:
    """The lines that are not blank, with a look at those to come."""

    def __init__(self, lines: Iterable[Line]) -> None:
        self._source = (line for line in lines if line[1].strip())
        self._ahead: deque[Line] = deque()
        self.taken = 0
        self.previous = ""  # the text before the current line

    def __iter__(self) -> Iterator[Line]:
        while line := self._ahead.popleft() if self._ahead else next(self._source, None):
            self.taken += 1
            yield line
            self.previous = line[1]

    def following(self) -> list[str]:
        self._ahead.extend(islice(self._source, _LOOKAHEAD - len(self._ahead)))
        return [text for _, text in self._ahead]


class TableReader:
    """The `wanted` columns, each a name in the header or else a position from 1."""

    def __init__(self, wanted: Sequence[str]) -> None:
        self._wanted = wanted
        self._names = [name for name in wanted if not is_position(name)]
        self._keys = [name_key(name) for name in self._names]
        self._likely_header: list[str] = []  # for the message, if no header has the names
        self._exact: bool | None = None  # as in the `SolverLayout` of the tables so far
        self.bad_cell = ""  # the latest cell that was no number, and so read as NaN

    def rows(self, text_lines: Iterable[Line]) -> Iterator[list[float] | None]:
        """The wanted numbers of each row. None comes before each table that a header begins."""
        lines, layout, header, has_rows = _Lines(text_lines), None, "", False
        other_heading = 0  # the number of a line below the rows that may head another table
        for number, text in lines:
            if layout is None and not self._names:
                header, layout = lines.previous, self._first_row(text, lines)
            is_content = layout is not None and text != header
            if layout and is_content and (cells := _row(layout, number, text, bool(other_heading))):
                if other_heading:
                    raise TableError(f"another table follows line {other_heading}. {_CHOOSE}")
                has_rows = True
                yield [self._number(cells[j], layout, number) for j in layout.positions]
            elif found := layout if text == header else self._header(text, lines):
                header, layout, other_heading, has_rows = text, found, 0, False
                yield None
            elif layout and has_rows and self._may_head_a_table(layout, text):
                other_heading = other_heading or number
            elif not layout and not self._likely_header and starts_with_number(text):
                self._likely_header = re.findall(r'[^\s,;|"#()]+', lines.previous)
        if layout is None:
            raise self._not_found(is_empty=not lines.taken)

    def _first_row(self, text: str, lines: _Lines) -> SolverLayout | None:
        """Without names to look for, a table starts at its first row of numbers."""
        if not starts_with_number(text):
            return None
        rows = [text, *lines.following()]
        if lines.taken == 1 and is_header_of_numerals(rows, self._wanted):
            return None
        return from_first_row(lines.previous, rows, self._wanted, lines.taken <= _TOP)

    def _header(self, text: str, lines: _Lines) -> SolverLayout | None:
        if not self._keys or not all(key in name_key(text) for key in self._keys):
            return None
        found = under_header(text, lines.following(), self._wanted, lines.taken <= _TOP)
        if found and self._exact is not None and found.exact != self._exact:
            if self._exact:  # the name is in an earlier table, so this column is another
                return None
            raise TableError(f"two tables spell '{self._names[0]}' in different ways. {_CHOOSE}")
        self._exact = found.exact if found else self._exact
        return found

    def _may_head_a_table(self, layout: SolverLayout, text: str) -> bool:
        """Under a header with names, only a line as wide as that one can be taken for another."""
        if _REMARK.match(text) or layout.splitter.is_comment(text):
            return False
        cells = layout.splitter.cells(text)
        like_a_header = len(cells) == len(layout.numeric) and not any(map(is_number, cells))
        return like_a_header or not self._names

    def _number(self, cell: str, layout: SolverLayout, number: int) -> float:
        try:
            if (layout.marks[0] != "." or "," in cell) and is_number(cell):
                value = parse(cell, *layout.marks)
            else:
                value = parse_printed(cell)
        except ValueError as error:
            self.bad_cell = f"line {number}: {error}"
            return math.nan
        if not math.isfinite(value):
            self.bad_cell = f"line {number} has {cell}"
        return value

    def _not_found(self, is_empty: bool) -> TableError:
        if is_empty or not self._names:
            return NoRowsError("it has no rows of numbers")
        known = set(map(name_key, self._likely_header))
        name = next((name for name in self._names if name_key(name) not in known), self._names[0])
        advice = suggest(name, self._likely_header) if known else "Without one, give a position."
        if name in self._likely_header:
            advice = "Its header and its rows differ in their number of cells: give a position."
        elif self._likely_header and all(map(is_number, self._likely_header)):
            advice = "If 'after' matches the header, match a line above it. Or give a position."
        return NoHeaderError(f"no header above rows of numbers has a column '{name}'. {advice}")


def _row(layout: SolverLayout, number: int, text: str, past_the_table: bool) -> list[str] | None:
    """The cells of a line, if it is a row of the table."""
    splitter, width = layout.splitter, len(layout.numeric)
    if splitter.is_comment(text) or not any(cells := splitter.cells(text)):
        return None
    if len(cells) != width and not splitter.by_blanks and 1 < filled_width(cells) <= width:
        cells = (cells + [""] * width)[:width]
    if len(cells) != width:
        return None if past_the_table else _uneven_row(layout, number, cells)
    wanted = cells[layout.positions[0]]
    if layout.numeric[0] and not is_value(cells[0]):  # a line of a log, or a CSV file's footer
        if wanted and is_value(wanted) and not splitter.by_blanks:
            raise TableError(
                f"line {number} starts with '{cells[0]:.30}', unlike the rows. {_CHOOSE}"
            )
        return None
    if not splitter.by_blanks and layout.numeric[0]:
        return cells
    # Between blanks, "12.5 seconds" starts as a row does. With words first, any line may.
    words = sum(
        numeric and not is_value(x) for numeric, x in zip(layout.numeric, cells, strict=True)
    )
    if words and is_value(wanted) and splitter.by_blanks:
        raise TableError(f"line {number} has words where the rows have numbers. {_CHOOSE}")
    return cells if is_value(wanted) or 2 * words <= width else None


def _uneven_row(layout: SolverLayout, number: int, cells: list[str]) -> list[str] | None:
    """A row may have a word more or less than the first, behind the wanted columns."""
    numeric = [is_value(cell) for cell in cells]
    if numeric[0] != layout.numeric[0] or not digits_in_numbers(cells):
        return None
    same_numbers = sum(numeric) == sum(layout.numeric)
    pairs = zip(numeric, layout.numeric, strict=False)
    alike = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
    if same_numbers and numeric[0] and alike > max(1, *layout.positions):
        return cells
    if (same_numbers and sum(numeric) > 1) or (numeric[0] and 2 * sum(numeric) > len(cells)):
        raise TableError(
            f"line {number} has {len(cells)} of the table's {len(layout.numeric)} columns. "
            f"{_CHOOSE}"
        )
    return None
