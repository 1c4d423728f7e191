"""Accounts for every line of a table's text, and gives the wanted cells of its rows.

A line is a row, a header, a comment, a rule, blank or prose. Where it could be a row and is not
plainly anything else, the `Reading` is asked, so that the output is worked out both ways.
"""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from orchestrator.reading.blocks import Line, Lookahead
from orchestrator.reading.entries import Reader
from orchestrator.reading.series import Question, Reading, Row
from orchestrator.reading.table import breaks, labels, lines
from orchestrator.reading.table.by_name import Headers
from orchestrator.reading.table.cells import EMPTY, NUMBER, VALUES, WORD, is_message, kind_of
from orchestrator.reading.table.fitting import Fit, fit
from orchestrator.reading.table.labels import FOOTER, SUMMARY_WORD, Labelled
from orchestrator.reading.table.layout import Rank, Table
from orchestrator.reading.table.lines import Kind
from orchestrator.reading.table.plain import plain_row
from orchestrator.reading.table.seen import Seen
from orchestrator.reading.table.split import Split, is_mostly_values, split

_GAP = 60  # lines that are remembered between rows; a header may list a name on each
_IS_LOST = Question("an empty cell in the last rows is a value that was lost", lines.LEAVE_OUT)


class Scan:
    """One pass over the blocks of a file."""

    def __init__(self, reader: Reader, reading: Reading, rank: Rank) -> None:
        self.reader, self.reading = reader, reading
        self.wanted = [name for name in (reader.column, reader.axis) if name is not None]
        self.headers = Headers(self.wanted, rank, reading, self.unskipped)
        self.tables: list[tuple[int, Table]] = []  # each with the line that it starts below
        self.by_name = True
        self._skip = re.compile(reader.skip).search if reader.skip is not None else None
        self._seen: Seen | None = None
        self._start = 0
        self._gap: deque[Line] = deque(maxlen=_GAP)
        self._held: deque[Labelled] = deque()
        self._empty_since = 0  # the line from which the wanted cell has been empty
        self._is_sparse = False

    def unskipped(self, found: Iterable[Line]) -> Iterator[Line]:
        return (line for line in found if not (self._skip and self._skip(line[1].rstrip("\n"))))

    def rows(self, block: Lookahead, table: Table | None = None, start: int = 0) -> Iterator[Row]:
        """The rows of one block: of this table, or else of each that a header begins."""
        self._seen, self.by_name = None, table is None
        self._gap.clear()
        if table:
            self._begin(table, start)
        for line in block:
            if self._skip and self._skip(line[1].rstrip("\n")):
                self.reading.skipped += 1
                yield from self._as_header(line, block)
                continue
            yield from self._judge(line, block)
            seen = self._seen
            if (
                seen
                and seen.is_open
                and seen.has_rows
                and not (self._gap or self._empty_since or seen.is_mid_row)
            ):
                yield from self._plain_rows(block, seen)
        yield from self._release(ends=True)
        yield from self._if_lost()

    def _begin(self, table: Table, start: int) -> None:
        if not self.tables or self.tables[-1][1] is not table:
            self.tables.append((start, table))
            self._plain = plain_row(table)
        self._seen, self._start = Seen(table, self.reader, self.reading, self._gap), start
        self._gap.clear()

    def _plain_rows(self, block: Lookahead, seen: Seen) -> Iterator[Row]:
        """Those that follow, but for the last few with labels, which may be a footer."""
        plain, skip, remember = self._plain, self._skip, seen.recent.append
        has_axis, row, number_of = len(self.wanted) > 1, self.reader.row, seen.shape.number
        kept_back = FOOTER if seen.shape.is_labelled and row is None else 0
        waiting: deque[tuple[Line, re.Match[str]]] = deque()
        for line in block:
            found = plain(line[1])
            is_skipped = skip and skip(line[1].rstrip("\n"))
            if not found or is_skipped or (kept_back and SUMMARY_WORD.search(found["first"])):
                block.put_back(line)
                break
            if kept_back:
                waiting.append((line, found))
                if len(waiting) <= kept_back:
                    continue
                line, found = waiting.popleft()
            if self._held:
                yield from self._release(ends=False)
            remember(line[1])
            if row is None or seen.is_chosen_label(found["first"]):
                place = number_of(found["axis"]) if has_axis else 0.0
                yield number_of(found["value"]), place, line[0]
        for line, _ in waiting:
            yield from self._judge(line, block)

    def _judge(self, line: Line, block: Lookahead) -> Iterator[Row]:
        seen, row, found = self._seen, None, None
        if seen and not seen.shape.splitter.is_comment(line[1]):
            row = split(line, seen.shape.splitter)
            row = None if lines.is_ruled(row, seen) else row
            found = row and fit(row, seen.shape)
        has_value = seen and found and kind_of(found.cells[seen.table.columns[0]]) in VALUES
        if not has_value or (seen and line[1] in (seen.table.header, *seen.table.heading)):
            yield from self._as_header(line, block)
        if self._start == line[0]:
            return
        if seen is None or row is None:
            self._gap.append(line)
        elif line[0] < self._start:
            yield from self._if_wanted(row, seen)
        elif self._is_of_another_table(row, found, seen):
            self._gap.clear()
            yield from self._release(ends=True)
            yield from self._if_wanted(row, seen)
        elif (kind := lines.kind_of_line(row, found, seen)) is Kind.PROSE or not seen.is_open:
            yield from self._as_prose(row, seen, fits=found is not None)
        else:
            yield from self._as_row(row, found if kind is Kind.ROW else None, seen)

    def _as_header(self, line: Line, block: Lookahead) -> Iterator[Row]:
        """Begin a table, if this line is of its header."""
        seen, table = self._seen, None
        if not self.by_name:
            if seen and line[0] > self._start and seen.ends_heading_again(line):
                table = seen.table
        elif seen and not seen.has_rows and line[0] < seen.shape.rows[0].number:
            return
        elif self.headers.has_name(line[1]):
            table = self.headers.table_below([*self._gap, line], block)
            if table is None and breaks.is_unread_header(line, block, self.wanted, self.reading):
                yield math.nan, math.nan, line[0]
            table = table if table and self.headers.accept(table, line, seen) else None
        if table:
            yield from self._release(ends=True)
            self._begin(table, line[0])

    def _is_of_another_table(self, row: Split, found: Fit | None, seen: Seen) -> bool:
        lead = row.pattern[seen.shape.lead :][:1]
        is_numbers = lead == NUMBER and is_mostly_values(row)
        if not is_numbers and not (found and (lead == WORD) == seen.shape.is_labelled):
            return False
        if breaks.goes_on(row, seen, self.by_name):
            seen.is_open = True
        elif is_mostly_values(row):
            seen.is_open = False
        return not seen.is_open

    def _if_wanted(self, row: Split, seen: Seen) -> Iterator[Row]:
        """Without a name to go by, the numbers of another table may be what is wanted."""
        has_them = all(row.pattern[j : j + 1] == NUMBER for j in seen.table.columns)
        lead = row.pattern[seen.shape.lead :][:1]
        starts_so = lead == NUMBER or (
            lead == seen.shape.pattern[seen.shape.lead] and not is_message(row.text)
        )
        has_them = has_them and starts_so and is_mostly_values(row)
        if has_them and not self.by_name and self.reading.assume(lines.IS_ROW, False, row.number):
            yield from self._cells(row.cells, row.number, seen)

    def _as_prose(self, row: Split, seen: Seen, fits: bool) -> Iterator[Row]:
        seen.is_mid_row = False
        self.reading.skipped += seen.has_rows and seen.adjoins and not seen.is_apart
        is_unclear = lines.begins_as_a_row(row, seen)
        if is_unclear and self.reading.assume(lines.IS_ROW, False, row.number):
            yield from self._release(ends=False)
            yield from self._cells(row.cells, row.number, seen)
        elif not fits:
            yield from self._if_wanted(row, seen)
        self._gap.append(row[:2])

    def _as_row(self, row: Split, found: Fit | None, seen: Seen) -> Iterator[Row]:
        """Without `found`, it is damaged."""
        if not seen.has_rows:
            self.reading.first_rows.add(row.number)
        apart, seen.has_rows = seen.has_rows and seen.is_set_off, True
        seen.is_mid_row = found is None and row.pattern.endswith(2 * WORD)
        self._gap.clear()
        has_label = found and kind_of(found.cells[seen.shape.lead]) in (WORD, EMPTY)
        if found and has_label and self.reader.row is None:
            self._held.append(Labelled(row, found, apart))
            if len(self._held) > FOOTER:
                yield from self._labelled(self._held.popleft(), seen, in_footer=False, ends=False)
            return
        yield from self._release(ends=False)
        if found:
            seen.recent.append(row.text)
            yield from self._cells(found.cells, row.number, seen)
        elif not seen.is_left_out_by_row(row):
            self.reading.damaged.add(row.number)
            yield math.nan, math.nan, row.number

    def _release(self, ends: bool) -> Iterator[Row]:
        """The labelled rows that have waited. With `ends`, the table ends with them."""
        if not self._held or (seen := self._seen) is None:
            return
        tail, self._held = list(self._held), deque()
        items = labels.footer_start(tail, seen) if ends else len(tail)
        for k, held in enumerate(tail):
            yield from self._labelled(held, seen, k >= items, ends)

    def _labelled(self, held: Labelled, seen: Seen, in_footer: bool, ends: bool) -> Iterator[Row]:
        cells, number = held.fit.cells, held.row.number
        has_no_place = any(kind_of(cells[j]) in (WORD, EMPTY) for j in seen.table.columns[1:])
        if has_no_place or not labels.counts(held, seen, in_footer, ends):
            self.reading.skipped += 1
            lost_its_place = has_no_place and labels.looks_like_a_row(held, seen, ends)
            if lost_its_place and self.reading.assume(lines.IS_DAMAGED, False, number):
                yield math.nan, math.nan, number
            return
        if not in_footer:
            seen.recent.append(held.row.text)
        yield from self._cells(cells, number, seen)

    def _cells(self, cells: Sequence[str], number: int, seen: Seen) -> Iterator[Row]:
        if self.reader.row is not None and not seen.is_chosen(cells):
            return
        value, *place = (cells[j] for j in seen.table.columns)
        if kind_of(value) == EMPTY:  # this row has no value in that column
            self._empty_since = self._empty_since or number
            self.reading.skipped += 1
            return
        self._is_sparse, self._empty_since = self._is_sparse or bool(self._empty_since), 0
        yield seen.shape.number(value), seen.shape.number(place[0]) if place else 0.0, number

    def _if_lost(self) -> Iterator[Row]:
        """pandas writes NaN as an empty cell, so a column that falls empty may have diverged."""
        since, self._empty_since = self._empty_since, 0
        is_suspect = since and self.reader.needs_last_row and not self._is_sparse
        if is_suspect and self.reading.assume(_IS_LOST, False, since):
            yield math.nan, math.nan, since
