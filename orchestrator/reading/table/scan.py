"""Accounts for every line of a table's text, and gives the wanted cells of its rows.

A line is a row, a header, a comment, a rule, blank or prose. Where it could be a row and is not
plainly anything else, the `Reading` is asked, so that the output is worked out both ways.
"""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from orchestrator.reading.blocks import Line, Lookahead
from orchestrator.reading.entries import Reader
from orchestrator.reading.series import Question, Reading, Row
from orchestrator.reading.table import breaks, labels, line_kind
from orchestrator.reading.table.alignment import AlignedRow, align
from orchestrator.reading.table.by_name import Headers
from orchestrator.reading.table.cells import EMPTY, NUMBER, VALUES, WORD, is_message, kind_of
from orchestrator.reading.table.context import Context
from orchestrator.reading.table.labels import MAX_FOOTER_ROWS, SUMMARY_WORD, LabelledRow
from orchestrator.reading.table.line_kind import IS_DAMAGED, IS_ROW, LEAVE_OUT, LineKind
from orchestrator.reading.table.printed_table import PrintedTable, Rank
from orchestrator.reading.table.regular_rows import row_matcher
from orchestrator.reading.table.split import SplitLine, is_mostly_values, split

_REMEMBERED_LINES = 60  # between rows; a header may list one name on each line
_IS_LOST = Question("an empty cell in the last rows is a value that was lost", LEAVE_OUT)


class TableAt(NamedTuple):
    start: int  # the number of the line that the table starts below
    table: PrintedTable


class Scan:
    """One pass over the blocks of a file."""

    def __init__(self, reader: Reader, reading: Reading, rank: Rank) -> None:
        self.reader, self.reading = reader, reading
        self.wanted = [name for name in (reader.column, reader.axis) if name is not None]
        self.headers = Headers(self.wanted, rank, reading, self.unskipped)
        self.tables: list[TableAt] = []
        self.by_name = True
        self._skip = re.compile(reader.skip).search if reader.skip is not None else None
        self._context: Context | None = None
        self._start = 0  # the line that the current table starts below
        self._gap: deque[Line] = deque(maxlen=_REMEMBERED_LINES)
        self._held: deque[LabelledRow] = deque()
        self._empty_since = 0  # the line from which the wanted cell has been empty
        self._has_empty_cells = False  # whether a value has followed an empty cell

    def unskipped(self, lines: Iterable[Line]) -> Iterator[Line]:
        return (line for line in lines if not self._is_skipped(line))

    def _is_skipped(self, line: Line) -> bool:
        return bool(self._skip and self._skip(line.text.rstrip("\n")))

    def rows(
        self, block: Lookahead, table: PrintedTable | None = None, start: int = 0
    ) -> Iterator[Row]:
        """The rows of one block.

        If a `table` is given, they are its rows below line `start`. Otherwise they are those of
        each table whose header has the wanted names.
        """
        self._context, self.by_name = None, table is None
        self._gap.clear()
        if table:
            self._begin(table, start)
        for line in block:
            if self._is_skipped(line):
                self.reading.skipped += 1
                yield from self._begin_table_if_header(line, block)
                continue
            yield from self._judge_line(line, block)
            context = self._context
            is_amid_rows = context and context.is_open and context.has_rows and not self._gap
            if context and is_amid_rows and not (self._empty_since or context.row_was_interrupted):
                yield from self._regular_rows(block, context)
        yield from self._release_held_rows(ends=True)
        yield from self._nan_if_column_fell_empty()

    def _begin(self, table: PrintedTable, start: int) -> None:
        if not self.tables or self.tables[-1].table is not table:
            self.tables.append(TableAt(start, table))
            self._match_row = row_matcher(table)
        self._context, self._start = Context(table, self.reader, self.reading, self._gap), start
        self._gap.clear()

    def _regular_rows(self, block: Lookahead, context: Context) -> Iterator[Row]:
        """Read the rows that follow, for as long as they match the usual pattern.

        The last few with labels may be a footer, so they are judged in full.
        """
        match_row, skip, remember = self._match_row, self._skip, context.recent.append
        has_axis, row, number_of = len(self.wanted) > 1, self.reader.row, context.shape.parse_number
        kept_back = MAX_FOOTER_ROWS if context.shape.is_labelled and row is None else 0
        waiting: deque[tuple[Line, re.Match[str]]] = deque()
        for line in block:
            found = match_row(line.text)
            is_skipped = skip and skip(line.text.rstrip("\n"))
            if not found or is_skipped or (kept_back and SUMMARY_WORD.search(found["first"])):
                block.put_back(line)
                break
            if kept_back:
                waiting.append((line, found))
                if len(waiting) <= kept_back:
                    continue
                line, found = waiting.popleft()
            if self._held:
                yield from self._release_held_rows(ends=False)
            remember(line.text)
            if row is None or context.is_chosen_label(found["first"]):
                place = number_of(found["axis"]) if has_axis else 0.0
                yield number_of(found["value"]), place, line.number
        for line, _ in waiting:
            yield from self._judge_line(line, block)

    def _judge_line(self, line: Line, block: Lookahead) -> Iterator[Row]:
        """Decide what one line is, and give the rows that this settles."""
        context, row, aligned, may_be_header = self._context, None, None, True
        if context and not context.shape.splitter.is_comment(line.text):
            table = context.table
            row = split(line, table.shape.splitter)
            row = None if line_kind.is_rule_line(row, context) else row
            aligned = row and align(row, table.shape)
            has_value = aligned and kind_of(aligned.cells[table.columns[0]]) in VALUES
            may_be_header = not has_value or line.text in (table.header, *table.heading)
        if may_be_header:
            yield from self._begin_table_if_header(line, block)
        if self._start == line.number:  # A table has just begun.
            return
        if context is None or row is None:
            self._gap.append(line)
        elif line.number < self._start:
            yield from self._row_of_other_table(row, context)
        elif self._is_of_another_table(row, aligned, context):
            self._gap.clear()
            yield from self._release_held_rows(ends=True)
            yield from self._row_of_other_table(row, context)
        else:
            kind = line_kind.kind_of_line(row, aligned, context)
            if kind is LineKind.PROSE or not context.is_open:
                yield from self._take_prose(row, context, is_aligned=aligned is not None)
            else:
                yield from self._take_row(row, aligned if kind is LineKind.ROW else None, context)

    def _begin_table_if_header(self, line: Line, block: Lookahead) -> Iterator[Row]:
        """Begin a table if this line belongs to a header with the wanted names."""
        context, table = self._context, None
        if not self.by_name:
            if context and line.number > self._start and context.ends_heading_again(line):
                table = context.table
        elif context and not context.has_rows and line.number < context.shape.rows[0].number:
            return
        elif self.headers.has_name(line.text):
            table = self.headers.table_below([*self._gap, line], block)
            if table is None and breaks.is_unread_header(line, block, self.wanted, self.reading):
                yield math.nan, math.nan, line.number
            table = table if table and self.headers.accept(table, line, context) else None
        if table:
            yield from self._release_held_rows(ends=True)
            self._begin(table, line.number)

    def _is_of_another_table(
        self, row: SplitLine, aligned: AlignedRow | None, context: Context
    ) -> bool:
        """Whether another table has begun by this line. It updates `context.is_open`."""
        first_kind = row.pattern[context.shape.first_column :][:1]
        is_numbers = first_kind == NUMBER and is_mostly_values(row)
        if not is_numbers and not (aligned and (first_kind == WORD) == context.shape.is_labelled):
            return False
        if breaks.goes_on(row, context, self.by_name):
            context.is_open = True
        elif is_mostly_values(row):
            context.is_open = False
        return not context.is_open

    def _row_of_other_table(self, row: SplitLine, context: Context) -> Iterator[Row]:
        """Record that a line outside the table may count too, if no name picks the table."""
        has_numbers = all(row.pattern[j : j + 1] == NUMBER for j in context.table.columns)
        if self.by_name or not has_numbers or not is_mostly_values(row):
            return
        first_kind = row.pattern[context.shape.first_column :][:1]
        starts_alike = first_kind == context.shape.first_kind and not is_message(row.text)
        if (first_kind == NUMBER or starts_alike) and self.reading.assume(
            IS_ROW, False, row.number
        ):
            yield from self._wanted_cells(row.cells, row.number, context)

    def _take_prose(self, row: SplitLine, context: Context, is_aligned: bool) -> Iterator[Row]:
        context.row_was_interrupted = False
        if context.has_rows and context.is_adjacent and not context.is_separated:
            self.reading.skipped += 1
        is_unclear = line_kind.begins_as_a_row(row, context)
        if is_unclear and self.reading.assume(IS_ROW, False, row.number):
            yield from self._release_held_rows(ends=False)
            yield from self._wanted_cells(row.cells, row.number, context)
        elif not is_aligned:
            yield from self._row_of_other_table(row, context)
        self._gap.append(row.line)

    def _take_row(
        self, row: SplitLine, aligned: AlignedRow | None, context: Context
    ) -> Iterator[Row]:
        """Give a row's cells, or NaN for a damaged row, which has no `aligned` form."""
        if not context.has_rows:
            self.reading.first_rows.add(row.number)
        is_set_apart = context.has_rows and context.is_set_apart
        context.has_rows = True
        context.row_was_interrupted = aligned is None and row.pattern.endswith(2 * WORD)
        self._gap.clear()
        has_label = aligned and kind_of(aligned.cells[context.shape.first_column]) in (WORD, EMPTY)
        if aligned and has_label and self.reader.row is None:
            self._held.append(LabelledRow(row, aligned, is_set_apart))
            if len(self._held) > MAX_FOOTER_ROWS:
                oldest = self._held.popleft()
                yield from self._take_labelled(oldest, context, in_footer=False, ends=False)
            return
        yield from self._release_held_rows(ends=False)
        if aligned:
            context.recent.append(row.text)
            yield from self._wanted_cells(aligned.cells, row.number, context)
        elif not context.is_left_out_by_row(row):
            self.reading.damaged.add(row.number)
            yield math.nan, math.nan, row.number

    def _release_held_rows(self, ends: bool) -> Iterator[Row]:
        """Give the labelled rows that were held back. `ends` says that the table ends here."""
        if not self._held or (context := self._context) is None:
            return
        tail, self._held = list(self._held), deque()
        data_rows = labels.footer_start(tail, context) if ends else len(tail)
        for k, held in enumerate(tail):
            yield from self._take_labelled(held, context, k >= data_rows, ends)

    def _take_labelled(
        self, held: LabelledRow, context: Context, in_footer: bool, ends: bool
    ) -> Iterator[Row]:
        cells, number = held.aligned.cells, held.row.number
        lacks_axis = any(kind_of(cells[j]) in (WORD, EMPTY) for j in context.table.columns[1:])
        if lacks_axis or not labels.is_data_row(held, context, in_footer, ends):
            self.reading.skipped += 1
            lost_axis = lacks_axis and labels.looks_like_a_row(held, context, ends)
            if lost_axis and self.reading.assume(IS_DAMAGED, False, number):
                yield math.nan, math.nan, number
            return
        if not in_footer:
            context.recent.append(held.row.text)
        yield from self._wanted_cells(cells, number, context)

    def _wanted_cells(self, cells: Sequence[str], number: int, context: Context) -> Iterator[Row]:
        if self.reader.row is not None and not context.is_chosen(cells):
            return
        value, *place = (cells[j] for j in context.table.columns)
        if kind_of(value) == EMPTY:  # This row has no value in that column.
            self._empty_since = self._empty_since or number
            self.reading.skipped += 1
            return
        if self._empty_since:
            self._has_empty_cells, self._empty_since = True, 0
        parse = context.shape.parse_number
        yield parse(value), parse(place[0]) if place else 0.0, number

    def _nan_if_column_fell_empty(self) -> Iterator[Row]:
        """Record that empty cells in the last rows may be NaN, which pandas writes that way."""
        since, self._empty_since = self._empty_since, 0
        is_suspect = since and self.reader.needs_last_row and not self._has_empty_cells
        if is_suspect and self.reading.assume(_IS_LOST, False, since):
            yield math.nan, math.nan, since
