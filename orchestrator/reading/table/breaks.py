"""Tells whether a table goes on below lines that are no rows: after a message, or not at all."""

import re
from collections.abc import Sequence

from orchestrator.reading.blocks import Line
from orchestrator.reading.series import Question
from orchestrator.reading.table.cells import EMPTY, NOTICE, NUMBER, WORD, is_message, is_rule, pattern_of, splitters_for, uncommented
from orchestrator.reading.table.finding import Table, is_position
from orchestrator.reading.table.seen import Seen
from orchestrator.reading.table.shape import Split, is_mostly_values, is_units, split

_UNITS = re.compile(r"[(\[][^()\[\]]*[)\]]")
_CHOOSE = "Choose the lines to read with 'after' and 'until'."
_GOES_ON = Question("the rows below a line belong to its table, and not to another", _CHOOSE)
IS_HEADER = Question("a line heads a table that it is to be read from", _CHOOSE)


def names_in_gap(row: Split, seen: Seen) -> list[Split]:
    """The lines just above it that could be its header, as they have a word for each cell."""
    splitter, width = seen.shape.splitter, len(row.pattern.rstrip(WORD + EMPTY))
    lines = [(number, uncommented(text)) for number, text in seen.gap if not is_rule(uncommented(text))]
    candidates = (split(line, splitter) for line in lines[-3:])
    worded = filter(is_units, candidates)
    wide = (line for line in worded if width <= len(line.cells))
    return [line for line in wide if len(line.cells) <= len(row.cells) or not is_message(line.text)]


def goes_on(row: Split, seen: Seen, by_name: bool) -> bool:
    """Whether this row, the first below the gap, is of the table."""
    table, reading = seen.table, seen.reading
    texts = [text for _, text in seen.gap if not is_rule(uncommented(text))]
    if not texts or (seen.is_open and not seen.has_rows):
        return seen.is_open
    at = max(number for number, text in seen.gap if text == texts[-1])
    headers, continues = names_in_gap(row, seen), seen.continues(row.cells)
    shares_a_name = any(table.names.intersection(line.cells[:1]) - {""} for line in headers)
    is_header = shares_a_name or (seen.is_apart and any(not is_message(x.text) for x in headers))
    if is_header or not seen.is_open:
        # Only a name tells that another table is not wanted too.
        is_unclear = not by_name or (continues and not headers)
        return is_unclear and reading.assume(_GOES_ON, False, at)
    all_messages = all(map(is_message, seen.prose))
    if continues or (all_messages and not seen.is_apart) or not (headers or (seen.is_apart and seen.prose)):
        return True
    is_alike = seen.shape.is_alike(row.cells) and row.outline == seen.shape.rows[0].outline
    is_heading = not seen.gap[-1][1].strip() or texts[-1].rstrip().endswith(":")
    if is_alike and (all(map(NOTICE.match, seen.prose)) or (all_messages and not is_heading)):
        return True
    return reading.assume(_GOES_ON, is_alike and (all_messages or not seen.is_apart), at)


def could_be_header(line: Line, below: Sequence[Line], wanted: Sequence[str]) -> bool:
    """Whether a line above numbers has all the names, though they fit no columns."""
    text = line[1]
    has_names = all(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) for name in wanted if not is_position(name))
    first = [other for other in below if re.search(r"[A-Za-z\d]", _UNITS.sub("", other[1]))][:1]
    rows = (split(other, splitter) for other in first for splitter in splitters_for(other[1]))
    is_prose = is_message(text) or NUMBER in pattern_of(text.split())
    return has_names and not is_prose and any(is_mostly_values(row) and row.outline > 0 for row in rows)


def is_new_header(table: Table, line: Line, seen: Seen) -> bool:
    """Amid the rows a message may name the column too, and have as many words as there are cells."""
    amid_rows = seen.is_open and seen.has_rows and not seen.is_apart
    shared = table.names & seen.table.names
    if not amid_rows or table.header == seen.table.header or len(shared) >= min(2, seen.shape.width):
        return True
    return not is_message(line[1]) and seen.reading.assume(IS_HEADER, False, line[0])
