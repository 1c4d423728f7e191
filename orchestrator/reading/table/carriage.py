"""Fortran's carriage control: a 0 or a 1 at the start of a line that only steers the printer."""

import re
from collections.abc import Iterator
from itertools import islice

from orchestrator.reading.blocks import Line, Text
from orchestrator.reading.series import Question, Reading
from orchestrator.reading.table.printed_table import is_position

_LOOKED_AT = 200  # lines
_CONTROL = re.compile(r"[01](?=\s\s|\s*$)")
_INDENTED_NUMBERS = re.compile(r" +[-+]?[\d.]\S* +\S.*\d")
_IS_CONTROL = Question(
    "a 0 or a 1 at the very start of a line is Fortran's carriage control, and no cell",
    "To settle it, give the column's name.",
)


def has_carriage_control(text: Text, block: range, reading: Reading) -> bool:
    """Whether the block's first character column holds carriage control.

    In such a file every line starts with a blank or a control, and some rows start with each.
    """
    lines = list(islice(next(text.in_blocks([block])), _LOOKED_AT))
    controlled = [x.number for x in lines if _CONTROL.match(x.text) and x.text[0] == "0"]
    if not controlled or not all(x.text[0].isspace() or _CONTROL.match(x.text) for x in lines):
        return False
    has_indented_rows = any(_INDENTED_NUMBERS.match(line.text) for line in lines)
    by_name = not is_position(text.reader.column or "")  # a name is found by its place either way
    return has_indented_rows and (by_name or reading.assume(_IS_CONTROL, True, controlled[0]))


def without_control(lines: Iterator[Line]) -> Iterator[Line]:
    for line in lines:
        yield Line(line.number, " " + line.text[1:]) if _CONTROL.match(line.text) else line
