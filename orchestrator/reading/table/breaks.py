"""Tells whether a table goes on below lines that are not rows, or another table begins there."""

import re
from collections.abc import Sequence
from itertools import islice

from orchestrator.reading.blocks import Line, Lookahead
from orchestrator.reading.series import Question, Reading
from orchestrator.reading.table.cells import (
    LOG_LEVEL,
    NUMBER,
    is_message,
    is_rule,
    pattern_of,
    splitters_for,
    uncommented,
)
from orchestrator.reading.table.context import Context
from orchestrator.reading.table.printed_table import PrintedTable, is_position
from orchestrator.reading.table.split import SplitLine, could_be_header, is_mostly_values, split

_UNITS = re.compile(r"[(\[][^()\[\]]*[)\]]")
_CHOOSE = "Choose the lines to read with 'after' and 'until'."
_GOES_ON = Question("the rows below a line belong to its table, and not to another", _CHOOSE)
IS_HEADER = Question("a line heads a table that it is to be read from", _CHOOSE)


def names_in_gap(row: SplitLine, context: Context) -> list[SplitLine]:
    """The lines just above this row that could be its header, with a word for each cell."""
    splitter, width = context.shape.splitter, len(row.body)
    lines = [
        Line(number, uncommented(text))
        for number, text in context.gap
        if not is_rule(uncommented(text))
    ]
    candidates = (split(line, splitter) for line in lines[-3:])
    worded = filter(could_be_header, candidates)
    wide = (line for line in worded if width <= len(line.cells))
    return [line for line in wide if len(line.cells) <= len(row.cells) or not is_message(line.text)]


def goes_on(row: SplitLine, context: Context, by_name: bool) -> bool:
    """Whether this row, the first below the gap, still belongs to the table."""
    worded = [line for line in context.gap if not is_rule(uncommented(line.text))]
    is_below_header = (
        context.is_open and not context.has_rows and not _follows_empty_table(row, context)
    )
    if not worded or is_below_header:
        return context.is_open
    if _has_the_tag(row, context):
        return True
    at, last = worded[-1]
    headers, keeps_direction = names_in_gap(row, context), context.keeps_direction(row.cells)
    if not context.is_open or any(_is_header(line, row, context) for line in headers):
        # Only a name tells that another table is not wanted too.
        is_unclear = not by_name or (keeps_direction and not headers)
        return is_unclear and context.reading.assume(_GOES_ON, False, at)
    messages_only = all(map(is_message, context.prose))
    is_a_break = headers or (context.is_separated and context.prose)
    if not is_a_break or (messages_only and not context.is_separated):
        return True
    if keeps_direction and (not headers or len(context.recent) > 1):
        return True
    shape = context.shape
    alike = shape.is_printed_like_rows(row.cells) and row.digit_cells == shape.rows[0].digit_cells
    is_heading = not context.gap[-1].text.strip() or last.rstrip().endswith(":")
    if alike and (all(map(LOG_LEVEL.match, context.prose)) or (messages_only and not is_heading)):
        return True
    likelier = alike and (messages_only or not context.is_separated)
    return context.reading.assume(_GOES_ON, likelier, at)


def _has_the_tag(row: SplitLine, context: Context) -> bool:
    """Whether the row starts with the table's tag, such as `ENERGY:`, which marks rows in a log."""
    first = context.shape.rows[0]
    is_tag = first.cells[0].endswith(":") and row.cells[0] == first.cells[0]
    return is_tag and row.pattern == first.pattern and not names_in_gap(row, context)


def _follows_empty_table(row: SplitLine, context: Context) -> bool:
    """Whether a blank line and another header have come, below a header that has no rows."""
    blank = next((number for number, text in context.gap if not text.strip()), row.number)
    is_repeated = row.number > context.shape.rows[0].number
    return is_repeated and any(line.number > blank for line in names_in_gap(row, context))


def _is_header(line: SplitLine, row: SplitLine, context: Context) -> bool:
    """Whether the line is plainly a header: it is set apart, or starts as the table's own does."""
    splitter, j = context.shape.splitter, context.shape.first_column
    first = splitter.cells(uncommented(context.table.header))[j : j + 1]
    starts_alike = any(first) and line.cells[j : j + 1] == first
    repeats_header = starts_alike and (context.is_separated or len(line.cells) == len(row.cells))
    return repeats_header or (context.is_separated and not is_message(line.text))


def is_unread_header(line: Line, block: Lookahead, wanted: Sequence[str], reading: Reading) -> bool:
    """Whether a line with the wanted names heads numbers, though it fits none of their columns."""
    text = line.text
    names = (re.escape(name) for name in wanted if not is_position(name))
    if not all(re.search(rf"(?<!\w){name}(?!\w)", text) for name in names):
        return False
    if is_message(text) or NUMBER in pattern_of(text.split()):
        return False
    filled = (x for x in block.following(3) if re.search(r"[^\W_]", _UNITS.sub("", x.text)))
    rows = (split(x, splitter) for x in islice(filled, 1) for splitter in splitters_for(x.text))
    is_unclear = any(is_mostly_values(row) and row.digit_cells > 0 for row in rows)
    return is_unclear and reading.assume(IS_HEADER, False, line.number)


def is_new_header(table: PrintedTable, line: Line, context: Context) -> bool:
    """Whether a line with the wanted names is a header. Among rows it may be a message."""
    amid_rows = context.is_open and context.has_rows and not context.is_separated
    shared = table.names & context.table.names
    is_repeated = table.header == context.table.header
    if not amid_rows or is_repeated or len(shared) >= min(2, context.shape.width):
        return True
    return not is_message(line.text) and context.reading.assume(IS_HEADER, False, line.number)
