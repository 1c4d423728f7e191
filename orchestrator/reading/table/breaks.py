"""Tells whether a table goes on below lines that are no rows: after a message, or not at all."""

import re
from collections.abc import Sequence
from itertools import islice

from orchestrator.reading.blocks import Line, Lookahead
from orchestrator.reading.series import Question, Reading
from orchestrator.reading.table.cells import (
    EMPTY,
    NOTICE,
    NUMBER,
    WORD,
    is_message,
    is_rule,
    pattern_of,
    splitters_for,
    uncommented,
)
from orchestrator.reading.table.layout import Table, is_position
from orchestrator.reading.table.seen import Seen
from orchestrator.reading.table.split import Split, is_mostly_values, is_units, split

_UNITS = re.compile(r"[(\[][^()\[\]]*[)\]]")
_CHOOSE = "Choose the lines to read with 'after' and 'until'."
_GOES_ON = Question("the rows below a line belong to its table, and not to another", _CHOOSE)
IS_HEADER = Question("a line heads a table that it is to be read from", _CHOOSE)


def names_in_gap(row: Split, seen: Seen) -> list[Split]:
    """The lines just above it that could be its header, as they have a word for each cell."""
    splitter, width = seen.shape.splitter, len(row.pattern.rstrip(WORD + EMPTY))
    lines = [
        (number, uncommented(text)) for number, text in seen.gap if not is_rule(uncommented(text))
    ]
    candidates = (split(line, splitter) for line in lines[-3:])
    worded = filter(is_units, candidates)
    wide = (line for line in worded if width <= len(line.cells))
    return [line for line in wide if len(line.cells) <= len(row.cells) or not is_message(line.text)]


def goes_on(row: Split, seen: Seen, by_name: bool) -> bool:
    """Whether this row, the first below the gap, is of the table."""
    worded = [line for line in seen.gap if not is_rule(uncommented(line[1]))]
    is_below_header = seen.is_open and not seen.has_rows and not _follows_empty_table(row, seen)
    if not worded or is_below_header:
        return seen.is_open
    if _has_the_tag(row, seen):
        return True
    at, last = worded[-1]
    headers, continues = names_in_gap(row, seen), seen.continues(row.cells)
    if not seen.is_open or any(_is_header(line, row, seen) for line in headers):
        # Only a name tells that another table is not wanted too.
        is_unclear = not by_name or (continues and not headers)
        return is_unclear and seen.reading.assume(_GOES_ON, False, at)
    messages_only = all(map(is_message, seen.prose))
    is_a_break = headers or (seen.is_apart and seen.prose)
    if not is_a_break or (messages_only and not seen.is_apart):
        return True
    if continues and (not headers or len(seen.recent) > 1):
        return True
    alike = seen.shape.is_alike(row.cells) and row.outline == seen.shape.rows[0].outline
    is_heading = not seen.gap[-1][1].strip() or last.rstrip().endswith(":")
    if alike and (all(map(NOTICE.match, seen.prose)) or (messages_only and not is_heading)):
        return True
    return seen.reading.assume(_GOES_ON, alike and (messages_only or not seen.is_apart), at)


def _has_the_tag(row: Split, seen: Seen) -> bool:
    """A solver starts each row with a tag such as `ENERGY:` so that it is found amid a log."""
    first = seen.shape.rows[0]
    is_tag = first.cells[0].endswith(":") and row.cells[0] == first.cells[0]
    return is_tag and row.pattern == first.pattern and not names_in_gap(row, seen)


def _follows_empty_table(row: Split, seen: Seen) -> bool:
    """Whether a blank line and another header have come, below a header that has no rows."""
    blank = next((number for number, text in seen.gap if not text.strip()), row.number)
    is_repeated = row.number > seen.shape.rows[0].number
    return is_repeated and any(line.number > blank for line in names_in_gap(row, seen))


def _is_header(line: Split, row: Split, seen: Seen) -> bool:
    """Plainly so: it is set apart, or it names the first column as the table's own header does."""
    first = seen.shape.splitter.cells(uncommented(seen.table.header))[seen.shape.lead :][:1]
    starts_alike = any(first) and line.cells[seen.shape.lead :][:1] == first
    is_alike = starts_alike and (seen.is_apart or len(line.cells) == len(row.cells))
    return is_alike or (seen.is_apart and not is_message(line.text))


def is_unread_header(line: Line, block: Lookahead, wanted: Sequence[str], reading: Reading) -> bool:
    """A line above numbers may head a table though its names fit no columns."""
    text = line[1]
    names = (re.escape(name) for name in wanted if not is_position(name))
    if not all(re.search(rf"(?<!\w){name}(?!\w)", text) for name in names):
        return False
    if is_message(text) or NUMBER in pattern_of(text.split()):
        return False
    filled = (x for x in block.following(3) if re.search(r"[^\W_]", _UNITS.sub("", x[1])))
    rows = (split(x, splitter) for x in islice(filled, 1) for splitter in splitters_for(x[1]))
    is_unclear = any(is_mostly_values(row) and row.outline > 0 for row in rows)
    return is_unclear and reading.assume(IS_HEADER, False, line[0])


def is_new_header(table: Table, line: Line, seen: Seen) -> bool:
    """Amid the rows a message may name the column too, and have a word for each cell."""
    amid_rows = seen.is_open and seen.has_rows and not seen.is_apart
    shared = table.names & seen.table.names
    if (
        not amid_rows
        or table.header == seen.table.header
        or len(shared) >= min(2, seen.shape.width)
    ):
        return True
    return not is_message(line[1]) and seen.reading.assume(IS_HEADER, False, line[0])
