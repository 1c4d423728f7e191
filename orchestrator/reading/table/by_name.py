"""Finds each table whose header has the wanted names."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from orchestrator.formats.text import name_key
from orchestrator.reading.blocks import Line, Lookahead
from orchestrator.reading.series import Question, Reading
from orchestrator.reading.table import breaks, header
from orchestrator.reading.table.cells import WORD, Splitter, has_digit, is_rule
from orchestrator.reading.table.context import Context
from orchestrator.reading.table.first_rows import shapes_at
from orchestrator.reading.table.printed_table import PrintedTable, Rank, is_position
from orchestrator.reading.table.shape import Shape

_NUMBERS_ONLY = re.compile(r"(?:[\s,;|]*+[-+.]*+\d[-+.\deE]*+)++\s*").fullmatch
_ENOUGH_ROWS = 3  # A shape that rests on so many rows is reused below the same header.
_MAX_LINES_TO_ROWS = (
    6  # lines of names, units or messages that may lie between a header and its rows
)
_FIRST_NAMED = Question(
    "its name heads the likelier of two columns",
    "To settle it, give the column's position, or a name that only it has.",
)
_LAST_UNNAMED = _FIRST_NAMED._replace(whether="the cell that has no name is the last of its row")
_MOVED = _FIRST_NAMED._replace(whether="its name heads another column below a repeated header")


class _Begun(NamedTuple):
    first_line: str  # the line of the header at which the table was found
    table: PrintedTable


class Headers:
    """Recognises the headers of wanted tables: those of this `rank`, or of a better one."""

    def __init__(
        self,
        wanted: Sequence[str],
        rank: Rank,
        reading: Reading,
        unskipped: Callable[[Iterable[Line]], Iterator[Line]],
    ) -> None:
        self._wanted, self._rank, self._reading, self._unskipped = wanted, rank, reading, unskipped
        words = (name.split() for name in wanted if not is_position(name))
        self._keys = [name_key(parts[0]) for parts in words if parts]
        self._latest: _Begun | None = None
        self.next_rank: Rank | None = None  # the best of the tables that were passed over

    def has_name(self, text: str) -> bool:
        """A quick test of whether a line could hold one of the wanted names."""
        return not _NUMBERS_ONLY(text) and any(map(name_key(text).__contains__, self._keys))

    def table_below(self, above: Sequence[Line], block: Lookahead) -> PrintedTable | None:
        """The table whose header holds the last line `above`."""
        latest = self._latest
        table = latest.table if latest and above[-1].text == latest.first_line else None
        if table is None or len(table.shape.rows) < _ENOUGH_ROWS:
            below = list(self._unskipped(block.following()))
            found = _under_header(above, below, self._wanted, self._reading)
            if found and (table is None or _numbers_sampled(found) > _numbers_sampled(table)):
                agree = table is None or found.columns == table.columns
                if agree or self._reading.assume(_MOVED, True, above[-1].number):
                    return found
        return table

    def accept(self, table: PrintedTable, line: Line, context: Context | None) -> bool:
        """Whether to read this table. If not, its rank is kept for a further pass."""
        is_repeated = self._latest is not None and table.header == self._latest.table.header
        if table.rank > self._rank and not is_repeated:
            self.next_rank = min(table.rank, self.next_rank or table.rank)
            has_the_name = table.rank.mismatch <= self._rank.mismatch
            is_wanted = has_the_name and self._reading.assume(breaks.IS_HEADER, False, line.number)
        else:
            is_wanted = context is None or breaks.is_new_header(table, line, context)
        if is_wanted:
            self._latest = _Begun(line.text, table)
        return is_wanted


def _numbers_sampled(table: PrintedTable) -> int:
    return len(table.shape.rows) * len(table.shape.numeric)


def _under_header(
    above: Sequence[Line], below: Sequence[Line], wanted: Sequence[str], reading: Reading
) -> PrintedTable | None:
    """The table that starts within a few lines below a header, if it has the wanted names."""
    starts = (k for k, (_, text) in enumerate(below) if not is_rule(text))
    for start in islice(
        (k for k in starts if not Splitter(" ").is_comment(below[k].text)), _MAX_LINES_TO_ROWS
    ):
        shapes = shapes_at(below[start:], above[-1].text) if has_digit(below[start].text) else []
        tables = filter(
            None, (_table_with_header(above, below, shape, wanted, reading) for shape in shapes)
        )
        if table := next(tables, None):
            # Where some rows have a cell more, it may be the first that has no name.
            wider = (other for other in tables if other.shape.width > table.shape.width)
            rival = next((x for x in wider if x.shape.splitter == table.shape.splitter), table)
            agree = rival.columns == table.columns
            if agree or reading.assume(_LAST_UNNAMED, True, above[-1].number):
                return table
            return rival
        if any(len(shape.rows) > 1 for shape in shapes):
            break
    return None


def _table_with_header(
    above: Sequence[Line],
    below: Sequence[Line],
    shape: Shape,
    wanted: Sequence[str],
    reading: Reading,
) -> PrintedTable | None:
    """The table of this shape, if the lines above its rows give it the wanted names."""
    (number, text), between = above[-1], [text for k, text in below if k < shape.first_line]
    lines = [*(text for _, text in above), *between]
    if not shape.splitter.by_blanks:  # a row may leave out its last cells
        shape = shape.widened(len(shape.splitter.cells(text)))
    table = _table_with_names(header.namings(lines, shape), shape, wanted, number, reading)
    # A title may hold the name too, and then the header below it begins the table.
    is_title = text not in header.header_lines(lines)
    return None if table and is_title and table.header in between else table


def _table_with_names(
    namings: list[header.Naming], shape: Shape, wanted: Sequence[str], at: int, reading: Reading
) -> PrintedTable | None:
    found = {name: header.matches(name, namings) for name in wanted if not is_position(name)}
    positions = [int(name) for name in wanted if name not in found]
    if not all(found.values()) or not all(1 <= k <= shape.width for k in positions):
        return None
    columns = [
        _chosen_column(found[x], shape, at, reading) if x in found else int(x) - 1 for x in wanted
    ]
    best = [matches[0] for matches in found.values()]
    names = frozenset(name for naming in namings for names in naming.names for name in names)
    rank = Rank(_may_be_log_line(shape), max(match.mismatch for match in best))
    return PrintedTable(shape, columns, best[0].text, names, rank)


def _chosen_column(matches: list[header.Match], shape: Shape, at: int, reading: Reading) -> int:
    """The column to read among several with the name. A column of words is ruled out."""
    columns = [match.column for match in matches]
    likelier, *others = [j for j in columns if shape.pattern[j] != WORD] or columns[:1]
    return likelier if not others or reading.assume(_FIRST_NAMED, True, at) else others[0]


def _may_be_log_line(shape: Shape) -> bool:
    """Whether the table is one line that starts with a word, as any line of a log may."""
    lone = len(shape.rows) == 1 and shape.splitter.by_blanks and shape.is_labelled
    return lone and "  " not in shape.rows[0].text.strip()
