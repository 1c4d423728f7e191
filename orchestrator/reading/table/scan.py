"""Accounts for every line of a table's text, and gives the wanted cells of its rows.

A line is a row, a header, a comment, a rule, blank or prose. Where it could be a row and is not
plainly anything else, the `Reading` is asked, so that the output is worked out both ways.
"""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from orchestrator.formats.text import name_key
from orchestrator.reading.blocks import Line
from orchestrator.reading.entries import Reader
from orchestrator.reading.series import Question, Reading, Row
from orchestrator.reading.table import breaks, labels, lines
from orchestrator.reading.table.cells import EMPTY, NUMBER, VALUES, WORD, kind_of
from orchestrator.reading.table.finding import Lookahead, Table, is_position, under_header
from orchestrator.reading.table.fitting import Fit, fit, plain_row
from orchestrator.reading.table.labels import Labelled
from orchestrator.reading.table.lines import Kind
from orchestrator.reading.table.seen import Seen
from orchestrator.reading.table.shape import Split, is_mostly_values, split

_NUMBERS_ONLY = re.compile(r"(?:[\s,;|]*+[-+.]*+\d[-+.\deE]*+)++\s*").fullmatch
_LEARNT = 3  # rows that tell a table's shape, so that it serves below the same header again
_GAP = 60  # lines that are remembered between rows; a header may list a name on each
_IS_LOST = Question("an empty cell in the last rows is a value that was lost", lines.LEAVE_OUT)
Rank = tuple[bool, int]


def _evidence(table: Table) -> int:
    return len(table.shape.rows) * len(table.shape.numeric)


class Scan:
    """One pass over the blocks of a file. It reads the tables of this `rank`, or a better one."""

    def __init__(self, reader: Reader, reading: Reading, rank: Rank) -> None:
        self.reader, self.reading, self.rank = reader, reading, rank
        self.wanted = [name for name in (reader.column, reader.axis) if name is not None]
        words = (name.split() for name in self.wanted if not is_position(name))
        self.keys = [name_key(parts[0]) for parts in words if parts]  # what a header must hold
        self.tables: list[tuple[int, Table]] = []  # each with the line that it starts below
        self.better_rank: Rank | None = None  # the best of the tables that were passed over
        self._skip = re.compile(reader.skip).search if reader.skip is not None else None
        self._seen: Seen | None = None
        self._start = 0
        self._trigger = ""  # the line that began the latest table
        self._gap: deque[Line] = deque(maxlen=_GAP)
        self._held: deque[Labelled] = deque()
        self._empty_since = 0  # the line from which the wanted cell has been empty
        self._is_sparse = False

    def unskipped(self, found: Iterable[Line]) -> Iterator[Line]:
        return (line for line in found if not (self._skip and self._skip(line[1].rstrip("\n"))))

    def rows(self, block: Lookahead, table: Table | None = None, start: int = 0) -> Iterator[Row]:
        """The rows of one block: of this table, or else of each that a header begins."""
        self._seen = None
        self._gap.clear()
        if table:
            self.keys = []
            self._begin(table, start)
        has_axis, skip = len(self.wanted) > 1, self._skip
        usual = None  # what has been seen, while rows follow each other that need no judgement
        for line in block:
            number, text = line
            if skip and skip(text.rstrip("\n")):
                self.reading.skipped += 1
                yield from self._as_header(line, block)
            elif usual and (found := self._plain(text)):
                usual.recent.append(text)
                yield float(found["value"]), float(found["axis"]) if has_axis else 0.0, number
            else:
                yield from self._judge(line, block)
                usual = self._seen if self._is_amid_numbers() else None
        yield from self._release(ends=True)
        yield from self._if_lost()

    def _is_amid_numbers(self) -> bool:
        seen = self._seen
        if not (seen and seen.is_open and seen.has_rows) or seen.shape.is_labelled:
            return False
        return not (self._gap or self._held or self._empty_since) and self.reader.row is None

    def _begin(self, table: Table, start: int) -> None:
        if not self.tables or self.tables[-1][1] is not table:
            self.tables.append((start, table))
            self._plain = plain_row(table)
        self._seen, self._start = Seen(table, self.reader, self.reading, self._gap), start
        self._gap.clear()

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
        else:
            yield from self._as_line(row, found, seen)

    def _as_header(self, line: Line, block: Lookahead) -> Iterator[Row]:
        """Begin a table, if this line is of its header."""
        seen = self._seen
        if seen and line[0] > self._start and (heading := seen.table.heading)[-1:] == (line[1],):
            if heading[:-1] not in ((), tuple(text for _, text in self._gap)[-1:]):
                return
            yield from self._release(ends=True)
            self._begin(seen.table, line[0])
        if not self.keys or _NUMBERS_ONLY(line[1]) or not any(map(name_key(line[1]).__contains__, self.keys)):
            return
        if seen and not seen.has_rows and line[0] < seen.shape.rows[0].number:
            return
        table = self.tables[-1][1] if self.tables and line[1] == self._trigger else None
        if table is None or len(table.shape.rows) < _LEARNT:
            below = list(self.unskipped(block.following()))
            anew = under_header([*self._gap, line], below, self.wanted, self.reading)
            if anew and (table is None or _evidence(anew) > _evidence(table)):
                table = anew
        if table and self._is_wanted(table, line):
            yield from self._release(ends=True)
            self._begin(table, line[0])
            self._trigger = line[1]
        elif table is None and breaks.could_be_header(line, block.following(3), self.wanted):
            if self.reading.assume(breaks.IS_HEADER, False, line[0]):
                yield math.nan, math.nan, line[0]

    def _is_wanted(self, table: Table, line: Line) -> bool:
        if table.rank > self.rank and not (self.tables and table.header == self.tables[-1][1].header):
            self.better_rank = min(table.rank, self.better_rank or table.rank)
            has_the_name = table.rank[1] <= self.rank[1]
            return has_the_name and self.reading.assume(breaks.IS_HEADER, False, line[0])
        return self._seen is None or breaks.is_new_header(table, line, self._seen)

    def _if_wanted(self, row: Split, seen: Seen) -> Iterator[Row]:
        """Without a name to go by, the numbers of another table may be what is wanted."""
        has_them = all(row.pattern[j : j + 1] == NUMBER for j in seen.table.columns)
        starts_so = row.pattern[seen.shape.lead : seen.shape.lead + 1] == NUMBER
        if not self.keys and has_them and starts_so and is_mostly_values(row):
            if self.reading.assume(lines.IS_ROW, False, row.number):
                yield from self._cells(row.cells, row.number, seen)

    def _as_line(self, row: Split, found: Fit | None, seen: Seen) -> Iterator[Row]:
        shape = seen.shape
        starts_alike = (row.pattern[shape.lead :][:1] == WORD) == shape.is_labelled
        is_numbers = is_mostly_values(row) and row.pattern[shape.lead :][:1] == NUMBER
        if (found and starts_alike) or is_numbers:
            was_open, seen.is_open = seen.is_open, breaks.goes_on(row, seen, bool(self.keys))
            if not seen.is_open and (is_numbers or not was_open or is_mostly_values(row)):
                self._gap.clear()
                self.reading.skipped += 1
                yield from self._release(ends=True)
                yield from self._if_wanted(row, seen)
                return
            seen.is_open = seen.is_open or was_open
        kind = lines.kind_of_fitting(row, found, seen) if found else lines.kind_of_unfitting(row, seen)
        if kind is Kind.PROSE or not seen.is_open:
            self.reading.skipped += seen.has_rows
            if lines.begins_as_a_row(row, seen) and self.reading.assume(lines.IS_ROW, False, row.number):
                yield from self._release(ends=False)
                yield from self._cells(row.cells, row.number, seen)
            elif not found:
                yield from self._if_wanted(row, seen)
            self._gap.append(row[:2])
            return
        if not seen.has_rows:
            self.reading.first_rows.add(row.number)
        apart = (seen.is_apart and not shape.is_spaced) or any(text.rstrip().endswith(":") for text in seen.prose)
        apart, seen.has_rows = apart and seen.has_rows, True
        self._gap.clear()
        if kind is Kind.DAMAGED or found is None:
            yield from self._release(ends=False)
            yield from self._damaged(row, seen)
        elif kind_of(found.cells[seen.shape.lead]) in (WORD, EMPTY) and self.reader.row is None:
            self._held.append(Labelled(row, found, apart))
            if len(self._held) > labels.FOOTER:
                yield from self._labelled(self._held.popleft(), seen, in_footer=False, ends=False)
        else:
            yield from self._release(ends=False)
            seen.recent.append(row.text)
            yield from self._cells(found.cells, row.number, seen)

    def _release(self, ends: bool) -> Iterator[Row]:
        """The labelled rows that have waited. With `ends`, the table ends with them."""
        if not self._held or (seen := self._seen) is None:
            return
        tail, self._held = list(self._held), deque()
        items = labels.footer_start(tail, seen) if ends else len(tail)
        for k, held in enumerate(tail):
            yield from self._labelled(held, seen, k >= items, ends)

    def _labelled(self, held: Labelled, seen: Seen, in_footer: bool, ends: bool) -> Iterator[Row]:
        cells = held.fit.cells
        has_no_place = any(kind_of(cells[j]) in (WORD, EMPTY) for j in seen.table.columns[1:])
        if has_no_place or not labels.counts(held, seen, in_footer, ends):
            self.reading.skipped += 1
            return
        if not in_footer:
            seen.recent.append(held.row.text)
        yield from self._cells(cells, held.row.number, seen)

    def _damaged(self, row: Split, seen: Seen) -> Iterator[Row]:
        has_other_label = row.pattern[seen.shape.lead :][:1] in (WORD, NUMBER) and len(row.cells) > 1
        if self.reader.row is None or seen.is_chosen(row.cells) or not has_other_label:
            self.reading.damaged.add(row.number)
            yield math.nan, math.nan, row.number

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
        needs_its_end = self.reader.takes_last or self.reader.reduce == "integral"
        if since and needs_its_end and not (self._is_sparse or self.reader.between):
            if self.reading.assume(_IS_LOST, False, since):
                yield math.nan, math.nan, since
